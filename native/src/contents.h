// Makes one file's contents equal to another's, by the best means that works.
#pragma once

#include "pool.h"
#include "sys.h"

// From fastest to slowest. The same order as in clone.ts.
enum Method { kReflink, kCopyFileRange, kReadWrite };

struct CopyRules {
  Method method;          // The first to try.
  bool reflink_only;      // Fail rather than copy.
  int64_t reserve_bytes;  // Throw ENOSPC rather than leave less than this free.
};

class Contents {
 public:
  Contents(const CopyRules& rules, const Job& job, Pool& pool)
      : rules_(rules), job_(job), pool_(pool), best_(rules.method) {}

  bool Reflinks() const { return best_ == kReflink; }
  // False when this file needs Copy instead.
  bool Reflink(int source, int target, off_t size);
  // Into an empty file. Holes stay holes.
  void Copy(int source, int target, off_t size);
  // Into any file: writes only the blocks that differ, and punches the source's holes.
  void Update(int source, int target, off_t size);
  bool Equal(int first, int second, off_t size);
  void RequireRoom(int target);

  // The slowest method that was needed, or -1 when no file had any data.
  int slowest_used() const { return slowest_; }
  int64_t bytes_written() const { return written_; }

 private:
  using RangeWork = std::function<void(off_t from, off_t to)>;

  void InChunks(off_t size, const RangeWork& work);
  void CopyPiece(int source, int target, off_t from, off_t to);
  void UpdatePiece(int source, int target, off_t from, off_t to);
  void Used(Method method);

  const CopyRules rules_;
  const Job& job_;
  Pool& pool_;
  std::atomic<Method> best_;
  std::atomic<int> slowest_ = -1;
  std::atomic<int64_t> written_ = 0, added_ = 0;
  std::once_flag first_look_;
  int64_t free_at_first_ = 0;
};

// Calls `work` for each range of [from, to) that holds data, by SEEK_DATA and SEEK_HOLE.
void ForEachDataRange(int fd, off_t from, off_t to, const std::function<void(off_t, off_t)>& work);
// Fills the buffer, with zeros past the end of the file.
void ReadAt(int fd, char* buffer, size_t size, off_t offset);
void PunchHole(int fd, off_t offset, off_t length);
