#include "ebpf/trace/analysis/summary.hpp"

#include <algorithm>

namespace trihop::trace {
namespace {

void add_times(Latency& latency, const Split& times) {
  latency.total.add(times.total);
  latency.switches += times.switches;
  latency.migrations += times.migrations;
  if (!times.whole) return;
  for (const Part part : parts) latency.part[part].add(times.time[part]);
}

void add_completed(Summary& summary, const Call& call, const Split& times) {
  ++(call.oneway ? summary.oneway : summary.calls);
  if (call.outcome == Outcome::error_reply) ++summary.error_replies;
  if (!times.whole) ++summary.unsplit;
  if (call.oneway && !times.whole) return;  // Its handler's end was not seen, so it has no total.
  add_times(call.oneway ? summary.oneway_latency : summary.call_latency, times);

  const Method method{call.source, call.code.value_or(0), call.oneway, call.server.process};
  if (summary.methods.size() == Summary::max_methods && !summary.methods.contains(method)) {
    ++summary.calls_of_other_methods;
    return;
  }
  MethodTimes& row = summary.methods[method];
  row.total.add(times.total);
  if (times.whole) row.hop.add(call.received.time - call.begun.time);
}

}  // namespace

Summary::Summary(std::size_t timeline_calls) : max_timeline(timeline_calls) {
  // Takes the page faults now, and not from the traced programs' CPU time.
  first.reserve(max_timeline);
  first.resize(std::min<std::size_t>(max_timeline, 10'000));
  first.clear();
}

void Summary::add(const Call& call) {
  const Split times = split(call);
  ++seen;
  if (first.size() < max_timeline) first.push_back({seen, call, times});

  if (call.outcome == Outcome::unmatched) {
    ++unmatched;
    return;
  }
  if (is_failure(call.outcome)) {
    ++failed;
    ++failures[call.outcome];
  } else {
    add_completed(*this, call, times);
  }

  if (slowest.size() == max_slowest) {
    if (times.total <= slowest.back().split.total) return;
    slowest.pop_back();
  }
  const auto place = std::ranges::find_if(
      slowest, [&](const Numbered& other) { return other.split.total < times.total; });
  slowest.insert(place, {seen, call, times});
}

void Summary::add_dropped(std::uint64_t events) {
  dropped += events;
  if (dropped == 0) return;
  const std::uint64_t doubtful = failures[Outcome::caller_died];
  failures.erase(Outcome::caller_died);
  failed -= doubtful;
  unmatched += doubtful;
  const auto died = [](const Numbered& entry) {
    return entry.call.outcome == Outcome::caller_died;
  };
  std::erase_if(slowest, died);
  for (Numbered& entry : first) {
    if (!died(entry)) continue;
    entry.call.outcome = Outcome::unmatched;
    entry.call.done = {};
    entry.split = split(entry.call);
  }
}

std::vector<const Numbered*> Summary::timeline() const {
  std::vector<const Numbered*> shown;
  shown.reserve(first.size() + slowest.size());
  for (const Numbered& entry : first) shown.push_back(&entry);
  for (const Numbered& entry : slowest) {
    if (entry.number > first.size()) shown.push_back(&entry);
  }
  return shown;
}

}  // namespace trihop::trace
