// Remembers which files equal which originals, so that a later clone need not read either.
//
// An original is a file in a snapshot. The other file may be written to: it is a copy that was made
// for a server, or the live file that the original was copied from. Its entry holds only for as
// long as its times stay as they were.
//
// After a crash a file may hold a write whose change of times was lost. So whoever saves a log must
// not load it once the filesystem has been mounted anew.
#pragma once

#include <atomic>
#include <list>
#include <mutex>
#include <optional>
#include <string_view>

#include "sys.h"

class CopyLog {
 public:
  // Names an original's contents. The inode number alone may be reused.
  struct Original {
    uint64_t inode = 0;
    int64_t time = 0;
    auto operator<=>(const Original&) const = default;
  };

  // For a file that never changes. Empty where the filesystem keeps no time of birth.
  static Original ByBirth(const Stat& original);
  // `may_change`: the file is not being written to, but may be one day, as an undo point's are.
  Original Identify(const Stat& original, bool may_change) const;
  // Whether `file` equalled `original` once, and has not been touched since.
  bool Vouches(const Stat& original, const Stat& file);

  // Forgets what an earlier pass has added, unless that was ended.
  void BeginPass();
  // For each file of the pass under way, those that were left alone too.
  void Add(const Original& original, const Stat& file);
  // Until this is called, nothing that the pass has added is vouched for.
  void EndPass();

  // Ends the last pass first. The bytes are for this machine, until it restarts.
  std::string Save();
  // Into an empty log. Bytes that are cut short give fewer entries.
  void Load(std::string_view bytes);

 private:
  struct State {
    uint64_t inode;
    int64_t changed, modified;
    auto operator<=>(const State&) const = default;
  };
  struct Entry {
    State file;
    Original original;
    auto operator<=>(const Entry&) const = default;
  };
  struct Pass {
    std::vector<Entry> entries;  // Sorted.
    std::atomic<size_t> reused = 0;

    std::optional<Original> Find(const State& file) const;
  };

  static State StateOf(const Stat& file);

  std::mutex mutex_;
  std::vector<Entry> added_;
  std::list<Pass> passes_;  // Newest first.
};
