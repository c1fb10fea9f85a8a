// Waiting for other processes to stop or exit. A `process` is as in process.h. Each function gives
// false when `limit_ms` have passed.
#pragma once

// Until every thread is stopped or gone.
bool AwaitSuspended(int process, int limit_ms);

// Stops a single-threaded process inside select or epoll_wait, and nowhere else. Its signal
// handlers are then the first thing to run when it continues. After false it is still running.
bool SuspendWhileWaiting(int process, int limit_ms);

// `pid` is its id in the caller's namespace.
bool AwaitExit(int process, int pid, int limit_ms);

// While held, no new connection reaches a process's listening TCP sockets. Clients see no error:
// theirs arrive with the first retransmission after the release. The hold outlasts the caller.
void HoldConnections(int process, int pid, bool hold);
