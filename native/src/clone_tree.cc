#include "clone_tree.h"

#include <linux/magic.h>
#include <sys/vfs.h>

#include <algorithm>
#include <map>

#include "metadata.h"
#include "remove.h"

namespace {

// Two writes can share a timestamp, and a write sets it before its data lands.
constexpr int64_t kSettlingNs = 1'000'000'000;

uint32_t FilesystemOf(int fd) {
  struct statfs info;
  Check(fstatfs(fd, &info), "statfs");
  return info.f_type;
}

// Those known to change a file's ctime on the first store to a clean mapped page.
bool HasHonestTimes(uint32_t type) {
  return type == EXT4_SUPER_MAGIC || type == XFS_SUPER_MAGIC || type == BTRFS_SUPER_MAGIC;
}

bool IsOldEnough(const statx_timestamp& changed) {
  timespec now;
  clock_gettime(CLOCK_REALTIME, &now);
  const int64_t age = (now.tv_sec - changed.tv_sec) * 1'000'000'000 + now.tv_nsec - changed.tv_nsec;
  // No nanoseconds: the filesystem may keep whole seconds only.
  return age > (changed.tv_nsec ? 1 : 2) * kSettlingNs;
}

class Pass {
 public:
  Pass(const CloneOptions& options, CloneMemory& memory, const Job& job)
      : options_(options),
        job_(job),
        honest_times_(HasHonestTimes(FilesystemOf(options.source))),
        btrfs_(FilesystemOf(options.target) == BTRFS_SUPER_MAGIC),
        target_log_(HasHonestTimes(FilesystemOf(options.target)) ? options.target_log.get()
                                                                 : nullptr),
        source_log_(honest_times_ ? options.source_log.get() : nullptr),
        pool_(job),
        contents_(options.copy, job, pool_),
        cloner_({options.live, options.trust_base, btrfs_}, job, contents_, memory.shared) {}

  CloneResult Run(ClonedDirectory& top) {
    for (CopyLog* log : {target_log_, source_log_}) {
      if (log) log->BeginPass();
    }
    Enter(top);
    pool_.Run();
    if (!options_.live) {
      for (const auto& [link, original] : links_) Link(link, original);
      // Last, because adding an entry changes its directory's times.
      for (ClonedDirectory* directory : directories_) Finish(*directory);
      pool_.Run();
    }
    return {contents_.slowest_used(), entries_, bytes_, contents_.bytes_written()};
  }

 private:
  struct Spot {
    const ClonedDirectory* directory;
    ClonedEntry* entry;
  };

  void InDirectory(const ClonedDirectory& directory, std::function<void(const Directories&)> work) {
    pool_.Add([this, &directory, work = std::move(work)] {
      At(directory, "", [&] {
        try {
          const Fd source = directory.Open(options_.source);
          const Fd target = directory.Open(options_.target);
          contents_.RequireRoom(target.get());
          work({source.get(), target.get(), OpenBases(directory)});
        } catch (const SysError& error) {
          if (!options_.live || !Vanished(error)) throw;
        }
      });
    });
  }

  std::vector<Fd> OpenBases(const Place& place) const {
    std::vector<Fd> opened;
    for (const int base : options_.bases) {
      try {
        opened.push_back(place.Open(base));
      } catch (const SysError&) {
        continue;
      }
    }
    return opened;
  }

  void Enter(ClonedDirectory& directory) {
    InDirectory(directory, [this, &directory](const Directories& in) {
      Reconcile(directory, in);
      job_.Found(directory.entries.size());
      for (size_t from = 0; from < directory.entries.size(); from += kBatch) {
        InDirectory(directory, [this, &directory, from](const Directories& in) {
          for (size_t i = from; i < std::min(from + kBatch, directory.entries.size()); i++) {
            ClonedEntry& entry = directory.entries[i];
            At(directory, entry.name, [&] { Visit(directory, in, entry); });
            job_.Add(Job::kEntriesDone, 1);
          }
        });
      }
      std::lock_guard lock(mutex_);
      directories_.push_back(&directory);
    });
  }

  // Brings the list of entries up to date, and removes from the target what the source lacks.
  void Reconcile(ClonedDirectory& directory, const Directories& in) {
    std::vector<std::string> names = ListDirectory(in.source);
    if (!directory.target_known) {
      for (auto& name : ListDirectory(in.target)) directory.entries.push_back({name, true});
      directory.target_known = true;
    }
    std::vector<ClonedEntry> entries;
    entries.reserve(names.size());
    auto old = directory.entries.begin();
    const auto end = directory.entries.end();
    for (std::string& name : names) {
      for (; old != end && old->name < name; ++old) Drop(in, *old);
      if (!entries.empty() && entries.back().name == name) continue;  // Renamed while listed.
      const bool known = old != end && old->name == name;
      entries.push_back(known ? std::move(*old++) : ClonedEntry{std::move(name)});
    }
    for (; old != end; ++old) Drop(in, *old);
    directory.entries = std::move(entries);
  }

  void Drop(const Directories& in, ClonedEntry& entry) {
    if (entry.in_target) RemoveTree(in.target, entry.name, job_);
    entry.in_target = false;
    entry.directory.reset();
  }

  // For a file whose copy is known to be good for as long as its stamp holds.
  bool CountAsDone(const ClonedEntry& entry, const Stat& source) {
    entries_++;
    bytes_ += source.stx_size;
    if (source_log_ && !options_.live) source_log_->Add(entry.stamp.copy, source);
    return true;
  }

  void SetStamp(ClonedEntry& entry, const Stat& source, const Stat* copy) {
    entry.stamp = {source.stx_ino, source.stx_size, source.stx_ctime, source.stx_mtime, {}, true};
    if (copy) entry.stamp.copy = CopyLog::ByBirth(*copy);
  }

  bool KeepEarlierCopy(const Directories& in, const ClonedEntry& entry) {
    const Stamp& stamp = entry.stamp;
    Stat now;
    return stamp.trusted && StatAt(in.source, entry.name, now) && now.stx_ino == stamp.inode &&
           now.stx_size == stamp.size && SameTime(now.stx_ctime, stamp.changed) &&
           SameTime(now.stx_mtime, stamp.modified) && CountAsDone(entry, now);
  }

  bool ShareLoggedOriginal(const Directories& in, ClonedEntry& entry) {
    Stat source, original;
    if (!source_log_ || in.bases.empty() || !StatAt(in.source, entry.name, source)) return false;
    for (const Fd& base : in.bases) {
      if (StatAt(base.get(), entry.name, original) && source_log_->Vouches(original, source) &&
          cloner_.Share(in, entry.name, base.get(), original, entry.in_target)) {
        entry.in_target = true;
        entry.directory.reset();
        SetStamp(entry, source, &original);
        return CountAsDone(entry, source);
      }
    }
    return false;
  }

  void LogCopy(const Stat& source, const Stat& copy) {
    target_log_->Add(target_log_->Identify(source, options_.source_may_change), copy);
  }

  bool KeepLoggedCopy(ClonedDirectory& directory, const Directories& in, ClonedEntry& entry) {
    Stat source, copy;
    if (!target_log_ || !entry.in_target || !StatAt(in.target, entry.name, copy) ||
        !StatAt(in.source, entry.name, source) || !target_log_->Vouches(source, copy)) {
      return false;
    }
    entries_++;
    if (source.stx_nlink > 1 && !IsFirstName({&directory, &entry}, source)) {
      Drop(in, entry);
      return true;
    }
    LogCopy(source, copy);
    bytes_ += source.stx_size;
    job_.Add(Job::kBytesDone, source.stx_size);
    return true;
  }

  void Visit(ClonedDirectory& directory, const Directories& in, ClonedEntry& entry) {
    if (KeepEarlierCopy(in, entry)) return;
    job_.Checkpoint();
    entry.stamp.trusted = false;
    if (KeepLoggedCopy(directory, in, entry) || ShareLoggedOriginal(in, entry)) return;
    const Pinned source = Pin(in.source, entry.name);
    const Stat& stat = source.stat;
    if (!source.fd || S_ISSOCK(stat.stx_mode)) return Drop(in, entry);
    entries_++;
    if (S_ISDIR(stat.stx_mode)) return VisitDirectory(directory, in, entry);

    entry.directory.reset();
    // Hard links wait for the last pass: which names belong together may still change.
    if (stat.stx_nlink > 1 && (options_.live || !IsFirstName({&directory, &entry}, stat))) {
      return Drop(in, entry);
    }
    const bool is_old_enough = honest_times_ && IsOldEnough(stat.stx_ctime);
    cloner_.Clone(in, entry.name, source, std::exchange(entry.in_target, true));
    if (!S_ISREG(stat.stx_mode)) return;
    bytes_ += stat.stx_size;
    Stat copy;
    const bool is_logged = (target_log_ || source_log_) && StatAt(in.target, entry.name, copy);
    if (is_logged && target_log_) LogCopy(stat, copy);
    // Only a live pass flushes the source, which makes its next store through a mapping show.
    if (options_.live && is_old_enough) {
      SetStamp(entry, stat, is_logged ? &copy : nullptr);
    }
  }

  void VisitDirectory(ClonedDirectory& parent, const Directories& in, ClonedEntry& entry) {
    if (!entry.directory) {
      Stat present;
      const bool reusable =
          entry.in_target && StatAt(in.target, entry.name, present) && S_ISDIR(present.stx_mode);
      if (!reusable) {
        Drop(in, entry);
        Check(mkdirat(in.target, entry.name.c_str(), 0700), "mkdir");
      }
      entry.in_target = true;
      entry.directory = std::make_unique<ClonedDirectory>(parent, entry.name);
      entry.directory->target_known = !reusable;
    }
    Enter(*entry.directory);
  }

  bool IsFirstName(const Spot& spot, const Stat& stat) {
    std::lock_guard lock(mutex_);
    const auto [first, is_first] = first_names_.try_emplace(IdOf(stat), spot);
    if (!is_first) links_.emplace_back(spot, first->second);
    return is_first;
  }

  void Link(const Spot& link, const Spot& original) {
    job_.Checkpoint();
    At(*link.directory, link.entry->name, [&] {
      const Fd from = original.directory->Open(options_.target);
      const Fd to = link.directory->Open(options_.target);
      Check(linkat(from.get(), original.entry->name.c_str(), to.get(), link.entry->name.c_str(), 0),
            "link");
      link.entry->in_target = true;
    });
  }

  void Finish(const ClonedDirectory& directory) {
    InDirectory(directory, [this](const Directories& in) {
      const Stat stat = StatOf(in.source);
      if (btrfs_) CopyNoCow(in.source, in.target);
      ApplyMetadata(in.target, stat, ReadAttributes(in.source, stat));
    });
  }

  const CloneOptions& options_;
  const Job& job_;
  const bool honest_times_, btrfs_;
  CopyLog *const target_log_, *const source_log_;
  Pool pool_;
  Contents contents_;
  EntryCloner cloner_;
  std::atomic<int64_t> entries_ = 0, bytes_ = 0;

  std::mutex mutex_;
  std::vector<ClonedDirectory*> directories_;
  std::map<InodeId, Spot> first_names_;
  std::vector<std::pair<Spot, Spot>> links_;
};

}  // namespace

CloneResult CloneTree(const CloneOptions& options, CloneMemory& memory, const Job& job) {
  // Also after a pass that was cancelled: the copies that it made are as good as any. The source's
  // log waits until it is saved, because a further clone may rewrite the originals that it names.
  const std::unique_ptr<CopyLog, decltype([](CopyLog* log) { log->EndPass(); })> ending(
      options.target_log.get());
  return Pass(options, memory, job).Run(memory.top);
}
