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
  int base;  // A tree whose equal files are hard-linked instead of copied, or -1.
  CopyRules copy;
  bool live, trust_base;
  std::shared_ptr<CopyLog> log;  // May be empty. It serves one pass at a time.
};

struct CloneResult {
  int slowest_method;
  int64_t entries, bytes, bytes_written;
};

struct Stamp {
  uint64_t inode = 0, size = 0;
  statx_timestamp changed{};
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
