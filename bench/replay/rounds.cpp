#include "bench/replay/rounds.hpp"

#include <algorithm>
#include <csignal>
#include <map>

#include "bench/harness/proc.hpp"
#include "bench/harness/sampler.hpp"
#include "bench/replay/codes.hpp"
#include "bench/replay/phone.hpp"
#include "bench/replay/player.hpp"
#include "bench/replay/registry.hpp"

namespace trihop::bench::replay {
namespace {

using namespace std::chrono_literals;

/// The silence before and after the timed calls. In it a transport finishes what it has put off,
/// so the preparation's leftovers are not measured, and those of the calls are.
constexpr auto silence = 30ms;

Direction direct(const Trial& trial, const Script& script, bool first_contact) {
  Direction direction{.first_contact = first_contact, .period = script.traffic.length() + silence};
  if (trial.transport != floor_name) {
    direction.options = {.transport = trial.transport, .context = trial.context};
  }
  if (!first_contact) {
    const std::size_t most = (codes::last - codes::first_empty) / script.cues.size() - 1;
    direction.passes = std::clamp<std::size_t>(trial.budget.time / direction.period, 1, most);
  }
  return direction;
}

/// Starts the stand-ins and leads them through the steps. Its process also serves the registry.
class Director {
 public:
  Director(const Script& script, const Direction& direction, const Stage& stage)
      : script_(script), direction_(direction), stage_(stage) {}
  Director(const Director&) = delete;
  Director& operator=(const Director&) = delete;
  ~Director() {
    for (const os::Process& process : processes_) process.signal(SIGKILL);
  }

  void prepare() {
    // Before the runtime, whose threads and descriptors they would only have to get rid of.
    for (std::uint32_t index = 0; index < script_.roles.size(); ++index) {
      processes_.push_back(
          os::Process::fork([&]() -> int { stand_in(script_, index, direction_, stage_); }));
    }
    make_room_for_descriptors();
    const auto registry = std::make_shared<Registry>(script_);
    if (direction_.options) runtime_.emplace(*direction_.options).set_context_object(registry);
    run(Step::enrol, processes_.size());
    if (direction_.first_contact) registry->wake_servers();
    run(Step::meet, processes_.size() + script_.threads);
    if (!direction_.first_contact) run(Step::rehearse, script_.threads + script_.oneway);
  }

  /// Returns the time at which the first call was due, and leaves the costs in `round`.
  os::Instant play(Round& round) {
    const double descriptors_before = descriptors();
    const os::Instant before_rest = os::Clock::now();
    run(Step::rest, processes_.size());
    // That showed how long this machine takes to wake threads. All must be asleep again in time.
    const auto to_wake = (os::Clock::now() - before_rest) / std::ssize(processes_);
    const auto sleepers = std::ssize(processes_) + static_cast<std::ptrdiff_t>(script_.threads);
    const os::Instant origin = os::Clock::now() + silence + 3 * sleepers * to_wake;

    stage_.begin(Step::play, script_.threads + direction_.passes * script_.oneway, origin);
    const Cost start = Cost::so_far();
    stage_.await_end(processes_);
    sleep_until(os::Clock::now() + silence);
    const Cost own = Cost::so_far() - start;
    run(Step::report, processes_.size());

    round.usage = own.usage;
    double page_faults = own.page_faults;
    for (const Cost& cost : stage_.costs.items()) {
      round.usage += cost.usage;
      page_faults += cost.page_faults;
    }
    round.counters["page_faults"] = page_faults / static_cast<double>(direction_.passes);
    round.counters["new_descriptors"] = descriptors() - descriptors_before;
    return origin;
  }

 private:
  void run(Step step, std::size_t arrivals) {
    stage_.begin(step, arrivals, os::Clock::now());
    stage_.await_end(processes_);
  }

  [[nodiscard]] double descriptors() const {
    std::size_t count = 0;
    for (const os::Process& process : processes_) count += proc::descriptors(process.pid());
    return static_cast<double>(count);
  }

  const Script& script_;
  const Direction& direction_;
  const Stage& stage_;
  std::vector<os::Process> processes_;
  std::optional<Runtime> runtime_;
};

/// A name for each process, with its pid where the name alone would not do.
std::vector<std::string> labels(const std::vector<Process>& processes) {
  std::map<std::string_view, int> uses;
  for (const Process& process : processes) ++uses[process.name];
  std::vector<std::string> result;
  for (const auto& [name, pid] : processes) {
    const std::string number = "pid " + std::to_string(pid);
    result.push_back(name.empty() ? number : name);
    if (!name.empty() && uses[name] > 1) result.back() += " (" + number + ")";
  }
  return result;
}

void collect_samples(Round& round, const Script& script, const Direction& direction,
                     std::span<const Stamp> stamps, os::Instant origin, double clock_cost) {
  if (direction.options) {
    const std::vector<std::string> names = labels(script.traffic.processes);
    for (const Script::Pair& pair : script.pairs) {
      round.pairs.push_back({names[pair.client], names[pair.server], {}});
    }
  }
  Round::Phase oneway{"oneway", {}};
  Round::Phase first{"first", {}};
  Round::Phase lateness{"lateness", {}};
  const std::size_t calls = script.cues.size();
  for (std::size_t pass = 1; pass <= direction.passes; ++pass, origin += direction.period) {
    // A pair's first call in the trace may be overtaken, if it is nested or late.
    std::vector<Stamp> earliest(script.pairs.size(), {os::never, os::never});
    for (std::size_t index = 0; index < calls; ++index) {
      const Call& call = script.traffic.calls[index];
      const std::uint32_t pair = script.cues[index].pair;
      const Stamp& stamp = stamps[pass * calls + index];
      const double took = std::max(nanoseconds(stamp.done - stamp.sent) - clock_cost, 0.0);
      (call.oneway ? oneway.samples : round.total()).push_back(took);
      if (direction.options) round.pairs[pair].samples.push_back(took);
      if (stamp.sent < earliest[pair].sent) earliest[pair] = stamp;
      if (call.parent != none) continue;
      lateness.samples.push_back(nanoseconds(stamp.sent - (origin + call.time)));
    }
    if (!direction.first_contact) continue;
    for (const auto& [sent, done] : earliest) {
      first.samples.push_back(std::max(nanoseconds(done - sent) - clock_cost, 0.0));
    }
  }
  for (Round::Phase* phase : {&oneway, &first, &lateness}) {
    if (!phase->samples.empty()) round.phases.push_back(std::move(*phase));
  }
  round.operations = static_cast<double>(direction.passes * calls);
  round.counters["calls"] = static_cast<double>(calls - script.oneway);
  round.counters["oneway"] = static_cast<double>(script.oneway);
}

Round play(const Trial& trial, Job job) {
  if (trial.seats.client == trial.seats.server) pin(trial.seats.client);
  allow_all_descriptors();
  const Script script(std::move(job.traffic));
  const Direction direction = direct(trial, script, job.first_contact);
  const Stage stage(script, direction.passes);
  Director director(script, direction, stage);
  director.prepare();
  Round round;
  const os::Instant origin = director.play(round);
  collect_samples(round, script, direction, stage.stamps.items(), origin, trial.clock_cost);
  return round;
}

Traffic phone_within(const Budget& budget) {
  Traffic traffic = phone_traffic();
  if (budget.time == 0ns) return traffic;
  std::erase_if(traffic.calls, [&](const Call& call) { return call.time > budget.time; });
  return traffic;
}

}  // namespace

Round traced(const Trial& trial) { return play(trial, unpack(trial.input)); }
Round phone(const Trial& trial) { return play(trial, {phone_within(trial.budget), false}); }
Round phone_cold(const Trial& trial) { return play(trial, {phone_within(trial.budget), true}); }

}  // namespace trihop::bench::replay
