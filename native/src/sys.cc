#include "sys.h"

#include <dirent.h>
#include <linux/openat2.h>
#include <sys/syscall.h>

#include <algorithm>
#include <cstring>

namespace {

constexpr unsigned kFields = STATX_BASIC_STATS | STATX_BTIME;

void RefuseMount(int parent, const Stat& child) {
  // Kernels before 5.8 do not say; there another device is the only sign.
  const bool is_mount = child.stx_attributes_mask & STATX_ATTR_MOUNT_ROOT
                            ? child.stx_attributes & STATX_ATTR_MOUNT_ROOT
                            : IdOf(child).first != IdOf(StatOf(parent)).first;
  if (is_mount) throw SysError{EXDEV, "open"};
}

Fd OpenQuietly(int directory, const char* name, int flags) {
  int fd = openat(directory, name, flags | O_CLOEXEC | O_NOATIME);
  if (fd < 0 && errno == EPERM) fd = openat(directory, name, flags | O_CLOEXEC);
  return Fd(Check(fd, "open"));
}

}  // namespace

Stat StatOf(int fd) {
  Stat result;
  Check(statx(fd, "", AT_EMPTY_PATH, kFields, &result), "statx");
  return result;
}

bool StatAt(int directory, const std::string& name, Stat& result) {
  const int flags = AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT;
  if (statx(directory, name.c_str(), flags, kFields, &result) == 0) return true;
  if (errno != ENOENT) throw SysError{errno, "statx"};
  return false;
}

Pinned Pin(int directory, const std::string& name) {
  Pinned entry{Fd(openat(directory, name.c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC)), {}};
  if (!entry.fd) {
    if (errno != ENOENT) throw SysError{errno, "open"};
    return entry;
  }
  entry.stat = StatOf(entry.fd.get());
  RefuseMount(directory, entry.stat);
  return entry;
}

std::string ProcPath(int fd) { return "/proc/self/fd/" + std::to_string(fd); }

Fd Reopen(int fd, int flags) { return OpenQuietly(AT_FDCWD, ProcPath(fd).c_str(), flags); }

Fd OpenDirectory(int parent, const std::string& name) {
  Fd fd = OpenQuietly(parent, name.c_str(), O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
  if (name != ".") RefuseMount(parent, StatOf(fd.get()));
  return fd;
}

Fd OpenBelow(int parent, const std::string& path) {
  const open_how how{O_RDONLY | O_DIRECTORY | O_CLOEXEC | O_NOATIME, 0,
                     RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS | RESOLVE_NO_XDEV};
  Fd fd(syscall(SYS_openat2, parent, path.c_str(), &how, sizeof how));
  if (fd) return fd;
  // Older kernels and system call filters answer with these.
  if (errno != ENOSYS && errno != EPERM) throw SysError{errno, "open"};
  for (size_t from = 0, to = 0; to != std::string::npos; from = to + 1) {
    to = path.find('/', from);
    fd = OpenDirectory(fd ? fd.get() : parent, path.substr(from, to - from));
  }
  return fd;
}

std::vector<std::string> ListDirectory(int fd) {
  std::vector<std::string> names;
  alignas(dirent64) char buffer[32768];
  Check(lseek(fd, 0, SEEK_SET), "lseek");
  while (const ssize_t size = Check(getdents64(fd, buffer, sizeof buffer), "getdents")) {
    for (ssize_t at = 0; at < size;) {
      const auto* entry = reinterpret_cast<const dirent64*>(buffer + at);
      if (strcmp(entry->d_name, ".") && strcmp(entry->d_name, "..")) {
        names.emplace_back(entry->d_name);
      }
      at += entry->d_reclen;
    }
    if (names.size() > kMaxEntries) throw SysError{E2BIG, "entries"};
  }
  std::sort(names.begin(), names.end());
  return names;
}
