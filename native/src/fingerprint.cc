#include "fingerprint.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cinttypes>
#include <cstring>

#include "contents.h"
#include "extents.h"
#include "metadata.h"

namespace {

constexpr off_t kBlock = 4096;

// CRC-64/XZ, eight bytes at a time. Electron lends an addon neither OpenSSL nor zlib.
class Crc {
 public:
  void Add(const char* bytes, size_t size) {
    static_assert(std::endian::native == std::endian::little);
    static const Tables tables = MakeTables();
    uint64_t crc = crc_;
    for (; size >= 8; bytes += 8, size -= 8) {
      uint64_t word;
      memcpy(&word, bytes, 8);
      word ^= crc;
      crc = 0;
#pragma GCC unroll 8
      for (int i = 0; i < 8; i++) crc ^= tables[7 - i][word >> 8 * i & 255];
    }
    for (; size > 0; bytes++, size--) crc = tables[0][(crc ^ *bytes) & 255] ^ crc >> 8;
    crc_ = crc;
  }
  void Add(uint64_t number) { Add(reinterpret_cast<const char*>(&number), sizeof number); }
  void Add(const std::string& text) {
    Add(text.size());
    Add(text.data(), text.size());
  }
  std::string Hex() const {
    char text[17];
    snprintf(text, sizeof text, "%016" PRIx64, ~crc_);
    return text;
  }

 private:
  using Tables = std::array<std::array<uint64_t, 256>, 8>;

  static Tables MakeTables() {
    Tables tables;
    for (uint64_t byte = 0; byte < 256; byte++) {
      uint64_t crc = byte;
      for (auto& table : tables) {
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xC96C5795D7870F42 : 0);
        table[byte] = crc;
      }
    }
    return tables;
  }

  uint64_t crc_ = ~uint64_t{0};
};

// The size, then each block that is not all zeros, after its offset.
std::string OfFile(const Pinned& entry, bool from_disk, const Job& job) {
  const Fd file = Reopen(entry.fd.get(), O_RDONLY);
  if (from_disk) posix_fadvise(file.get(), 0, 0, POSIX_FADV_DONTNEED);
  Crc crc;
  crc.Add(entry.stat.stx_size);
  off_t done = 0;
  ForEachDataRange(file.get(), 0, entry.stat.stx_size, [&](off_t from, off_t to) {
    const Range blocks{std::max(from / kBlock * kBlock, done), (to + kBlock - 1) / kBlock * kBlock};
    done = blocks.to;
    ReadPieces(file.get(), blocks, job, [&](off_t at, const char* bytes, off_t size) {
      for (off_t i = 0; i < size; i += kBlock) {
        if (IsZero(bytes + i, kBlock)) continue;
        crc.Add(at + i);
        crc.Add(bytes + i, kBlock);
      }
    });
  });
  return crc.Hex();
}

std::string OfContents(const Pinned& entry, bool from_disk, const Job& job) {
  try {
    if (S_ISREG(entry.stat.stx_mode)) return OfFile(entry, from_disk, job);
    Crc crc;
    if (S_ISLNK(entry.stat.stx_mode)) crc.Add(ReadLink(entry));
    return crc.Hex();
  } catch (const SysError& error) {
    if (error.number != EIO && error.number != EUCLEAN && error.number != EBADMSG) throw;
    return "";
  }
}

std::string OfMetadata(const Pinned& entry) {
  Crc crc;
  crc.Add(entry.stat.stx_mode);
  crc.Add(entry.stat.stx_uid);
  crc.Add(entry.stat.stx_gid);
  for (const auto& [name, value] : ReadAttributes(entry.fd.get(), entry.stat)) {
    // The system relabels files as it sees fit.
    if (name == "security.selinux") continue;
    crc.Add(name);
    crc.Add(value);
  }
  return crc.Hex();
}

bool IsShared(int base, const std::string& path, const Pinned& entry) {
  if (base < 0 || !S_ISREG(entry.stat.stx_mode) || entry.stat.stx_nlink == 1) return false;
  const Pinned other = PinPath(base, path);
  return other.fd && IdOf(other.stat) == IdOf(entry.stat);
}

}  // namespace

std::vector<Fingerprint> FingerprintTree(int top, int base, bool from_disk, const Job& job) {
  std::mutex mutex;
  std::vector<Fingerprint> all;
  WalkPaths(top, job, [&](const std::string& path, const Pinned& entry) {
    Fingerprint one{path, IsShared(base, path, entry) ? "=" : OfContents(entry, from_disk, job),
                    OfMetadata(entry)};
    std::lock_guard lock(mutex);
    all.push_back(std::move(one));
  });
  return all;
}
