// Works out what removing a group of trees would free, from who else holds the same blocks.
#pragma once

#include <deque>
#include <map>
#include <mutex>

#include "job.h"

struct ExtentTotals {
  std::map<int, int64_t> by_group;  // Freed by removing that group alone.
  int64_t total = 0;                // Freed by removing every group.
  bool estimated = false;
};

class ExtentAccounting {
 public:
  // The group of trees that stay whatever is removed.
  static constexpr int kOutside = -1;

  void Add(int top, int group, const Job& job);
  // False when outside trees could make no difference, and need not be walked.
  bool HasSharedExtents() const { return !references_.empty(); }
  ExtentTotals Totals();

 private:
  static constexpr int kSeveral = -2;

  struct File {
    int group;
    int64_t unseen_names;
    int64_t own_bytes = 0;

    int Holder() const { return unseen_names > 0 ? kOutside : group; }
  };

  // One file's reference to blocks that the filesystem calls shared.
  struct Reference {
    uint64_t device, from, to;
    int64_t bytes;
    const File* file;
  };

  // Null for a further name of a file that is known.
  File* Register(const Stat& stat, int group);
  static void Credit(ExtentTotals& totals, const std::map<int, int>& holders, int64_t bytes);
  ExtentTotals ByBlock() const;
  ExtentTotals ByWholeExtent() const;

  std::mutex mutex_;
  std::deque<File> files_;
  std::map<InodeId, File*> linked_;
  std::vector<Reference> references_;
  std::atomic<bool> estimated_ = false;
  bool btrfs_ = false;
};
