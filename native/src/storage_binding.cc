#include "storage_binding.h"

#include <memory>

#include "bridge.h"
#include "compare.h"
#include "extent_accounting.h"
#include "fingerprint.h"
#include "tree_reader.h"
#include "tree_writer.h"
#include "zeros.h"

namespace {

using Info = const Napi::CallbackInfo&;

// Names need not be UTF-8, so they cross as Latin-1: one character for each byte.
Napi::Value Bytes(Napi::Env env, const std::string& bytes) {
  napi_value text;
  if (napi_create_string_latin1(env, bytes.data(), bytes.size(), &text) != napi_ok) {
    throw Napi::Error::New(env);
  }
  return Napi::Value(env, text);
}

std::string BytesOf(const Napi::Value& value) {
  const std::u16string text = value.As<Napi::String>().Utf16Value();
  return std::string(text.begin(), text.end());
}

template <typename Items, typename Convert>
Napi::Value Array(Napi::Env env, const Items& items, Convert convert) {
  Napi::Array array = Napi::Array::New(env);
  uint32_t index = 0;
  for (const auto& item : items) {
    Napi::HandleScope scope(env);
    array.Set(index++, convert(item));
  }
  return array;
}

template <typename Work>
void ForEach(const Napi::Value& value, Work work) {
  const auto array = value.As<Napi::Array>();
  for (uint32_t i = 0; i < array.Length(); i++) work(array.Get(i).As<Napi::Object>());
}

template <typename... Fields>
Napi::Value Object(Napi::Env env, const Fields&... fields) {
  Napi::Object object = Napi::Object::New(env);
  (object.Set(fields.first, fields.second), ...);
  return object;
}

using std::pair;

Napi::Value Ranges(Napi::Env env, const std::vector<Range>& ranges) {
  return Array(env, ranges, [&](const Range& range) {
    return Object(env, pair{"from", range.from}, pair{"to", range.to});
  });
}

Napi::Value Time(Napi::Env env, const timespec& time) {
  return Object(env, pair{"seconds", time.tv_sec}, pair{"nanoseconds", time.tv_nsec});
}

timespec TimeOf(const Napi::Value& value) {
  const auto time = value.As<Napi::Object>();
  return {LongOf(time["seconds"]), LongOf(time["nanoseconds"])};
}

// An object that JavaScript holds between calls, one at a time, and ends with `release`.
template <typename T, typename... Arguments>
Napi::Value Hold(Napi::Env env, const Arguments&... arguments) {
  using Holder = std::shared_ptr<void>;
  return Napi::External<Holder>::New(env, new Holder(std::make_shared<T>(arguments...)),
                                     [](Napi::Env, Holder* holder) { delete holder; });
}

std::shared_ptr<void>& HolderOf(const Napi::Value& value) {
  return *value.As<Napi::External<std::shared_ptr<void>>>().Data();
}

template <typename T>
std::shared_ptr<T> Held(const Napi::Value& value) {
  if (!HolderOf(value)) throw Napi::TypeError::New(value.Env(), "This has been released");
  return std::static_pointer_cast<T>(HolderOf(value));
}

Napi::Value Release(Info info) {
  HolderOf(info[0]).reset();
  return info.Env().Undefined();
}

Napi::Value NewAccounting(Info info) { return Hold<ExtentAccounting>(info.Env()); }

Napi::Value AddToAccounting(Info info) {
  return Async(info, [accounting = Held<ExtentAccounting>(info[0]), top = IntOf(info[1]),
                      group = IntOf(info[2]), job = JobOf(info[3])] {
    accounting->Add(top, group, job);
    return Numbers({{"hasSharedExtents", accounting->HasSharedExtents()}});
  });
}

Napi::Value SumAccounting(Info info) {
  return Async(info, [accounting = Held<ExtentAccounting>(info[0])]() -> Result {
    return [totals = accounting->Totals()](Napi::Env env) {
      Napi::Object groups = Napi::Object::New(env);
      for (const auto& [group, bytes] : totals.by_group) groups.Set(uint32_t(group), bytes);
      return Object(env, pair{"byGroup", groups}, pair{"totalBytes", totals.total},
                    pair{"estimated", totals.estimated});
    };
  });
}

Napi::Value Find(Info info) {
  return Async(info, [top = IntOf(info[0]), job = JobOf(info[1])]() -> Result {
    return [found = FindZeros(top, job)](Napi::Env env) {
      return Array(env, found, [&](const ZeroRuns& runs) {
        return Object(
            env, pair{"path", Bytes(env, runs.path)}, pair{"inode", std::to_string(runs.inode)},
            pair{"modified", Time(env, runs.modified)}, pair{"ranges", Ranges(env, runs.ranges)});
      });
    };
  });
}

Napi::Value Punch(Info info) {
  std::vector<ZeroRuns> files;
  ForEach(info[1], [&](const Napi::Object& file) {
    const uint64_t inode = strtoull(BytesOf(file["inode"]).c_str(), nullptr, 10);
    files.push_back({BytesOf(file["path"]), inode, TimeOf(file["modified"]), {}});
    ForEach(file["ranges"], [&](const Napi::Object& range) {
      files.back().ranges.push_back({LongOf(range["from"]), LongOf(range["to"])});
    });
  });
  return Async(info, [top = IntOf(info[0]), files = std::move(files), job = JobOf(info[2])] {
    const Punched done = PunchZeros(top, files, job);
    return Numbers(
        {{"holes", done.holes}, {"bytes", done.bytes}, {"unsharedBytes", done.unshared_bytes}});
  });
}

Napi::Value Fingerprints(Info info) {
  return Async(info,
               [top = IntOf(info[0]), base = IntOf(info[1]), from_disk = BoolOf(info[2]),
                job = JobOf(info[3])]() -> Result {
                 return [all = FingerprintTree(top, base, from_disk, job)](Napi::Env env) {
                   return Array(env, all, [&](const Fingerprint& one) {
                     return Object(env, pair{"path", Bytes(env, one.path)},
                                   pair{"contents", one.contents}, pair{"metadata", one.metadata});
                   });
                 };
               });
}

Napi::Value Compare(Info info) {
  return Async(
      info, [before = IntOf(info[0]), after = IntOf(info[1]), job = JobOf(info[2])]() -> Result {
        return [found = CompareTrees(before, after, job)](Napi::Env env) {
          const auto differences = Array(env, found.differences, [&](const Difference& one) {
            return Object(env, pair{"path", Bytes(env, one.path)}, pair{"change", one.change},
                          pair{"mode", one.mode}, pair{"bytes", one.bytes});
          });
          return Object(env, pair{"differences", differences},
                        pair{"bytesCompared", found.bytes_compared});
        };
      });
}

Napi::Value Entry(Napi::Env env, const TreeEntry& entry) {
  const auto attributes = Array(env, entry.attributes, [&](const auto& one) {
    return Object(env, pair{"name", Bytes(env, one.first)}, pair{"value", Bytes(env, one.second)});
  });
  return Object(env, pair{"path", Bytes(env, entry.path)}, pair{"mode", entry.mode},
                pair{"uid", entry.uid}, pair{"gid", entry.gid}, pair{"size", entry.size},
                pair{"modified", Time(env, entry.modified)}, pair{"link", Bytes(env, entry.link)},
                pair{"attributes", attributes}, pair{"noCow", entry.no_cow},
                pair{"ranges", Ranges(env, entry.ranges)});
}

TreeEntry EntryOf(const Napi::Object& given) {
  const auto number = [&](const char* name) { return static_cast<uint32_t>(LongOf(given[name])); };
  TreeEntry entry{BytesOf(given["path"]), number("mode"),
                  number("uid"),          number("gid"),
                  LongOf(given["size"]),  TimeOf(given["modified"]),
                  BytesOf(given["link"]), {},
                  BoolOf(given["noCow"]), {}};
  ForEach(given["attributes"], [&](const Napi::Object& one) {
    entry.attributes.emplace(BytesOf(one["name"]), BytesOf(one["value"]));
  });
  return entry;
}

Napi::Value NewReader(Info info) { return Hold<TreeReader>(info.Env(), IntOf(info[0])); }

Napi::Value ReadBatch(Info info) {
  return Async(info, [reader = Held<TreeReader>(info[0]), job = JobOf(info[1])]() -> Result {
    return [batch = reader->Next(job)](Napi::Env env) {
      return Array(env, batch, [&](const TreeReader::Item& item) -> Napi::Value {
        const auto* data = std::get_if<std::string>(&item);
        if (!data) return Entry(env, std::get<TreeEntry>(item));
        // Electron allows no buffer over memory that is not its own.
        return Napi::Buffer<char>::Copy(env, data->data(), data->size());
      });
    };
  });
}

Napi::Value NewWriter(Info info) {
  const WriterRules rules{static_cast<uint32_t>(LongOf(info[1])),
                          static_cast<uint32_t>(LongOf(info[2])),
                          static_cast<uint32_t>(LongOf(info[3])), LongOf(info[4])};
  return Hold<TreeWriter>(info.Env(), IntOf(info[0]), rules);
}

Napi::Value WriteBatch(Info info) {
  using Piece = pair<off_t, std::string_view>;
  std::vector<std::variant<TreeEntry, Piece>> steps;
  int64_t bytes = 0;
  ForEach(info[1], [&](const Napi::Object& step) {
    if (!step.Has("data")) return steps.push_back(EntryOf(step));
    const auto data = step.Get("data").As<Napi::Buffer<char>>();
    steps.push_back(Piece{LongOf(step["offset"]), {data.Data(), data.Length()}});
    bytes += data.Length();
  });
  return Async(info, [writer = Held<TreeWriter>(info[0]), steps = std::move(steps), bytes,
                      job = JobOf(info[2])] {
    writer->RequireRoom(bytes);
    for (const auto& step : steps) {
      if (const auto* piece = std::get_if<Piece>(&step)) {
        writer->Write(piece->first, piece->second);
      } else {
        writer->Add(std::get<TreeEntry>(step), job);
      }
    }
    return Nothing();
  });
}

Napi::Value FinishWriter(Info info) {
  return Async(info, [writer = Held<TreeWriter>(info[0]), job = JobOf(info[1])] {
    return Numbers({{"withoutAttributes", writer->Finish(job)}});
  });
}

}  // namespace

void AddStorageFunctions(Napi::Object exports) {
  const std::map<const char*, Napi::Value (*)(Info)> functions{{"release", Release},
                                                               {"newAccounting", NewAccounting},
                                                               {"addToAccounting", AddToAccounting},
                                                               {"sumAccounting", SumAccounting},
                                                               {"findZeros", Find},
                                                               {"punchZeros", Punch},
                                                               {"fingerprint", Fingerprints},
                                                               {"compare", Compare},
                                                               {"newReader", NewReader},
                                                               {"readBatch", ReadBatch},
                                                               {"newWriter", NewWriter},
                                                               {"writeBatch", WriteBatch},
                                                               {"finishWriter", FinishWriter}};
  for (const auto& [name, function] : functions) {
    exports.Set(name, Napi::Function::New(exports.Env(), function, name));
  }
}
