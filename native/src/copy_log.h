// Remembers which file each copy was made from, so that a later clone into a tree that still has
// that copy can leave it alone without reading it. The sources must be files that never change.
//
// It lives in memory only. After a power cut a file may hold a write whose change of ctime was
// lost, and a log on disk would vouch for it.
#pragma once

#include <atomic>
#include <list>
#include <mutex>

#include "sys.h"

class CopyLog {
 public:
  // Whether `copy` was made from `source`, and has not been touched since.
  bool Vouches(const Stat& source, const Stat& copy);
  // For each file of the pass under way, those that were left alone too.
  void Add(const Stat& source, const Stat& copy);
  // Until this is called, nothing that the pass has added is vouched for.
  void EndPass();

 private:
  struct Entry {
    uint64_t copy_inode, source_inode;
    int64_t copy_changed, source_born;
    auto operator<=>(const Entry&) const = default;
  };
  struct Pass {
    std::vector<Entry> entries;  // Sorted.
    std::atomic<size_t> reused = 0;
  };

  static Entry EntryOf(const Stat& source, const Stat& copy);

  std::mutex mutex_;
  std::vector<Entry> added_;
  std::list<Pass> passes_;  // Newest first.
};
