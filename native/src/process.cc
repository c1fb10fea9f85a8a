#include "process.h"

#include <arpa/inet.h>
#include <linux/openat2.h>
#include <sched.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>

#include <climits>

namespace {

constexpr size_t kMaxTextBytes = 65536;
constexpr timeval kConnectLimit{5, 0};

Fd OpenFolder(int directory, const char* name) {
  return Fd(Check(openat(directory, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC), "open"));
}

Fd NewSocket(int family) {
  return Fd(Check(socket(family, SOCK_STREAM | SOCK_CLOEXEC, 0), "socket"));
}

void EnterNetwork(int process) {
  const Fd network(Check(openat(process, "ns/net", O_RDONLY | O_CLOEXEC), "open"));
  Check(setns(network.get(), CLONE_NEWNET), "setns");
}

Fd Bound(const std::string& address, int port) {
  sockaddr_in own{AF_INET, htons(port), {}, {}};
  if (inet_pton(AF_INET, address.c_str(), &own.sin_addr) != 1) throw SysError{EINVAL, "inet_pton"};
  Fd fd = NewSocket(AF_INET);
  const int on = 1;
  // Otherwise a port stays taken for a minute after its last connection.
  if (port) Check(setsockopt(fd.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on), "setsockopt");
  Check(bind(fd.get(), reinterpret_cast<const sockaddr*>(&own), sizeof own), "bind");
  return fd;
}

template <typename Address>
Fd Connect(Fd fd, const Address& address) {
  Check(setsockopt(fd.get(), SOL_SOCKET, SO_SNDTIMEO, &kConnectLimit, sizeof kConnectLimit),
        "setsockopt");
  Check(connect(fd.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address), "connect");
  return fd;
}

}  // namespace

std::string ReadProcText(int directory, const std::string& path) {
  const Fd file(openat(directory, path.c_str(), O_RDONLY | O_CLOEXEC));
  std::string text;
  char buffer[4096];
  while (file && text.size() < kMaxTextBytes) {
    const ssize_t size = read(file.get(), buffer, sizeof buffer);
    if (size <= 0) break;
    text.append(buffer, size);
  }
  return text;
}

std::vector<std::string> ListProcesses(const std::string& part) {
  const Fd all = OpenFolder(AT_FDCWD, "/proc");
  std::vector<std::string> texts;
  for (const std::string& name : ListDirectory(all.get())) {
    if (name[0] < '0' || name[0] > '9') continue;
    const Fd process(openat(all.get(), name.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
    const std::string cgroup = ReadProcText(process.get(), "cgroup");
    if (cgroup.find(part) == std::string::npos) continue;
    texts.insert(texts.end(), {ReadProcText(process.get(), "stat"),
                               ReadProcText(process.get(), "cmdline"), cgroup});
  }
  return texts;
}

std::vector<std::string> ListOpenFiles(int process) {
  const Fd links = OpenFolder(process, "fd");
  std::vector<std::string> files;
  for (const std::string& name : ListDirectory(links.get())) {
    char target[PATH_MAX];
    struct stat link;
    const ssize_t size = readlinkat(links.get(), name.c_str(), target, sizeof target);
    if (size < 0 && errno != ENOENT) throw SysError{errno, "readlink"};
    if (size < 0 || fstatat(links.get(), name.c_str(), &link, AT_SYMLINK_NOFOLLOW) < 0) continue;
    files.emplace_back(1, link.st_mode & S_IWUSR ? 'w' : 'r').append(target, size);
  }
  return files;
}

Fd PinInRoot(int process, const std::string& path) {
  const Fd root = OpenFolder(process, "root");
  const open_how how{O_PATH | O_CLOEXEC, 0, RESOLVE_IN_ROOT | RESOLVE_NO_MAGICLINKS};
  // A rename anywhere on the machine makes the kernel give up on a path that has ".." in it.
  for (int tries = 0;; tries++) {
    const int fd = syscall(SYS_openat2, root.get(), path.c_str(), &how, sizeof how);
    if (fd >= 0 || errno != EAGAIN || tries == 100) return Fd(Check(fd, "open"));
  }
}

void SendSignal(int process, int signal) {
  Check(syscall(SYS_pidfd_send_signal, process, signal, nullptr, 0), "pidfd_send_signal");
}

Fd ListenTcp(int process, const std::string& address, int port) {
  EnterNetwork(process);
  Fd fd = Bound(address, port);
  Check(listen(fd.get(), SOMAXCONN), "listen");
  return fd;
}

Fd ConnectTcp(int process, const std::string& address, int port, const std::string& source) {
  EnterNetwork(process);
  sockaddr_in four{AF_INET, htons(port), {}, {}};
  if (inet_pton(AF_INET, address.c_str(), &four.sin_addr) == 1) {
    return Connect(source.empty() ? NewSocket(AF_INET) : Bound(source, 0), four);
  }
  sockaddr_in6 six{AF_INET6, htons(port), 0, {}, 0};
  if (inet_pton(AF_INET6, address.c_str(), &six.sin6_addr) == 1)
    return Connect(NewSocket(AF_INET6), six);
  throw SysError{EINVAL, "inet_pton"};
}

Fd ConnectUnix(int process, const std::string& path, uid_t uid) {
  const Fd pinned = PinInRoot(process, path);
  sockaddr_un address{AF_UNIX, {}};
  ProcPath(pinned.get()).copy(address.sun_path, sizeof address.sun_path - 1);
  // The bare system call changes this thread alone; libc's would change them all. The real and
  // saved ids stay root's, so that user can neither signal nor trace the thread.
  Check(syscall(SYS_setresuid, -1, uid, -1), "setresuid");
  return Connect(NewSocket(AF_UNIX), address);
}
