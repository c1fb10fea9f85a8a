#include "clone_entry.h"

#include <sys/sysmacros.h>

#include <climits>

#include "metadata.h"
#include "remove.h"

void EntryCloner::Clone(const Directories& in, const std::string& name, const Pinned& source,
                        bool occupied) {
  const Stat& stat = source.stat;
  const Pinned old = occupied ? Pin(in.target, name) : Pinned{};
  if (S_ISREG(stat.stx_mode)) return CloneFile(in, name, source, old);

  if (old.fd) RemoveTree(in.target, name, job_);
  if (S_ISLNK(stat.stx_mode)) {
    char text[PATH_MAX + 1] = {};
    Check(readlinkat(source.fd.get(), "", text, PATH_MAX), "readlink");
    Check(symlinkat(text, in.target, name.c_str()), "symlink");
  } else {
    const dev_t device = makedev(stat.stx_rdev_major, stat.stx_rdev_minor);
    Check(mknodat(in.target, name.c_str(), stat.stx_mode & S_IFMT, device), "mknod");
  }
  const Pinned made = Pin(in.target, name);
  if (!made.fd || ((made.stat.stx_mode ^ stat.stx_mode) & S_IFMT) || made.stat.stx_nlink != 1) {
    throw SysError{ESTALE, "open"};
  }
  ApplyMetadata(made.fd.get(), stat, ReadAttributes(source.fd.get(), stat));
}

void EntryCloner::CloneFile(const Directories& in, const std::string& name, const Pinned& pinned,
                            const Pinned& old) {
  const Stat& stat = pinned.stat;
  const off_t size = stat.stx_size;
  const Fd source = Reopen(pinned.fd.get(), O_RDONLY);
  const bool copying = !contents_.Reflinks();
  if (copying && size > 0) Flush(source.get());
  if (copying && LinkToBase(in, name, source.get(), stat, static_cast<bool>(old.fd))) return;

  Fd target;
  // A file with other names is also part of something else, and must not be written to.
  if (copying && old.fd && S_ISREG(old.stat.stx_mode) && old.stat.stx_nlink == 1) {
    target = Reopen(old.fd.get(), O_RDWR);
    contents_.Update(source.get(), target.get(), size);
  } else {
    if (old.fd) RemoveTree(in.target, name, job_);
    const int flags = O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC;
    target = Fd(Check(openat(in.target, name.c_str(), flags, stat.stx_mode & 0777), "open"));
    if (rules_.btrfs) CopyNoCow(source.get(), target.get());
    if (size > 0 && !contents_.Reflink(source.get(), target.get(), size)) {
      if (!copying) Flush(source.get());
      contents_.Copy(source.get(), target.get(), size);
    }
  }
  if (!rules_.live && size > 0 && static_cast<off_t>(StatOf(target.get()).stx_size) != size) {
    throw SysError{ESTALE, "copy"};
  }
  ApplyMetadata(target.get(), stat, ReadAttributes(source.get(), stat));
}

bool EntryCloner::LinkToBase(const Directories& in, const std::string& name, int source,
                             const Stat& stat, bool occupied) {
  std::set<InodeId> tried;
  for (const Fd& directory : in.bases) {
    const Pinned base = Pin(directory.get(), name);
    if (!base.fd || !LookAlike(base.stat, stat) || !tried.insert(IdOf(base.stat)).second) continue;
    const Fd file = Reopen(base.fd.get(), O_RDONLY);
    if (ReadAttributes(file.get(), stat) == ReadAttributes(source, stat) &&
        (rules_.trust_base || contents_.Equal(source, file.get(), stat.stx_size)) &&
        Share(in, name, directory.get(), base.stat, occupied)) {
      return true;
    }
  }
  return false;
}

bool EntryCloner::Share(const Directories& in, const std::string& name, int base, const Stat& file,
                        bool occupied) {
  Stat old;
  occupied = occupied && StatAt(in.target, name, old);
  if (occupied && IdOf(old) == IdOf(file)) return true;
  // Short of the lowest limit on links, which is ext4's 65,000.
  if (file.stx_nlink > 30'000 || !shared_.Claim(IdOf(file))) return false;
  if (occupied) RemoveTree(in.target, name, job_);
  Check(linkat(base, name.c_str(), in.target, name.c_str(), 0), "link");
  job_.Add(Job::kBytesDone, file.stx_size);
  return true;
}

// Writing a page back makes the next store through a shared mapping update the file's times,
// which is what lets a later pass trust them. FICLONE does this by itself.
void EntryCloner::Flush(int source) const {
  if (!rules_.live) return;
  const int and_wait =
      SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER;
  Check(sync_file_range(source, 0, 0, and_wait), "sync_file_range");
}
