// Makes one entry of the target, other than a directory, equal to the source's.
#pragma once

#include <set>

#include "contents.h"

// The same directory in each tree, and in those bases that have it.
struct Directories {
  int source, target;
  std::vector<Fd> bases;
};

struct EntryRules {
  bool live;        // The source is being written to.
  bool trust_base;  // Equal size, time and metadata prove a base file equal.
  bool btrfs;
};

// Base files in use. Each serves one path, or two separate files would become one.
class SharedFiles {
 public:
  bool Claim(const InodeId& id) {
    std::lock_guard lock(mutex_);
    return ids_.insert(id).second;
  }

 private:
  std::mutex mutex_;
  std::set<InodeId> ids_;
};

class EntryCloner {
 public:
  EntryCloner(const EntryRules& rules, const Job& job, Contents& contents, SharedFiles& shared)
      : rules_(rules), job_(job), contents_(contents), shared_(shared) {}

  // `occupied` says that the target may already have something of that name.
  void Clone(const Directories& in, const std::string& name, const Pinned& source, bool occupied);
  // Links to a base's file that is known to equal the source's. False if it may not be shared.
  bool Share(const Directories& in, const std::string& name, int base, const Stat& file,
             bool occupied);

 private:
  void CloneFile(const Directories& in, const std::string& name, const Pinned& source,
                 const Pinned& old);
  bool LinkToBase(const Directories& in, const std::string& name, int source, const Stat& stat,
                  bool occupied);
  void Flush(int source) const;

  const EntryRules rules_;
  const Job& job_;
  Contents& contents_;
  SharedFiles& shared_;
};
