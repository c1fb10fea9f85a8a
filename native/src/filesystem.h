#pragma once

#include <optional>
#include <string>

#include "sys.h"

struct Abilities {
  bool reflink, punch_hole;
};

// Tries each on files that have no name, so that nothing is left even after a crash.
Abilities Probe(int directory);

// No entry can be renamed between two directories that differ in these, even on one mount.
struct RenameLimits {
  bool encrypted;
  unsigned quota_project;
};

RenameLimits RenameLimitsOf(int directory);

// Swaps two entries in one step. Each keeps its modification time.
void ExchangeEntries(int first, const std::string& first_name, int second,
                     const std::string& second_name);

// A directory by its absolute path, in which no name may be a link. Mounts are crossed.
Fd OpenWithoutLinks(const std::string& path);

// Up to `limit` bytes. Anything but a regular file gives nothing, without being opened.
std::optional<std::string> ReadRegularFile(int directory, const std::string& name, size_t limit,
                                           uint64_t offset);
