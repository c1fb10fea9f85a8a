// The functions of native/addon.ts. Each copies its arguments and hands over plain data.
#include <malloc.h>
#include <sys/socket.h>

#include "bridge.h"
#include "clone_tree.h"
#include "files_binding.h"
#include "filesystem.h"
#include "metadata.h"
#include "process_binding.h"
#include "remove.h"
#include "storage_binding.h"

namespace {

using Info = const Napi::CallbackInfo&;

template <typename T>
Napi::Value NewShared(Info info) {
  using Holder = std::shared_ptr<T>;
  return Napi::External<Holder>::New(info.Env(), new Holder(std::make_shared<T>()),
                                     [](Napi::Env, Holder* holder) { delete holder; });
}

template <typename T>
std::shared_ptr<T>& SharedOf(const Napi::Value& value) {
  return *value.As<Napi::External<std::shared_ptr<T>>>().Data();
}

Napi::Value Clone(Info info) {
  const auto given = info[0].As<Napi::Object>();
  const CopyRules rules{static_cast<Method>(IntOf(given["method"])), BoolOf(given["reflinkOnly"]),
                        LongOf(given["reserveBytes"])};
  const auto log_of = [](const Napi::Value& log) {
    return log.IsUndefined() ? nullptr : SharedOf<CopyLog>(log);
  };
  const auto listed = given.Get("bases").As<Napi::Array>();
  std::vector<int> bases;
  for (uint32_t i = 0; i < listed.Length(); i++) bases.push_back(IntOf(listed[i]));
  const CloneOptions options{IntOf(given["source"]),
                             IntOf(given["target"]),
                             bases,
                             rules,
                             BoolOf(given["live"]),
                             BoolOf(given["trustBase"]),
                             BoolOf(given["sourceMayChange"]),
                             log_of(given["log"]),
                             log_of(given["sourceLog"])};
  auto& held = SharedOf<CloneMemory>(info[1]);
  if (!held) throw Napi::TypeError::New(info.Env(), "This clone has had its last pass");
  // The last pass takes the memory along, so that freeing it does not wait for a collection.
  auto memory = options.live ? held : std::move(held);
  return Async(info, [options, memory, job = JobOf(info[2])] {
    const CloneResult result = CloneTree(options, *memory, job);
    return Numbers({{"method", result.slowest_method},
                    {"entries", result.entries},
                    {"bytes", result.bytes},
                    {"bytesWritten", result.bytes_written}});
  });
}

Napi::Value SaveCopyLog(Info info) {
  return Brief(info, [log = SharedOf<CopyLog>(info[0])] {
    return Result([bytes = log->Save()](Napi::Env env) {
      return Napi::Buffer<char>::Copy(env, bytes.data(), bytes.size());
    });
  });
}

Napi::Value LoadCopyLog(Info info) {
  const auto bytes = info[1].As<Napi::Buffer<char>>();
  return Brief(
      info, [log = SharedOf<CopyLog>(info[0]), bytes = std::string(bytes.Data(), bytes.Length())] {
        log->Load(bytes);
        return Nothing();
      });
}

Napi::Value Open(Info info) {
  const std::string path = info[0].As<Napi::String>();
  if (path.find('\0') != std::string::npos) throw Napi::TypeError::New(info.Env(), "Not a path");
  return Brief(info, [path] { return Numbers({{"fd", OpenWithoutLinks(path).release()}}); });
}

Napi::Value ReadPart(Info info) {
  return Brief(info, [directory = IntOf(info[0]), name = NameOf(info[1]), limit = LongOf(info[2]),
                      offset = LongOf(info[3])] {
    auto bytes = ReadRegularFile(directory, name, limit, offset);
    if (!bytes) return Nothing();
    return Result([bytes = std::move(*bytes)](Napi::Env env) {
      return Napi::Buffer<char>::Copy(env, bytes.data(), bytes.size());
    });
  });
}

Napi::Value ListEntries(Info info) {
  return Brief(info, [directory = IntOf(info[0])] {
    std::vector<std::pair<std::string, Stat>> entries;
    for (std::string& name : ListDirectory(OpenDirectory(directory, ".").get())) {
      if (Stat stat; StatAt(directory, name, stat)) entries.emplace_back(std::move(name), stat);
    }
    return Result([entries = std::move(entries)](Napi::Env env) {
      Napi::Array array = Napi::Array::New(env, entries.size());
      for (uint32_t i = 0; i < entries.size(); i++) {
        Napi::Object entry = Napi::Object::New(env);
        entry.Set("name", entries[i].first);
        entry.Set("inode", std::to_string(entries[i].second.stx_ino));
        entry.Set("uid", entries[i].second.stx_uid);
        array.Set(i, entry);
      }
      return array;
    });
  });
}

Napi::Value Measure(Info info) {
  return Async(info, [top = IntOf(info[0]), job = JobOf(info[1])] {
    std::atomic<int64_t> entries = 0, bytes = 0, allocated = 0;
    WalkTree(top, job, [&](const Place&, int, const std::string&, const Stat& stat) {
      entries++;
      if (S_ISREG(stat.stx_mode)) bytes += stat.stx_size;
      allocated += stat.stx_blocks * 512;
    });
    return Numbers({{"entries", entries}, {"bytes", bytes}, {"allocatedBytes", allocated}});
  });
}

Napi::Value ChangeOwner(Info info) {
  return Async(info, [top = IntOf(info[0]), from_uid = LongOf(info[1]), from_gid = LongOf(info[2]),
                      uid = LongOf(info[3]), gid = LongOf(info[4]), job = JobOf(info[5])] {
    const auto change = [&](int directory, const std::string& name, const Stat& stat) {
      const bool is_any = from_uid < 0;
      if (!is_any && stat.stx_uid != from_uid) return;
      const int64_t group = is_any || stat.stx_gid == from_gid ? gid : stat.stx_gid;
      if (stat.stx_uid == uid && stat.stx_gid == group) return;
      Check(fchownat(directory, name.c_str(), uid, group, AT_SYMLINK_NOFOLLOW), "chown");
    };
    change(top, ".", StatOf(top));
    WalkTree(top, job, [&](const Place&, int directory, const std::string& name, const Stat& stat) {
      change(directory, name, stat);
    });
    return Numbers({});
  });
}

Napi::Value ChangedSince(Info info) {
  return Async(info, [top = IntOf(info[0]), ms = LongOf(info[1]), job = JobOf(info[2])] {
    const auto is_newer = [ms](const Stat& stat) {
      return stat.stx_ctime.tv_sec * 1000 + stat.stx_ctime.tv_nsec / 1'000'000 > ms;
    };
    std::atomic<bool> changed = is_newer(StatOf(top));
    WalkTree(top, job, [&](const Place&, int, const std::string&, const Stat& stat) {
      if (is_newer(stat)) changed = true;
    });
    return Boolean(changed);
  });
}

Napi::Value SamePermissions(Info info) {
  return Brief(info, [first = IntOf(info[0]), second = IntOf(info[1])] {
    const Stat a = StatOf(first), b = StatOf(second);
    return Boolean(a.stx_mode == b.stx_mode && a.stx_uid == b.stx_uid && a.stx_gid == b.stx_gid &&
                   ReadAttributes(first, a) == ReadAttributes(second, b));
  });
}

Napi::Value Remove(Info info) {
  return Async(info, [parent = IntOf(info[0]), name = NameOf(info[1]), job = JobOf(info[2])] {
    RemoveTree(parent, name, job);
    return Nothing();
  });
}

Napi::Value Exchange(Info info) {
  return Brief(info, [first = IntOf(info[0]), first_name = NameOf(info[1]), second = IntOf(info[2]),
                      second_name = NameOf(info[3])] {
    ExchangeEntries(first, first_name, second, second_name);
    return Nothing();
  });
}

Napi::Value Punch(Info info) {
  return Async(info, [fd = IntOf(info[0]), offset = LongOf(info[1]), length = LongOf(info[2])] {
    PunchHole(fd, offset, length);
    return Nothing();
  });
}

Napi::Value SyncFilesystem(Info info) {
  return Async(info, [fd = IntOf(info[0])] {
    Check(syncfs(fd), "syncfs");
    return Nothing();
  });
}

Napi::Value ProbeFiles(Info info) {
  return Async(info, [directory = IntOf(info[0])] {
    const Abilities can = Probe(directory);
    return Numbers({{"reflink", can.reflink}, {"punchHole", can.punch_hole}});
  });
}

Napi::Value ReadRenameLimits(Info info) {
  return Async(info, [directory = IntOf(info[0])] {
    const RenameLimits limits = RenameLimitsOf(directory);
    return Numbers({{"encrypted", limits.encrypted}, {"quotaProject", limits.quota_project}});
  });
}

Napi::Value TryLock(Info info) {
  const short type = BoolOf(info[2]) ? F_RDLCK : F_WRLCK;
  flock byte{type, SEEK_SET, LongOf(info[1]), 1, 0};
  const int result = fcntl(IntOf(info[0]), F_OFD_SETLK, &byte);
  if (result < 0 && errno != EAGAIN) throw ToJs(info.Env(), {errno, "fcntl"});
  return Napi::Boolean::New(info.Env(), result == 0);
}

Napi::Value PeerUid(Info info) {
  ucred peer;
  socklen_t size = sizeof peer;
  if (getsockopt(IntOf(info[0]), SOL_SOCKET, SO_PEERCRED, &peer, &size) < 0) {
    throw ToJs(info.Env(), {errno, "getsockopt"});
  }
  return Napi::Number::New(info.Env(), peer.uid);
}

Napi::Value TrimMemory(Info info) {
  return Brief(info, [] {
    malloc_trim(0);
    return Nothing();
  });
}

// malloc_trim leaves the free end of a thread's arena alone, and glibc raises its limit for that
// end to twice the largest block ever freed, unless the limits are set.
void LimitFreeMemoryKept() {
  mallopt(M_TRIM_THRESHOLD, 1 << 20);
  mallopt(M_MMAP_THRESHOLD, 4 << 20);
}

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  LimitFreeMemoryKept();
  const auto add = [&](const char* name, Napi::Value (*function)(Info)) {
    exports.Set(name, Napi::Function::New(env, function, name));
  };
  add("newCloneMemory", NewShared<CloneMemory>);
  add("newCopyLog", NewShared<CopyLog>);
  add("saveCopyLog", SaveCopyLog);
  add("loadCopyLog", LoadCopyLog);
  add("clone", Clone);
  add("open", Open);
  add("readPart", ReadPart);
  add("listEntries", ListEntries);
  add("trimMemory", TrimMemory);
  add("measure", Measure);
  add("changeOwner", ChangeOwner);
  add("changedSince", ChangedSince);
  add("samePermissions", SamePermissions);
  add("remove", Remove);
  add("exchange", Exchange);
  add("punchHole", Punch);
  add("syncFilesystem", SyncFilesystem);
  add("probe", ProbeFiles);
  add("renameLimits", ReadRenameLimits);
  add("tryLock", TryLock);
  add("peerUid", PeerUid);
  AddFileFunctions(exports);
  AddStorageFunctions(exports);
  AddProcessFunctions(exports);
  return exports;
}

}  // namespace

NODE_API_MODULE(rewind, Init)
