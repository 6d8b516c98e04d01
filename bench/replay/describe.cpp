#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <set>

#include "bench/replay/traffic.hpp"
#include "bench/results/statistics.hpp"

namespace trihop::bench::replay {
namespace {

std::string distribution(std::vector<double> values) {
  if (values.empty()) return "null";
  std::ranges::sort(values);
  const auto at = [&](double percent) { return percentile(values, percent); };
  return fmt::format(
      R"({{"samples": {}, "min": {}, "p10": {}, "p50": {}, "p90": {}, "p99": {}, "max": {}}})",
      values.size(), at(0), at(10), at(50), at(90), at(99), at(100));
}

}  // namespace

std::string describe(const Traffic& traffic) {
  using Two = std::pair<std::uint32_t, std::uint32_t>;
  struct History {
    double calls = 0;
    std::chrono::nanoseconds last{};
  };
  std::map<Two, History> pairs;
  std::set<Two> threads;
  std::set<Two> objects;
  std::vector<double> sizes;
  std::vector<double> reply_sizes;
  std::vector<double> gaps;
  std::size_t oneway = 0;
  std::size_t answered = 0;
  std::size_t nested = 0;
  for (const Call& call : traffic.calls) {
    History& history = pairs[{call.client, call.server}];
    if (history.calls++ > 0) {
      gaps.push_back(std::chrono::duration<double, std::micro>(call.time - history.last).count());
    }
    history.last = call.time;
    if (call.parent == none) threads.emplace(call.client, call.thread);
    objects.emplace(call.server, call.object);
    if (call.size != none) sizes.push_back(call.size);
    if (call.reply_size != none) reply_sizes.push_back(call.reply_size);
    oneway += call.oneway ? 1 : 0;
    answered += call.answered ? 1 : 0;
    nested += call.parent != none ? 1 : 0;
  }
  std::vector<double> calls_per_pair;
  calls_per_pair.reserve(pairs.size());
  for (const auto& [ends, history] : pairs) calls_per_pair.push_back(history.calls);

  return fmt::format(R"({{
  "calls": {},
  "oneway": {},
  "answered": {},
  "nested": {},
  "processes": {},
  "pairs": {},
  "threads": {},
  "objects": {},
  "seconds": {},
  "size": {},
  "reply_size": {},
  "gap_us": {},
  "calls_per_pair": {}
}}
)",
                     traffic.calls.size() - oneway, oneway, answered, nested,
                     traffic.processes.size(), pairs.size(), threads.size(), objects.size(),
                     std::chrono::duration<double>(traffic.length()).count(),
                     distribution(std::move(sizes)), distribution(std::move(reply_sizes)),
                     distribution(std::move(gaps)), distribution(std::move(calls_per_pair)));
}

}  // namespace trihop::bench::replay
