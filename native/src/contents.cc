#include "contents.h"

#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/statvfs.h>

#include <algorithm>
#include <cstring>

namespace {

constexpr off_t kBlock = 4096;
constexpr off_t kBuffer = 256 << 10;  // Small enough to stay in the processor's cache.
constexpr off_t kPiece = 8 << 20;     // Between checks for cancellation and free space.
constexpr off_t kChunk = 64 << 20;    // What one thread takes of a large file.

char* Buffer(int which) {
  thread_local std::vector<char> buffers(2 * kBuffer);
  return buffers.data() + which * kBuffer;
}

void WriteAt(int fd, const char* buffer, size_t size, off_t offset) {
  for (size_t done = 0; done < size;) {
    done += Check(pwrite(fd, buffer + done, size - done, offset + done), "write");
  }
}

template <typename Work>
void InSteps(off_t from, off_t to, off_t step, Work work) {
  while (from < to) {
    const off_t end = from + std::min(step, to - from);
    work(from, end);
    from = end;
  }
}

bool Unsupported(int number) {
  return number == EOPNOTSUPP || number == EXDEV || number == ENOTTY || number == ENOSYS;
}

}  // namespace

void ForEachDataRange(int fd, off_t from, off_t to, const std::function<void(off_t, off_t)>& work) {
  while (from < to) {
    const off_t data = lseek(fd, from, SEEK_DATA);
    const off_t hole = data < 0 ? -1 : lseek(fd, data, SEEK_HOLE);
    if (hole < 0 && errno == ENXIO) return;
    Check(hole, "lseek");
    if (data >= to) return;
    work(data, std::min(hole, to));
    from = std::max(hole, data + 1);
  }
}

void ReadAt(int fd, char* buffer, size_t size, off_t offset) {
  size_t done = 0;
  while (done < size) {
    const ssize_t got = Check(pread(fd, buffer + done, size - done, offset + done), "read");
    if (got == 0) break;
    done += got;
  }
  memset(buffer + done, 0, size - done);
}

void PunchHole(int fd, off_t offset, off_t length) {
  Check(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, length), "fallocate");
}

bool Contents::Reflink(int source, int target, off_t size) {
  if (!Reflinks()) return false;
  if (ioctl(target, FICLONE, source) == 0) {
    Used(kReflink);
    job_.Add(Job::kBytesDone, size);
    return true;
  }
  // EINVAL and EAGAIN concern this file alone.
  const bool can_copy = Unsupported(errno) || errno == EINVAL || errno == EAGAIN;
  if (rules_.reflink_only || !can_copy) throw SysError{errno, "FICLONE"};
  if (Unsupported(errno)) best_ = kCopyFileRange;
  return false;
}

void Contents::Copy(int source, int target, off_t size) {
  Check(ftruncate(target, size), "ftruncate");
  InChunks(size, [&](off_t start, off_t end) {
    ForEachDataRange(source, start, end, [&](off_t data, off_t hole) {
      InSteps(data, hole, kPiece, [&](off_t from, off_t to) {
        job_.Checkpoint();
        if (size >= kBuffer) RequireRoom(target);
        CopyPiece(source, target, from, to);
        written_ += to - from;
        added_ += to - from;
        job_.Add(Job::kBytesDone, to - from);
        // Start the disk now, so that the sync at the end finds little left.
        if (to - from >= kBuffer) sync_file_range(target, from, to - from, SYNC_FILE_RANGE_WRITE);
      });
    });
  });
}

void Contents::CopyPiece(int source, int target, off_t from, off_t to) {
  while (best_ != kReadWrite && from < to) {
    off64_t in = from, out = from;
    const ssize_t copied = copy_file_range(source, &in, target, &out, to - from, 0);
    if (copied < 0 && !Unsupported(errno) && errno != EINVAL) {
      throw SysError{errno, "copy_file_range"};
    }
    if (copied < 0) best_ = kReadWrite;
    if (copied <= 0) break;
    Used(kCopyFileRange);
    from += copied;
  }
  // A live file may have shrunk: there is nothing more to read then.
  if (from == to || from >= static_cast<off_t>(StatOf(source).stx_size)) return;
  Used(kReadWrite);
  InSteps(from, to, kBuffer, [&](off_t start, off_t end) {
    ReadAt(source, Buffer(0), end - start, start);
    WriteAt(target, Buffer(0), end - start, start);
  });
}

void Contents::Update(int source, int target, off_t size) {
  if (static_cast<off_t>(StatOf(target).stx_size) != size) {
    Check(ftruncate(target, size), "ftruncate");
  }
  const auto clear = [&](off_t start, off_t end) {
    ForEachDataRange(target, start, end, [&](off_t from, off_t to) {
      try {
        PunchHole(target, from, to - from);
      } catch (const SysError& error) {
        if (!Unsupported(error.number)) throw;
        UpdatePiece(source, target, from, to);
      }
    });
  };
  InChunks(size, [&](off_t start, off_t end) {
    ForEachDataRange(source, start, end, [&](off_t data, off_t hole) {
      clear(start, data);
      start = hole;
      InSteps(data, hole, kPiece, [&](off_t from, off_t to) {
        job_.Checkpoint();
        if (size >= kBuffer) RequireRoom(target);
        UpdatePiece(source, target, from, to);
        job_.Add(Job::kBytesDone, to - from);
      });
    });
    clear(start, end);
  });
}

void Contents::UpdatePiece(int source, int target, off_t from, off_t to) {
  InSteps(from, to, kBuffer, [&](off_t start, off_t end) {
    const off_t length = end - start;
    char *wanted = Buffer(0), *present = Buffer(1);
    ReadAt(source, wanted, length, start);
    ReadAt(target, present, length, start);
    const auto differs = [&](off_t at) {
      return memcmp(wanted + at, present + at, std::min(kBlock, length - at)) != 0;
    };
    for (off_t at = 0; at < length; at += kBlock) {
      const off_t first = at;
      while (at < length && differs(at)) at += kBlock;
      const off_t run = std::min(at, length) - first;
      WriteAt(target, wanted + first, run, start + first);
      written_ += run;
    }
  });
}

bool Contents::Equal(int first, int second, off_t size) {
  std::atomic<bool> equal = true;
  const auto compare = [&](off_t from, off_t to) {
    for (; equal && from < to; from += kBuffer) {
      job_.Checkpoint();
      const off_t length = std::min(kBuffer, to - from);
      ReadAt(first, Buffer(0), length, from);
      ReadAt(second, Buffer(1), length, from);
      if (memcmp(Buffer(0), Buffer(1), length) != 0) equal = false;
    }
  };
  InChunks(size, [&](off_t start, off_t end) {
    ForEachDataRange(first, start, end, [&](off_t data, off_t hole) {
      ForEachDataRange(second, start, data, compare);
      compare(data, hole);
      start = hole;
    });
    ForEachDataRange(second, start, end, compare);
  });
  return equal;
}

void Contents::RequireRoom(int target) {
  if (rules_.reserve_bytes == 0) return;
  struct statvfs space;
  Check(fstatvfs(target, &space), "statvfs");
  const int64_t free = space.f_bavail * space.f_frsize;
  std::call_once(first_look_, [&] { free_at_first_ = free; });
  // Btrfs counts data only once it is on its way to the disk, so keep a count as well.
  if (std::min(free, free_at_first_ - added_) < rules_.reserve_bytes) {
    throw SysError{ENOSPC, "write"};
  }
}

void Contents::InChunks(off_t size, const RangeWork& work) {
  if (size == 0) return;
  // Chunks grow with the file, so that a huge sparse one is not cut into millions.
  const off_t chunk = kChunk * (1 + size / kChunk / 1024);
  pool_.Share((size - 1) / chunk + 1, [&](size_t index) {
    const off_t from = index * chunk;
    work(from, from + std::min(chunk, size - from));
  });
}

void Contents::Used(Method method) {
  int seen = slowest_;
  while (seen < method && !slowest_.compare_exchange_weak(seen, method)) {
  }
}
