// Checksums that notice damage. They do not depend on where a file has holes, or on its times.
#pragma once

#include "paths.h"

struct Fingerprint {
  std::string path;
  std::string contents;  // Empty when the disk could not read it, and "=" for a file of the base.
  std::string metadata;
};

// `from_disk` drops cached pages first, which could hide what the disk has lost. A file that is
// also `base`'s, under the same path, is not read. `base` may be -1.
std::vector<Fingerprint> FingerprintTree(int top, int base, bool from_disk, const Job& job);
