// Looking at other processes, and reaching into their namespaces. A `process` is a descriptor of
// its folder in /proc, which names that one process even after its id has been reused.
#pragma once

#include <string>
#include <vector>

#include "sys.h"

// A file below a folder of /proc. Empty once the process has gone.
std::string ReadProcText(int directory, const std::string& path);

// The text of each process whose cgroup file contains `part`: its stat, cmdline and cgroup files,
// three strings for each.
std::vector<std::string> ListProcesses(const std::string& part);

// What each of its descriptors leads to, after a "w" if it is open for writing and an "r" if not.
std::vector<std::string> ListOpenFiles(int process);

// Pins a path as that process would resolve it. No link can lead out of its root.
Fd PinInRoot(int process, const std::string& path);

void SendSignal(int process, int signal);

// These three change the calling thread for good, so they need a thread of their own.
// Listens on an IPv4 address in that process's network namespace.
Fd ListenTcp(int process, const std::string& address, int port);
// Connects to a numeric address in that namespace: for IPv4, from `source` unless that is empty.
Fd ConnectTcp(int process, const std::string& address, int port, const std::string& source);
// Connects to a socket in that process's root. The other side sees a client of user `uid`.
Fd ConnectUnix(int process, const std::string& path, uid_t uid);
