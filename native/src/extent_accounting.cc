#include "extent_accounting.h"

#include <linux/magic.h>

#include <algorithm>
#include <tuple>

#include "extents.h"
#include "paths.h"

void ExtentAccounting::Add(int top, int group, const Job& job) {
  const uint32_t type = FilesystemType(top);
  const bool btrfs = type == BTRFS_SUPER_MAGIC;
  btrfs_ |= btrfs;
  // Flushed, because a block written only in memory would still count as shared with its snapshots.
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
        references_.push_back({device, extent.physical, end, extent.length, file});
      } else if (!extent.inlined) {
        file->own_bytes += extent.length;
      }
    }
  });
}

ExtentAccounting::File* ExtentAccounting::Register(const Stat& stat, int group) {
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

void ExtentAccounting::Credit(ExtentTotals& totals, const std::map<int, int>& holders,
                              int64_t bytes) {
  if (holders.empty() || holders.contains(kOutside)) return;
  const auto [group, references] = *holders.begin();
  // Shared, yet referenced once: with something that was not walked.
  if (holders.size() == 1 && references == 1) return;
  totals.total += bytes;
  if (holders.size() == 1) totals.by_group[group] += bytes;
}

ExtentTotals ExtentAccounting::ByBlock() const {
  std::vector<std::tuple<uint64_t, uint64_t, int, int>> edges;
  for (const Reference& reference : references_) {
    edges.emplace_back(reference.device, reference.from, +1, reference.file->Holder());
    edges.emplace_back(reference.device, reference.to, -1, reference.file->Holder());
  }
  std::sort(edges.begin(), edges.end());
  ExtentTotals totals;
  std::map<int, int> holders;
  uint64_t last = 0;
  for (const auto& [device, at, change, holder] : edges) {
    Credit(totals, holders, at - last);
    last = at;
    if ((holders[holder] += change) == 0) holders.erase(holder);
  }
  return totals;
}

// Btrfs frees an extent only once nothing refers to any part of it.
ExtentTotals ExtentAccounting::ByWholeExtent() const {
  ExtentTotals totals;
  for (auto reference = references_.begin(); reference != references_.end();) {
    Reference whole = *reference;
    std::map<int, int> holders;
    for (; reference != references_.end() && reference->device == whole.device &&
           reference->from < whole.to;
         ++reference) {
      holders[reference->file->Holder()]++;
      whole.to = std::max(whole.to, reference->to);
      whole.bytes = std::max(whole.bytes, reference->bytes);
    }
    Credit(totals, holders, std::max<int64_t>(whole.bytes, whole.to - whole.from));
  }
  return totals;
}

ExtentTotals ExtentAccounting::Totals() {
  std::erase_if(references_,
                [](const Reference& reference) { return reference.from >= reference.to; });
  std::sort(references_.begin(), references_.end(), [](const Reference& a, const Reference& b) {
    return std::tie(a.device, a.from) < std::tie(b.device, b.from);
  });
  ExtentTotals totals = ByBlock();
  if (btrfs_) {
    // FIEMAP joins neighbouring extents, so the truth lies between the two.
    const ExtentTotals most = std::exchange(totals, ByWholeExtent());
    totals.estimated = most.total != totals.total;
  }
  totals.estimated |= estimated_;
  for (const File& file : files_) {
    if (file.Holder() == kOutside) continue;
    totals.total += file.own_bytes;
    totals.by_group[file.group] += file.own_bytes;
  }
  totals.by_group.erase(kSeveral);
  return totals;
}
