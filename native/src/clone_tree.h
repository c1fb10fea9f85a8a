// Makes a target tree equal to a source tree, in one pass or several.
//
// A live pass runs while the source is being written to, and remembers which files it can vouch
// for. The last pass runs on a quiesced source and redoes only the others.
#pragma once

#include <memory>

#include "clone_entry.h"
#include "copy_log.h"
#include "walk.h"

struct CloneOptions {
  int source, target;
  std::vector<int> bases;  // Trees whose equal files are hard-linked instead of copied.
  CopyRules copy;
  bool live, trust_base, source_may_change;
  // What is known of the target's files, or of the source's. Each may be empty, and serves one
  // pass at a time.
  std::shared_ptr<CopyLog> target_log, source_log;
};

struct CloneResult {
  int slowest_method;
  int64_t entries, bytes, bytes_written;
};

struct Stamp {
  uint64_t inode = 0, size = 0;
  statx_timestamp changed{}, modified{};
  CopyLog::Original copy{};  // For the source's log.
  bool trusted = false;
};

struct ClonedDirectory;

struct ClonedEntry {
  std::string name;
  bool in_target = false;
  Stamp stamp{};
  std::unique_ptr<ClonedDirectory> directory{};
};

struct ClonedDirectory : Place {
  using Place::Place;
  bool target_known = false;  // `entries` covers all that the target holds.
  std::vector<ClonedEntry> entries;
};

// What one pass leaves for the next. Useless after a pass that failed.
struct CloneMemory {
  ClonedDirectory top;
  SharedFiles shared;
};

CloneResult CloneTree(const CloneOptions& options, CloneMemory& memory, const Job& job);
