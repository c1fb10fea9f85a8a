#include "bridge.h"

#include <cstring>
#include <thread>

namespace {

struct Outcome {
  Napi::Promise::Deferred promise;
  Result result{};
  SysError error{0, ""};

  void Run(const std::function<Result()>& work) {
    try {
      result = work();
    } catch (const SysError& failure) {
      error = failure;
    } catch (const std::exception& failure) {
      error = {ENOMEM, failure.what()};
    }
  }

  void Settle(Napi::Env env) const {
    if (result) {
      promise.Resolve(result(env));
    } else {
      promise.Reject(ToJs(env, error).Value());
    }
  }
};

struct Pending {
  Outcome outcome;
  Napi::ObjectReference arguments;
  std::thread thread{};
};

void Settle(Napi::Env env, Pending* pending) {
  const std::unique_ptr<Pending> owned(pending);
  pending->thread.join();
  pending->outcome.Settle(env);
}

// It deletes itself once it has settled.
class BriefWork : public Napi::AsyncWorker {
 public:
  BriefWork(Napi::Promise::Deferred promise, std::function<Result()> work)
      : AsyncWorker(promise.Env()), outcome_{promise}, work_(std::move(work)) {}

 private:
  void Execute() override { outcome_.Run(work_); }
  void OnOK() override { outcome_.Settle(Env()); }

  Outcome outcome_;
  const std::function<Result()> work_;
};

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
  auto* pending = new Pending{{Napi::Promise::Deferred::New(env)},
                              Napi::Persistent(arguments.As<Napi::Object>())};
  // Never called: its finalizer is the way back to the JavaScript thread.
  auto done = Napi::ThreadSafeFunction::New(env, Napi::Function(), "rewind", 0, 1,
                                            [pending](Napi::Env env) { Settle(env, pending); });
  pending->thread = std::thread([pending, done, work = std::move(work)] {
    pending->outcome.Run(work);
    done.Release();
  });
  return pending->outcome.promise.Promise();
}

Napi::Value Brief(const Napi::CallbackInfo& info, std::function<Result()> work) {
  const auto promise = Napi::Promise::Deferred::New(info.Env());
  (new BriefWork(promise, std::move(work)))->Queue();
  return promise.Promise();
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
