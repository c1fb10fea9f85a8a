#include "filesystem.h"

#include <linux/fs.h>
#include <sys/ioctl.h>

#include <cstdio>
#include <cstdlib>
#include <ranges>

namespace {

Fd ScratchFile(int directory) {
  Fd fd(openat(directory, ".", O_TMPFILE | O_RDWR | O_CLOEXEC, 0600));
  if (fd) return fd;
  if (errno != EOPNOTSUPP) throw SysError{errno, "open"};
  std::string path = ProcPath(directory) + "/.rewind-probe-XXXXXX";
  fd = Fd(Check(mkostemp(path.data(), O_CLOEXEC), "open"));
  unlink(path.c_str());
  return fd;
}

}  // namespace

Abilities Probe(int directory) {
  // Empty files are enough, and they fit on a full disk.
  const Fd first = ScratchFile(directory), second = ScratchFile(directory);
  return {ioctl(second.get(), FICLONE, first.get()) == 0,
          fallocate(first.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, 4096) == 0};
}

RenameLimits RenameLimitsOf(int directory) {
  // A filesystem that knows neither request has neither limit.
  int flags = 0;
  fsxattr attributes{};
  ioctl(directory, FS_IOC_GETFLAGS, &flags);
  ioctl(directory, FS_IOC_FSGETXATTR, &attributes);
  return {(flags & FS_ENCRYPT_FL) != 0, attributes.fsx_projid};
}

Fd OpenWithoutLinks(const std::string& path) {
  const int flags = O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC;
  Fd fd(Check(open("/", flags), "open"));
  for (const auto part : std::views::split(path, '/')) {
    const std::string name(part.begin(), part.end());
    if (name.empty()) continue;
    if (name == "..") throw SysError{EINVAL, "open", path};
    Fd next(openat(fd.get(), name.c_str(), flags));
    if (!next) throw SysError{errno, "open", std::string(path.begin(), part.end())};
    fd = std::move(next);
  }
  return fd;
}

std::optional<std::string> ReadRegularFile(int directory, const std::string& name, size_t limit,
                                           uint64_t offset) {
  const Fd pinned(openat(directory, name.c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC));
  if (!pinned && errno == ENOENT) return std::nullopt;
  const Stat stat = StatOf(Check(pinned.get(), "open"));
  if (!S_ISREG(stat.stx_mode)) return std::nullopt;
  const Fd file = Reopen(pinned.get(), O_RDONLY);
  const uint64_t size = stat.stx_size;
  std::string bytes(std::min<uint64_t>(size - std::min(size, offset), limit), '\0');
  bytes.resize(Check(pread(file.get(), bytes.data(), bytes.size(), offset), "read"));
  return bytes;
}

void ExchangeEntries(int first, const std::string& first_name, int second,
                     const std::string& second_name) {
  const Pinned entries[] = {Pin(first, first_name), Pin(second, second_name)};
  Check(renameat2(first, first_name.c_str(), second, second_name.c_str(), RENAME_EXCHANGE),
        "renameat2");
  // XFS counts a new parent as a change to a directory. The exchange stands even if this fails.
  for (const auto& [fd, before] : entries) {
    const timespec times[] = {{0, UTIME_OMIT}, {before.stx_mtime.tv_sec, before.stx_mtime.tv_nsec}};
    if (fd && S_ISDIR(before.stx_mode)) utimensat(AT_FDCWD, ProcPath(fd.get()).c_str(), times, 0);
  }
}
