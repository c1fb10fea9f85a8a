#include "copy_log.h"

#include <algorithm>

namespace {

// A tree comes back after it has been live, and then an undo point through three more restores.
constexpr size_t kMaxPasses = 8;
constexpr size_t kMaxEntriesKept = 400'000;

int64_t Nanoseconds(const statx_timestamp& time) {
  return time.tv_sec * 1'000'000'000 + time.tv_nsec;
}

}  // namespace

CopyLog::Entry CopyLog::EntryOf(const Stat& source, const Stat& copy) {
  // The source's ctime changes with each new link to it, and its inode number may be reused.
  return {copy.stx_ino, source.stx_ino, Nanoseconds(copy.stx_ctime), Nanoseconds(source.stx_btime)};
}

bool CopyLog::Vouches(const Stat& source, const Stat& copy) {
  // A write in the same tick as the copy leaves the ctime as it was, but not the source's mtime.
  if (!S_ISREG(source.stx_mode) || copy.stx_nlink != 1 || copy.stx_mode != source.stx_mode ||
      copy.stx_uid != source.stx_uid || copy.stx_gid != source.stx_gid ||
      copy.stx_size != source.stx_size || !SameTime(copy.stx_mtime, source.stx_mtime)) {
    return false;
  }
  const Entry entry = EntryOf(source, copy);
  for (Pass& pass : passes_) {
    if (!std::ranges::binary_search(pass.entries, entry)) continue;
    pass.reused++;
    return true;
  }
  return false;
}

void CopyLog::Add(const Stat& source, const Stat& copy) {
  // No nanoseconds: the filesystem may keep whole seconds only.
  if (!(source.stx_mask & STATX_BTIME) || copy.stx_ctime.tv_nsec == 0) return;
  std::lock_guard lock(mutex_);
  added_.push_back(EntryOf(source, copy));
}

void CopyLog::EndPass() {
  // Such a pass made the tree that has just been reused, and the new one lists all that is left.
  passes_.remove_if([](const Pass& pass) { return 2 * pass.reused >= pass.entries.size(); });
  std::ranges::sort(added_);
  added_.shrink_to_fit();
  passes_.emplace_front().entries = std::exchange(added_, {});
  size_t total = 0;
  for (const Pass& pass : passes_) total += pass.entries.size();
  while (passes_.size() > kMaxPasses || (passes_.size() > 1 && total > kMaxEntriesKept)) {
    total -= passes_.back().entries.size();
    passes_.pop_back();
  }
}
