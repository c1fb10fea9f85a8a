#include "process_control.h"

#include <linux/filter.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/syscall.h>

#include <algorithm>
#include <chrono>
#include <csignal>
#include <cstddef>
#include <optional>
#include <sstream>

#include "process.h"

namespace {

using Clock = std::chrono::steady_clock;

// A kernel that restarts a system call steps back over its instruction.
constexpr uint64_t kInstructionBytes = 4;

class Deadline {
 public:
  explicit Deadline(int limit_ms) : end_(Clock::now() + std::chrono::milliseconds(limit_ms)) {}

  int LeftMs() const {
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(end_ - Clock::now());
    return std::max<int>(left.count(), 0);
  }

  // Sleeps a little longer each time. False once the time is up.
  bool Pause() {
    if (LeftMs() == 0) return false;
    usleep(pause_us_);
    pause_us_ = std::min(pause_us_ * 3 / 2, 5000);
    return true;
  }

 private:
  const Clock::time_point end_;
  int pause_us_ = 50;
};

bool IsSuspended(int process) {
  const Fd threads(openat(process, "task", O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!threads && errno != ENOENT && errno != ESRCH) throw SysError{errno, "open"};
  if (!threads) return true;
  try {
    return std::ranges::all_of(ListDirectory(threads.get()), [&](const std::string& thread) {
      const std::string stat = ReadProcText(threads.get(), thread + "/stat");
      const size_t name_end = stat.rfind(") ");
      return name_end == std::string::npos || stat.find_first_of("TtZX", name_end) == name_end + 2;
    });
  } catch (const SysError& error) {
    if (error.number != ENOENT) throw;
    return true;
  }
}

struct Position {
  long syscall;
  uint64_t stack, instruction;
};

// Empty while it runs. The file has the call's number, any arguments, and the two addresses.
std::optional<Position> PositionOf(int process) {
  std::istringstream text(ReadProcText(process, "syscall"));
  Position position{};
  if (!(text >> position.syscall)) return std::nullopt;
  for (uint64_t word; text >> std::hex >> word;) {
    position.stack = std::exchange(position.instruction, word);
  }
  return position;
}

bool IsWait(long syscall) {
#ifdef SYS_select
  if (syscall == SYS_select || syscall == SYS_epoll_wait) return true;
#endif
  return syscall == SYS_pselect6 || syscall == SYS_epoll_pwait;
}

int OptionOf(const Fd& socket, int name) {
  int value = 0;
  socklen_t size = sizeof value;
  return getsockopt(socket.get(), SOL_SOCKET, name, &value, &size) < 0 ? 0 : value;
}

// Drops all but a handshake's first packet. A client sends that again only after a second, and the
// rest after a fifth of one.
void AttachHold(const Fd& listener) {
  sock_filter code[] = {
      BPF_STMT(BPF_LD | BPF_B | BPF_ABS, offsetof(tcphdr, th_flags)),
      BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, TH_SYN, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
      BPF_STMT(BPF_RET | BPF_K, 0),
  };
  const sock_fprog program{std::size(code), code};
  Check(setsockopt(listener.get(), SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program),
        "setsockopt");
}

void DetachHold(const Fd& listener) {
  const int unused = 0;
  if (setsockopt(listener.get(), SOL_SOCKET, SO_DETACH_FILTER, &unused, sizeof unused) < 0 &&
      errno != ENOENT) {
    throw SysError{errno, "setsockopt"};
  }
}

}  // namespace

bool AwaitSuspended(int process, int limit_ms) {
  for (Deadline deadline(limit_ms); !IsSuspended(process);) {
    if (!deadline.Pause()) return false;
  }
  return true;
}

bool SuspendWhileWaiting(int process, int limit_ms) {
  Deadline deadline(limit_ms);
  do {
    const auto asleep = PositionOf(process);
    if (!asleep || !IsWait(asleep->syscall)) continue;
    SendSignal(process, SIGSTOP);
    // By addresses, because ARM forgets the call's number as it delivers a signal.
    const auto stopped =
        AwaitSuspended(process, deadline.LeftMs()) ? PositionOf(process) : std::nullopt;
    if (stopped && stopped->stack == asleep->stack &&
        asleep->instruction - stopped->instruction <= kInstructionBytes) {
      return true;
    }
    SendSignal(process, SIGCONT);
  } while (deadline.Pause());
  return false;
}

bool AwaitExit(int process, int pid, int limit_ms) {
  const Fd pollable(syscall(SYS_pidfd_open, pid, 0));
  const int failure = errno;
  // While the pinned process has not been reaped, its id can be no other's.
  if (ReadProcText(process, "stat").empty()) return true;
  if (!pollable) throw SysError{failure, "pidfd_open"};
  pollfd watched{pollable.get(), POLLIN, 0};
  const Deadline deadline(limit_ms);
  return Check(TEMP_FAILURE_RETRY(poll(&watched, 1, deadline.LeftMs())), "poll") > 0;
}

void HoldConnections(int process, int pid, bool hold) {
  const Fd handle(Check(syscall(SYS_pidfd_open, pid, 0), "pidfd_open"));
  // Opened second: it fails if the pinned process has been reaped, and its id may be another's.
  const Fd links(Check(openat(process, "fd", O_RDONLY | O_DIRECTORY | O_CLOEXEC), "open"));
  for (const std::string& name : ListDirectory(links.get())) {
    struct stat target;
    if (fstatat(links.get(), name.c_str(), &target, 0) < 0 || !S_ISSOCK(target.st_mode)) continue;
    const Fd socket(syscall(SYS_pidfd_getfd, handle.get(), std::stoi(name), 0));
    if (!socket && errno != EBADF) throw SysError{errno, "pidfd_getfd"};
    if (OptionOf(socket, SO_ACCEPTCONN) && OptionOf(socket, SO_PROTOCOL) == IPPROTO_TCP) {
      (hold ? AttachHold : DetachHold)(socket);
    }
  }
}
