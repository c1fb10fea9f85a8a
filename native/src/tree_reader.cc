#include "tree_reader.h"

#include <linux/fs.h>
#include <sys/ioctl.h>

#include <algorithm>

#include "contents.h"

namespace {

constexpr size_t kBatchItems = 512;
constexpr size_t kBatchBytes = 2 << 20;
constexpr off_t kPieceBytes = 1 << 20;
// The same as in helper/daemon/store/archive/sparse.ts. Holes beyond these are read as zeros.
constexpr size_t kMaxRanges = 1'000'000;

}  // namespace

std::vector<TreeReader::Item> TreeReader::Next(const Job& job) {
  std::vector<Item> batch;
  for (size_t bytes = 0; batch.size() < kBatchItems && bytes < kBatchBytes;) {
    job.Checkpoint();
    if (!unread_.empty()) {
      At(Place(), file_path_, [&] { batch.push_back(ReadData()); });
      bytes += std::get<std::string>(batch.back()).size();
    } else if (!Advance(batch)) {
      break;
    }
  }
  return batch;
}

bool TreeReader::Advance(std::vector<Item>& batch) {
  if (!std::exchange(started_, true)) {
    const Pinned top = PinPath(top_, ".");
    batch.push_back(Describe(".", top));
    levels_.push_back({Place(), ListDirectory(top.fd.get())});
  }
  while (!levels_.empty() && levels_.back().next == levels_.back().names.size()) {
    levels_.pop_back();
    directory_ = Fd();
  }
  if (levels_.empty()) return false;
  Level& level = levels_.back();
  const std::string& name = level.names[level.next++];
  At(level.place, name, [&] {
    if (!directory_) directory_ = level.place.Open(top_);
    const Pinned pinned = Pin(directory_.get(), name);
    if (!pinned.fd) throw SysError{ENOENT, "open"};
    if (S_ISSOCK(pinned.stat.stx_mode)) return;
    batch.push_back(Describe(level.place.PathOf(name), pinned));
    if (!S_ISDIR(pinned.stat.stx_mode)) return;
    directory_ = OpenDirectory(directory_.get(), name);
    levels_.push_back({Place(level.place, name), ListDirectory(directory_.get())});
  });
  return true;
}

TreeEntry TreeReader::Describe(std::string path, const Pinned& pinned) {
  file_ = Fd();
  const Stat& stat = pinned.stat;
  const timespec modified{stat.stx_mtime.tv_sec, stat.stx_mtime.tv_nsec};
  TreeEntry entry{path, stat.stx_mode, stat.stx_uid, stat.stx_gid, 0, modified, "", {}, false, {}};
  const bool is_file = S_ISREG(stat.stx_mode);
  if (S_ISLNK(stat.stx_mode)) entry.link = ReadLink(pinned);
  // Its other names may all be in other snapshots, so only one seen here makes it a link.
  if (stat.stx_nlink > 1 && CanHaveMoreNames(pinned)) {
    const auto [first, is_first] = first_names_.try_emplace(IdOf(stat), path);
    if (!is_first) {
      entry.mode = S_IFREG | (stat.stx_mode & 07777);
      entry.link = first->second;
      return entry;
    }
  }
  if (is_file || S_ISDIR(stat.stx_mode)) file_ = Reopen(pinned.fd.get(), O_RDONLY);
  entry.attributes = ReadAttributes(file_ ? file_.get() : pinned.fd.get(), stat);
  int flags = 0;
  entry.no_cow = file_ && ioctl(file_.get(), FS_IOC_GETFLAGS, &flags) == 0 && flags & FS_NOCOW_FL;
  if (!is_file) return entry;
  entry.size = stat.stx_size;
  ForEachDataRange(file_.get(), 0, entry.size, [&](off_t from, off_t to) {
    if (entry.ranges.size() + 1 < kMaxRanges) entry.ranges.push_back({from, to});
    entry.ranges.back().to = to;
  });
  unread_.assign(entry.ranges.begin(), entry.ranges.end());
  file_path_ = std::move(path);
  return entry;
}

std::string TreeReader::ReadData() {
  Range& range = unread_.front();
  std::string data(std::min(kPieceBytes, range.to - range.from), '\0');
  ReadAt(file_.get(), data.data(), data.size(), range.from);
  range.from += data.size();
  if (range.from == range.to) unread_.pop_front();
  return data;
}
