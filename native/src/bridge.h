// Carries arguments, results and errors between JavaScript and a thread of our own.
#pragma once

#include <napi.h>

#include <functional>
#include <map>

#include "job.h"

// Made off the JavaScript thread, and called on it to give the result.
using Result = std::function<Napi::Value(Napi::Env)>;

Result Nothing();
Result Boolean(bool value);
Result Numbers(std::map<std::string, int64_t> fields);

// Runs `work` on a new thread: long file work would starve libuv's small pool. The arguments of
// the call stay alive until it ends, and the caller keeps its descriptors open as long.
Napi::Value Async(const Napi::CallbackInfo& info, std::function<Result()> work);

// For a few system calls, where starting a thread would cost more than the work. It runs on libuv's
// pool, so it must not change its thread.
Napi::Value Brief(const Napi::CallbackInfo& info, std::function<Result()> work);

Napi::Error ToJs(Napi::Env env, const SysError& error);

inline int IntOf(const Napi::Value& value) { return value.As<Napi::Number>().Int32Value(); }
inline int64_t LongOf(const Napi::Value& value) { return value.As<Napi::Number>().Int64Value(); }
inline bool BoolOf(const Napi::Value& value) { return value.As<Napi::Boolean>().Value(); }
Job JobOf(const Napi::Value& value);
// One path component. Anything that could lead elsewhere is a TypeError.
std::string NameOf(const Napi::Value& value);
