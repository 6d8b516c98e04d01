#pragma once

#include <cstring>
#include <map>
#include <string>
#include <vector>

#include "ebpf/trace/analysis/histogram.hpp"

namespace trihop::trace {

/// The times of completed calls of one kind.
struct Latency {
  Histogram total;
  std::array<Histogram, parts.size()> part;  ///< Of the calls whose both ends were seen.
  std::uint64_t switches = 0;
  std::uint64_t migrations = 0;
};

struct Method {
  trace_source source;
  std::uint32_t code;
  bool oneway;
  TaskName server;
  bool operator<(const Method& other) const {
    if (code != other.code) return code < other.code;
    if (source != other.source) return source < other.source;
    if (oneway != other.oneway) return other.oneway;
    return std::memcmp(server.data(), other.server.data(), server.size()) < 0;
  }
};

struct MethodTimes {
  Histogram total;
  Histogram hop;  ///< From the caller's beginning until the serving thread has the request.
};

struct Numbered {
  std::uint64_t number;  ///< In the order in which calls ended, from 1.
  Call call;
  Split split;
};

/// All that a trace has found, in bounded space.
struct Summary {
  static constexpr std::size_t max_slowest = 10;
  static constexpr std::size_t max_methods = 256;
  static constexpr std::size_t max_notes = 100;

  explicit Summary(std::size_t timeline_calls);
  void add(const Call& call);
  /// After the last call. A thread that ends with a call open looks like a caller that died, and so
  /// does one whose result was lost. So if any event was, those calls become unmatched.
  void add_dropped(std::uint64_t events);
  /// The calls that trace.json shows: the first ones, and the slowest.
  [[nodiscard]] std::vector<const Numbered*> timeline() const;

  std::uint64_t calls = 0;
  std::uint64_t oneway = 0;
  std::uint64_t failed = 0;
  std::uint64_t unmatched = 0;
  std::uint64_t dropped = 0;
  std::uint64_t error_replies = 0;  ///< Among `calls`.
  std::uint64_t unsplit = 0;        ///< Among `calls` and `oneway`.
  std::map<Outcome, std::uint64_t> failures;

  Latency call_latency;
  Latency oneway_latency;
  std::map<Method, MethodTimes> methods;
  std::uint64_t calls_of_other_methods = 0;
  std::vector<Numbered> slowest;  ///< Slowest first.

  std::size_t max_timeline;
  std::vector<Numbered> first;
  std::uint64_t seen = 0;

  std::string kernel;
  std::string mode = "native";  ///< As in results.json.
  std::vector<std::string> notes;
  std::optional<int> command_status;  ///< If there was a command, and it ended by itself.
};

}  // namespace trihop::trace
