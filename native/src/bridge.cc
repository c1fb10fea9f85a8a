#include "bridge.h"

#include <cstring>
#include <thread>

namespace {

struct Pending {
  Napi::Promise::Deferred promise;
  Napi::ObjectReference arguments;
  std::thread thread{};
  Result result{};
  SysError error{0, ""};
};

void Settle(Napi::Env env, Pending* pending) {
  const std::unique_ptr<Pending> owned(pending);
  pending->thread.join();
  if (pending->result) {
    pending->promise.Resolve(pending->result(env));
  } else {
    pending->promise.Reject(ToJs(env, pending->error).Value());
  }
}

}  // namespace

Result Nothing() {
  return [](Napi::Env env) { return env.Undefined(); };
}

Result Boolean(bool value) {
  return [value](Napi::Env env) { return Napi::Boolean::New(env, value); };
}

Result Numbers(std::map<std::string, int64_t> fields) {
  return [fields = std::move(fields)](Napi::Env env) {
    Napi::Object object = Napi::Object::New(env);
    for (const auto& [name, value] : fields) object.Set(name, static_cast<double>(value));
    return object;
  };
}

Napi::Value Async(const Napi::CallbackInfo& info, std::function<Result()> work) {
  const Napi::Env env = info.Env();
  Napi::Array arguments = Napi::Array::New(env);
  for (uint32_t i = 0; i < info.Length(); i++) arguments.Set(i, info[i]);
  auto* pending = new Pending{Napi::Promise::Deferred::New(env),
                              Napi::Persistent(arguments.As<Napi::Object>())};
  // Never called: its finalizer is the way back to the JavaScript thread.
  auto done = Napi::ThreadSafeFunction::New(env, Napi::Function(), "rewind", 0, 1,
                                            [pending](Napi::Env env) { Settle(env, pending); });
  pending->thread = std::thread([pending, done, work = std::move(work)] {
    try {
      pending->result = work();
    } catch (const SysError& error) {
      pending->error = error;
    } catch (const std::exception& error) {
      pending->error = {ENOMEM, error.what()};
    }
    done.Release();
  });
  return pending->promise.Promise();
}

Napi::Error ToJs(Napi::Env env, const SysError& error) {
  Napi::Error result = Napi::Error::New(env, strerror(error.number));
  result.Set("errno", static_cast<double>(-error.number));
  result.Set("syscall", error.syscall);
  if (!error.path.empty()) result.Set("path", error.path);
  return result;
}

Job JobOf(const Napi::Value& value) {
  auto slots = value.As<Napi::BigInt64Array>();
  if (slots.ElementLength() < Job::kSlots) throw Napi::TypeError::New(value.Env(), "Not a job");
  return Job(slots.Data());
}

std::string NameOf(const Napi::Value& value) {
  std::string name = value.As<Napi::String>();
  if (name.empty() || name == "." || name == ".." ||
      name.find_first_of(std::string("/\0", 2)) != std::string::npos) {
    throw Napi::TypeError::New(value.Env(), "Not a file name: " + name);
  }
  return name;
}
