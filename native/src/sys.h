// Descriptors that close themselves, and errors that keep their cause.
#pragma once

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <string>
#include <utility>
#include <vector>

struct SysError {
  int number;
  std::string syscall;
  std::string path = "";  // Relative to the tree, and filled in by whoever knows it.
};

template <typename T>
T Check(T result, const char* syscall) {
  if (result < 0) throw SysError{errno, syscall};
  return result;
}

class Fd {
 public:
  Fd() = default;
  explicit Fd(int fd) : fd_(fd) {}
  Fd(Fd&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  Fd& operator=(Fd&& other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~Fd() {
    if (fd_ >= 0) close(fd_);
  }
  int get() const { return fd_; }
  int release() { return std::exchange(fd_, -1); }
  explicit operator bool() const { return fd_ >= 0; }

 private:
  int fd_ = -1;
};

using Stat = struct statx;

Stat StatOf(int fd);
// False when there is no such entry. Never follows a link.
bool StatAt(int directory, const std::string& name, Stat& result);

// An entry pinned without being opened, so that a device or FIFO swapped in does nothing.
struct Pinned {
  Fd fd;  // Empty when there is no such entry.
  Stat stat;
};

// Throws EXDEV for a mount point.
Pinned Pin(int directory, const std::string& name);
// Opens the very inode that `fd` names.
Fd Reopen(int fd, int flags);
// One step down, through no link and into no other mount.
Fd OpenDirectory(int parent, const std::string& name);
// Several such steps, in one system call where the kernel has it.
Fd OpenBelow(int parent, const std::string& path);
// The sorted names in a directory. Throws E2BIG past kMaxEntries.
std::vector<std::string> ListDirectory(int fd);
std::string ProcPath(int fd);

constexpr size_t kMaxEntries = 10'000'000;

inline bool SameTime(const statx_timestamp& a, const statx_timestamp& b) {
  return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

// Whether two files have the same type, mode, owner, size and modification time.
inline bool LookAlike(const Stat& a, const Stat& b) {
  return a.stx_mode == b.stx_mode && a.stx_uid == b.stx_uid && a.stx_gid == b.stx_gid &&
         a.stx_size == b.stx_size && SameTime(a.stx_mtime, b.stx_mtime);
}

// Btrfs subvolumes repeat inode numbers, so the device belongs to the identity.
using InodeId = std::pair<uint64_t, uint64_t>;
inline InodeId IdOf(const Stat& stat) {
  return {uint64_t{stat.stx_dev_major} << 32 | stat.stx_dev_minor, stat.stx_ino};
}
