#include "process_control.h"

#include <poll.h>
#include <sys/syscall.h>

#include <algorithm>
#include <chrono>
#include <csignal>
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
