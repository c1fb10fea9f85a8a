#include "extent_accounting.h"

#include <linux/magic.h>

#include <algorithm>
#include <tuple>

#include "extents.h"
#include "paths.h"

void Ledger::Add(int top, int group, const Job& job) {
  const uint32_t type = FilesystemType(top);
  const bool btrfs = type == BTRFS_SUPER_MAGIC;
  btrfs_ |= btrfs;
  // A write still in memory has not yet parted live data from its snapshots.
  const bool flush = !job.Get(Job::kBackground);
  WalkPaths(top, job, [&](const std::string&, const Pinned& entry) {
    const Stat& stat = entry.stat;
    File* file = Register(stat, group);
    if (!file) return;
    file->own_bytes = stat.stx_blocks * 512;
    if (!S_ISREG(stat.stx_mode) || type == EXT4_SUPER_MAGIC) return;
    std::vector<Extent> extents;
    if (!ReadExtents(Reopen(entry.fd.get(), O_RDONLY).get(), flush, extents)) {
      estimated_ = true;
      return;
    }
    // Subvolumes have device numbers of their own, and one space of blocks.
    const uint64_t device = btrfs ? 0 : IdOf(stat).first;
    file->own_bytes = 0;
    std::lock_guard lock(mutex_);
    for (const Extent& extent : extents) {
      if (extent.encoded && group != kOutside) estimated_ = true;
      if (extent.shared && extent.placed) {
        const uint64_t end = extent.physical + (extent.encoded ? 1 : extent.length);
        claims_.push_back({device, extent.physical, end, extent.length, file});
      } else if (!extent.inlined) {
        file->own_bytes += extent.length;
      }
    }
  });
}

Ledger::File* Ledger::Register(const Stat& stat, int group) {
  std::lock_guard lock(mutex_);
  if (S_ISDIR(stat.stx_mode) || stat.stx_nlink <= 1) return &files_.emplace_back(File{group, 0});
  File*& known = linked_[IdOf(stat)];
  if (!known) return known = &files_.emplace_back(File{group, stat.stx_nlink - 1});
  known->unseen_names--;
  if (known->group != group && known->group != kOutside) {
    known->group = group == kOutside ? kOutside : kSeveral;
  }
  return nullptr;
}

void Ledger::Credit(Balance& balance, const std::map<int, int>& holders, int64_t bytes) {
  if (holders.empty() || holders.contains(kOutside)) return;
  const auto [group, claims] = *holders.begin();
  // Shared, yet claimed once: with something that was not walked.
  if (holders.size() == 1 && claims == 1) return;
  balance.total += bytes;
  if (holders.size() == 1) balance.by_group[group] += bytes;
}

Balance Ledger::ByBlock() const {
  std::vector<std::tuple<uint64_t, uint64_t, int, int>> edges;
  for (const Claim& claim : claims_) {
    edges.emplace_back(claim.device, claim.from, +1, claim.file->Holder());
    edges.emplace_back(claim.device, claim.to, -1, claim.file->Holder());
  }
  std::sort(edges.begin(), edges.end());
  Balance balance;
  std::map<int, int> holders;
  uint64_t last = 0;
  for (const auto& [device, at, change, holder] : edges) {
    Credit(balance, holders, at - last);
    last = at;
    if ((holders[holder] += change) == 0) holders.erase(holder);
  }
  return balance;
}

// Btrfs frees an extent only once nothing refers to any part of it.
Balance Ledger::ByWholeExtent() const {
  Balance balance;
  for (auto claim = claims_.begin(); claim != claims_.end();) {
    Claim whole = *claim;
    std::map<int, int> holders;
    for (; claim != claims_.end() && claim->device == whole.device && claim->from < whole.to;
         ++claim) {
      holders[claim->file->Holder()]++;
      whole.to = std::max(whole.to, claim->to);
      whole.bytes = std::max(whole.bytes, claim->bytes);
    }
    Credit(balance, holders, std::max<int64_t>(whole.bytes, whole.to - whole.from));
  }
  return balance;
}

Balance Ledger::Settle() {
  std::erase_if(claims_, [](const Claim& claim) { return claim.from >= claim.to; });
  std::sort(claims_.begin(), claims_.end(), [](const Claim& a, const Claim& b) {
    return std::tie(a.device, a.from) < std::tie(b.device, b.from);
  });
  Balance balance = ByBlock();
  if (btrfs_) {
    // FIEMAP joins neighbouring extents, so the truth lies between the two.
    const Balance most = std::exchange(balance, ByWholeExtent());
    balance.estimated = most.total != balance.total;
  }
  balance.estimated |= estimated_;
  for (const File& file : files_) {
    if (file.Holder() == kOutside) continue;
    balance.total += file.own_bytes;
    balance.by_group[file.group] += file.own_bytes;
  }
  balance.by_group.erase(kSeveral);
  return balance;
}
