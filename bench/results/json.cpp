#include "bench/results/json.hpp"

#include <nlohmann/json.hpp>

#include "os/file.hpp"
#include "trihop/error.hpp"

namespace trihop::bench {
namespace {

// Unordered, since the ordered kind takes quadratic time over an object with many keys.
using Json = nlohmann::json;

constexpr int schema = 1;
constexpr std::size_t largest_file = 64 << 20;
constexpr int deepest_nesting = 32;
constexpr double largest_number = 1e18;

[[noreturn]] void refuse(const std::string& why) { throw Error(Status::bad_value, why); }

// Each structure lists its fields once, for both directions. `need` marks what a file must have.
void fields(auto& io, Machine& machine) {
  io.need("kernel", machine.kernel);
  io.need("mode", machine.mode);
  io("cpu", machine.cpu);
  io("cpus", machine.cpus);
  io("clock_source", machine.clock_source);
  io("clock_cost", machine.clock_cost);
  io("build_type", machine.build_type);
  io("compiler", machine.compiler);
  io("arch", machine.arch);
  io("disturbances", machine.disturbances);
}

void fields(auto& io, Percentile& point) {
  io.need("percent", point.percent);
  io.need("value", point.value);
}

void fields(auto& io, Peak& peak) {
  io.need("share", peak.share);
  io.need("p50", peak.p50);
}

void fields(auto& io, Pair& pair) {
  io("client", pair.client);
  io("server", pair.server);
  io("transactions", pair.transactions);
  io("p50", pair.p50);
  io("sum", pair.sum);
}

void fields(auto& io, Row& row) {
  io.need("workload", row.workload);
  io("phase", row.phase);
  io.need("transport", row.transport);
  io("size", row.size);
  io("placement", row.placement);
  io("kernel", row.kernel);
  io.need("mode", row.mode);
  io("arch", row.arch);
  io("unit", row.unit);
  io("samples", row.samples);
  io.need("p50", row.p50);
  io("p99", row.p99);
  io("p999", row.p999);
  io("max", row.max);
  io("mean", row.mean);
  io("curve", row.curve);
  io("rounds", row.rounds);
  io("spread", row.spread);
  io.unless_empty("peaks", row.peaks);
  io("cpu", row.cpu);
  io("context_switches", row.context_switches);
  io("counters", row.counters);
  io.unless_empty("pairs", row.pairs);
}

void fields(auto& io, Skipped& skipped) {
  io.need("transport", skipped.transport);
  io("reason", skipped.reason);
  io("workload", skipped.workload);
  io("kernel", skipped.kernel);
  io("mode", skipped.mode);
}

void fields(auto& io, Profiled& profile) {
  io("workload", profile.workload);
  io("transport", profile.transport);
  io("kernel", profile.kernel);
  io("mode", profile.mode);
  io("caption", profile.caption);
  io("clock", profile.clock);
  io("unknown_share", profile.unknown_share);
  io("lost", profile.lost);
  io("subfolder", profile.subfolder);
}

void fields(auto& io, Run& run) {
  io("command", run.command);
  io("date", run.date);
  io("machines", run.machines);
  io.need("rows", run.rows);
  io("skipped", run.skipped);
  io.unless_empty("profiles", run.profiles);
  io.unless_empty("notes", run.notes);
}

using Counters = std::map<std::string, double>;
template <class T>
concept List = std::same_as<T, std::vector<typename T::value_type>>;

struct Encoder {
  Json object = Json::object();

  template <class T>
  static Json encode(T& value) {
    if constexpr (std::same_as<T, double>) {
      return rounded(value);
    } else if constexpr (std::integral<T> || std::same_as<T, std::string>) {
      return value;
    } else if constexpr (List<T>) {
      Json list = Json::array();
      for (auto& item : value) list.push_back(encode(item));
      return list;
    } else {
      Encoder members;
      if constexpr (std::same_as<T, Counters>) {
        for (auto& [name, count] : value) members(name, count);
      } else {
        fields(members, value);
      }
      return std::move(members.object);
    }
  }

  void operator()(const std::string& name, auto& value) { object[name] = encode(value); }
  void operator()(const std::string& name, std::optional<double>& value) {
    if (value) (*this)(name, *value);
  }
  void need(const std::string& name, auto& value) { (*this)(name, value); }
  void unless_empty(const std::string& name, auto& list) {
    if (!list.empty()) (*this)(name, list);
  }
};

struct Decoder {
  const Json* object;
  std::string prefix;

  template <class T>
  static void decode(const Json& json, const std::string& path, T& value) {
    const auto expect = [&](bool holds, const char* what) {
      if (!holds) refuse((path.empty() ? "the text" : path) + " must be " + what);
    };
    if constexpr (std::same_as<T, std::optional<double>>) {
      decode(json, path, value.emplace());
    } else if constexpr (std::same_as<T, std::string>) {
      expect(json.is_string(), "a string");
      value = json.get<std::string>();
    } else if constexpr (std::integral<T>) {
      expect(json.is_number_unsigned() && std::in_range<T>(json.get<std::uint64_t>()),
             "a whole number, not negative");
      value = json.get<T>();
    } else if constexpr (std::same_as<T, double>) {
      expect(json.is_number() && std::abs(json.get<double>()) <= largest_number, "a number");
      value = json.get<double>();
    } else if constexpr (List<T>) {
      expect(json.is_array(), "a list");
      for (const Json& item : json) {
        const std::string place = path + "[" + std::to_string(value.size()) + "]";
        decode(item, place, value.emplace_back());
      }
    } else {
      expect(json.is_object(), "an object");
      Decoder members{&json, path.empty() ? "" : path + "."};
      if constexpr (std::same_as<T, Counters>) {
        for (auto at = json.begin(); at != json.end(); ++at) members(at.key(), value[at.key()]);
      } else {
        fields(members, value);
      }
    }
  }

  bool operator()(const std::string& name, auto& value) const {
    const auto found = object->find(name);
    if (found == object->end() || found->is_null()) return false;
    decode(*found, prefix + name, value);
    return true;
  }
  void need(const std::string& name, auto& value) const {
    if (!(*this)(name, value)) refuse(prefix + name + " is missing");
  }
  void unless_empty(const std::string& name, auto& list) const { (*this)(name, list); }
};

/// Runs before the parser, which would spend much memory on a file of nothing but brackets.
void check_depth(std::string_view text) {
  int depth = 0;
  bool quoted = false;
  for (std::size_t at = 0; at < text.size(); ++at) {
    const char letter = text[at];
    if (letter == '\\') ++at;
    if (letter == '"') quoted = !quoted;
    if (quoted) continue;
    if (letter == ']' || letter == '}') --depth;
    if ((letter == '[' || letter == '{') && ++depth > deepest_nesting) {
      refuse("it is nested more than " + std::to_string(deepest_nesting) + " deep");
    }
  }
}

Json parse(std::string_view text) {
  check_depth(text);
  try {
    return Json::parse(text);
  } catch (const Json::exception& error) {
    const std::string_view message = error.what();  // After the library's own code for it.
    refuse("it is not JSON: " + std::string(message.substr(message.find(' ') + 1, 200)));
  }
}

std::string dump(const Json& json) {
  return json.dump(-1, ' ', false, Json::error_handler_t::replace);
}

}  // namespace

std::string to_json(const Run& run) {
  Run copy = run;
  const Json json = Encoder::encode(copy);
  // A line for each row, so that grep and diff are of use.
  std::string text = "{\"schema\": " + std::to_string(schema);
  for (auto member = json.begin(); member != json.end(); ++member) {
    text += ",\n \"" + member.key() + "\": ";
    if (!member->is_array() || member->empty()) {
      text += dump(*member);
      continue;
    }
    const char* separator = "[\n  ";
    for (const Json& item : *member) text += std::exchange(separator, ",\n  ") + dump(item);
    text += "]";
  }
  return text + "}\n";
}

Run parse_results(std::string_view text) {
  const Json json = parse(text);
  if (!json.is_object() || !json.contains("schema")) {
    refuse("it has no \"schema\"; give a results.json that `trihop compare` wrote");
  }
  int version = 0;
  Decoder{&json, ""}.need("schema", version);
  if (version != schema) {
    refuse("it has schema " + std::to_string(version) + ", and this trihop reads schema " +
           std::to_string(schema) + "; use the release that wrote it");
  }
  Run run;
  Decoder::decode(json, "", run);
  for (std::size_t index = 0; index < run.rows.size(); ++index) {
    if (run.rows[index].p50 < 0) refuse("rows[" + std::to_string(index) + "].p50 is negative");
  }
  return run;
}

Run read_results(const std::filesystem::path& path) {
  std::error_code ignored;
  const auto file = std::filesystem::is_directory(path, ignored) ? path / "results.json" : path;
  std::string text;
  try {
    text = os::read_file(file, largest_file);
  } catch (const Error& error) {
    refuse(error.what());
  }
  try {
    return parse_results(text);
  } catch (const Error& error) {
    refuse("cannot use " + file.string() + ": " + printable(error.what()));
  }
}

}  // namespace trihop::bench
