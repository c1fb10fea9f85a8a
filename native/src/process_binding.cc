#include "process_binding.h"

#include <sys/socket.h>

#include "bridge.h"
#include "process.h"
#include "process_control.h"

namespace {

using Info = const Napi::CallbackInfo&;

std::string TextOf(const Napi::Value& value) {
  std::string text = value.As<Napi::String>();
  if (text.find('\0') != std::string::npos) throw Napi::TypeError::New(value.Env(), "Not a path");
  return text;
}

Result Texts(std::vector<std::string> texts) {
  return [texts = std::move(texts)](Napi::Env env) {
    Napi::Array array = Napi::Array::New(env, texts.size());
    for (uint32_t i = 0; i < texts.size(); i++) array.Set(i, texts[i]);
    return array;
  };
}

Napi::Value Processes(Info info) {
  return Brief(info, [part = TextOf(info[0])] { return Texts(ListProcesses(part)); });
}

Napi::Value OpenFiles(Info info) {
  return Brief(info, [process = IntOf(info[0])] { return Texts(ListOpenFiles(process)); });
}

Napi::Value PinPath(Info info) {
  return Brief(info, [process = IntOf(info[0]), path = TextOf(info[1])] {
    return Numbers({{"fd", PinInRoot(process, path).release()}});
  });
}

Napi::Value Signal(Info info) {
  return Brief(info, [process = IntOf(info[0]), signal = IntOf(info[1])] {
    SendSignal(process, signal);
    return Nothing();
  });
}

Napi::Value Suspended(Info info) {
  return Async(info, [process = IntOf(info[0]), limit = IntOf(info[1])] {
    return Boolean(AwaitSuspended(process, limit));
  });
}

Napi::Value SuspendWaiting(Info info) {
  return Async(info, [process = IntOf(info[0]), limit = IntOf(info[1])] {
    return Boolean(SuspendWhileWaiting(process, limit));
  });
}

Napi::Value Exited(Info info) {
  return Async(info, [process = IntOf(info[0]), pid = IntOf(info[1]), limit = IntOf(info[2])] {
    return Boolean(AwaitExit(process, pid, limit));
  });
}

Napi::Value Hold(Info info) {
  const bool hold = info[2].ToBoolean();
  return Brief(info, [process = IntOf(info[0]), pid = IntOf(info[1]), hold] {
    HoldConnections(process, pid, hold);
    return Nothing();
  });
}

Napi::Value Listen(Info info) {
  return Async(info, [process = IntOf(info[0]), address = TextOf(info[1]), port = IntOf(info[2])] {
    return Numbers({{"fd", ListenTcp(process, address, port).release()}});
  });
}

Napi::Value Tcp(Info info) {
  return Async(info, [process = IntOf(info[0]), address = TextOf(info[1]), port = IntOf(info[2]),
                      source = TextOf(info[3])] {
    return Numbers({{"fd", ConnectTcp(process, address, port, source).release()}});
  });
}

Napi::Value Unix(Info info) {
  return Async(info, [process = IntOf(info[0]), path = TextOf(info[1]), uid = LongOf(info[2])] {
    Fd fd = ConnectUnix(process, path, uid);
    ucred peer;
    socklen_t size = sizeof peer;
    Check(getsockopt(fd.get(), SOL_SOCKET, SO_PEERCRED, &peer, &size), "getsockopt");
    return Numbers({{"fd", fd.release()}, {"peer", peer.pid}});
  });
}

}  // namespace

void AddProcessFunctions(Napi::Object exports) {
  const auto add = [&](const char* name, Napi::Value (*function)(Info)) {
    exports.Set(name, Napi::Function::New(exports.Env(), function, name));
  };
  add("listProcesses", Processes);
  add("listOpenFiles", OpenFiles);
  add("pinInRoot", PinPath);
  add("sendSignal", Signal);
  add("awaitSuspended", Suspended);
  add("suspendWhileWaiting", SuspendWaiting);
  add("awaitExit", Exited);
  add("holdConnections", Hold);
  add("listenTcp", Listen);
  add("connectTcp", Tcp);
  add("connectUnix", Unix);
}
