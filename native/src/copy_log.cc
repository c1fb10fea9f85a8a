#include "copy_log.h"

#include <algorithm>
#include <cstring>

namespace {

// A tree comes back after it has been live, and then an undo point through three more restores.
constexpr size_t kMaxPasses = 8;
constexpr size_t kMaxEntriesKept = 400'000;

template <typename Time>
int64_t Nanoseconds(const Time& time) {
  // Any time can be set on a file, so this may wrap around.
  return static_cast<uint64_t>(time.tv_sec) * 1'000'000'000 + time.tv_nsec;
}

int64_t Now(clockid_t clock) {
  timespec now;
  clock_gettime(clock, &now);
  return Nanoseconds(now);
}

// Negative, because a file's last change can be at the time of its birth.
CopyLog::Original ByLastChange(const Stat& file) {
  return {file.stx_ino, -Nanoseconds(file.stx_ctime)};
}

template <typename T>
void Append(std::string& bytes, const T* values, size_t count) {
  if (count > 0) bytes.append(reinterpret_cast<const char*>(values), count * sizeof(T));
}

template <typename T>
bool Take(std::string_view& bytes, T& value) {
  if (bytes.size() < sizeof value) return false;
  memcpy(&value, bytes.data(), sizeof value);
  bytes.remove_prefix(sizeof value);
  return true;
}

}  // namespace

CopyLog::Original CopyLog::ByBirth(const Stat& original) {
  // Its ctime changes with each new link to it.
  if (!(original.stx_mask & STATX_BTIME)) return {};
  return {original.stx_ino, Nanoseconds(original.stx_btime)};
}

CopyLog::State CopyLog::StateOf(const Stat& file) {
  // A write in the same tick as a copy leaves its ctime as it was, but not the mtime it was given.
  return {file.stx_ino, Nanoseconds(file.stx_ctime), Nanoseconds(file.stx_mtime)};
}

std::optional<CopyLog::Original> CopyLog::Pass::Find(const State& file) const {
  const auto found = std::ranges::lower_bound(entries, file, {}, &Entry::file);
  if (found == entries.end() || found->file != file) return std::nullopt;
  return found->original;
}

CopyLog::Original CopyLog::Identify(const Stat& original, bool may_change) const {
  // An undo point's files were live before, and most still equal some snapshot's.
  for (const Pass& pass : passes_) {
    if (const auto earlier = pass.Find(StateOf(original))) return *earlier;
  }
  return may_change ? ByLastChange(original) : ByBirth(original);
}

bool CopyLog::Vouches(const Stat& original, const Stat& file) {
  if (!S_ISREG(file.stx_mode) || file.stx_nlink != 1 || !LookAlike(original, file)) return false;
  for (Pass& pass : passes_) {
    const auto known = pass.Find(StateOf(file));
    if (known && (known == ByBirth(original) || known == Identify(original, true))) {
      pass.reused++;
      return true;
    }
  }
  return false;
}

void CopyLog::BeginPass() { added_.clear(); }

void CopyLog::Add(const Original& original, const Stat& file) {
  // No nanoseconds: the filesystem may keep whole seconds only.
  if (original == Original{} || file.stx_ctime.tv_nsec == 0) return;
  std::lock_guard lock(mutex_);
  added_.push_back({StateOf(file), original});
}

void CopyLog::EndPass() {
  if (added_.empty()) return;
  // Such a pass listed the tree that has just been reused, and the new one lists all that is left.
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

std::string CopyLog::Save() {
  EndPass();
  std::string bytes;
  const int64_t uptime = Now(CLOCK_BOOTTIME);
  Append(bytes, &uptime, 1);
  for (const Pass& pass : passes_) {
    const uint64_t count = pass.entries.size();
    Append(bytes, &count, 1);
    Append(bytes, pass.entries.data(), count);
  }
  return bytes;
}

void CopyLog::Load(std::string_view bytes) {
  int64_t uptime;
  if (!Take(bytes, uptime) || uptime < 0 || uptime > Now(CLOCK_BOOTTIME)) return;
  // When it was saved, by the clock as it is now. If that has been set back, it has come to later
  // times twice, and a write may have been given the very time that is in the log.
  const int64_t saved = uptime - Now(CLOCK_BOOTTIME) + Now(CLOCK_REALTIME);
  for (uint64_t count; passes_.size() < kMaxPasses && Take(bytes, count);) {
    std::vector<Entry>& entries = passes_.emplace_back().entries;
    entries.reserve(std::min<uint64_t>(count, bytes.size() / sizeof(Entry)));
    for (Entry entry; count > 0 && Take(bytes, entry); count--) {
      if (entry.file.changed < saved) entries.push_back(entry);
    }
  }
}
