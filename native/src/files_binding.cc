#include "files_binding.h"

#include <sys/syscall.h>

#include "bridge.h"
#include "contents.h"

namespace {

using Info = const Napi::CallbackInfo&;

constexpr unsigned kNoReplace = 1;
// Up to here, comparing costs less than a reflink, and leaves the file in the page cache.
constexpr off_t kMaxCompared = 1 << 20;

std::vector<std::string> NamesOf(const Napi::Value& value) {
  const auto array = value.As<Napi::Array>();
  std::vector<std::string> names;
  for (uint32_t i = 0; i < array.Length(); i++) names.push_back(NameOf(array[i]));
  return names;
}

Napi::Value MoveFiles(Info info) {
  return Brief(info, [from = IntOf(info[0]), to = IntOf(info[1]), names = NamesOf(info[2]),
                      flags = BoolOf(info[3]) ? 0 : kNoReplace] {
    for (const std::string& name : names) {
      const long result = syscall(SYS_renameat2, from, name.c_str(), to, name.c_str(), flags);
      if (result < 0 && errno != ENOENT) throw SysError{errno, "rename", name};
    }
    return Nothing();
  });
}

void Rewrite(int source, int target, const std::string& name, Contents& contents) {
  const Pinned from = Pin(source, name), to = Pin(target, name);
  if (!from.fd) return (void)Check(unlinkat(target, name.c_str(), 0), "unlink");
  if (!to.fd || !S_ISREG(from.stat.stx_mode) || !S_ISREG(to.stat.stx_mode)) {
    throw SysError{EINVAL, "open", name};
  }
  const Fd in = Reopen(from.fd.get(), O_RDONLY), out = Reopen(to.fd.get(), O_RDWR);
  const off_t size = from.stat.stx_size;
  if (size > kMaxCompared && contents.Reflinks()) {
    Check(ftruncate(out.get(), 0), "ftruncate");
    if (contents.Reflink(in.get(), out.get(), size)) return;
  }
  contents.Update(in.get(), out.get(), size);
}

Napi::Value RewriteFiles(Info info) {
  return Async(info, [source = IntOf(info[0]), target = IntOf(info[1]), names = NamesOf(info[2]),
                      method = BoolOf(info[3]) ? kReflink : kReadWrite, job = JobOf(info[4])] {
    Pool pool(job);
    Contents contents({method, false, 0}, job, pool);
    for (const std::string& name : names) Rewrite(source, target, name, contents);
    return Nothing();
  });
}

}  // namespace

void AddFileFunctions(Napi::Object exports) {
  exports.Set("moveFiles", Napi::Function::New(exports.Env(), MoveFiles, "moveFiles"));
  exports.Set("rewriteFiles", Napi::Function::New(exports.Env(), RewriteFiles, "rewriteFiles"));
}
