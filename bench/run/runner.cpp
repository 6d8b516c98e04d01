#include "bench/run/runner.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <set>

#include "bench/harness/child.hpp"
#include "bench/results/csv.hpp"
#include "bench/results/statistics.hpp"
#include "bench/run/disturbances.hpp"
#include "bench/run/machine.hpp"
#include "ebpf/profile/profiler.hpp"
#include "trihop/error.hpp"

namespace trihop::bench {
namespace {

using namespace std::chrono_literals;

std::string describe(const Cell& cell) {
  const bool sized = cell.workload.has_size();
  return fmt::format("{}, {}{}", cell.workload.name, sized ? format_size(cell.size) + ", " : "",
                     name_of(cell.placement));
}

/// On a terminal, one line that names the stage and the cell. Elsewhere a line for each stage, or
/// if `terse`, one for all.
class Progress {
 public:
  Progress(const Machine& machine, bool terse)
      : terse_(terse), where_(machine.kernel + ", " + machine.mode) {
    if (terse_ && !terminal_) fmt::print(stderr, "trihop: {}: measuring\n", where_);
  }
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  ~Progress() {
    if (terminal_) std::fputs("\r\033[K", stderr);
  }

  void stage(std::string name) {
    stage_ = std::move(name);
    if (!terminal_ && !terse_) fmt::print(stderr, "trihop: {}: {}\n", where_, stage_);
  }
  void step(const Cell& cell) const {
    if (!terminal_) return;
    fmt::print(stderr, "\r\033[Ktrihop: {}: {}, {}", stage_, describe(cell), cell.contender.name);
  }

 private:
  bool terminal_ = ::isatty(STDERR_FILENO) != 0;
  bool terse_;
  std::string where_;
  std::string stage_;
};

class Runner {
 public:
  Runner(const Plan& plan, const Request& request, const Machine& machine)
      : request_(&request),
        machine_(&machine),
        progress_(machine, request.selection.is_plain()),
        watch_(allowed_cpus()) {
    const Selection& selection = request.selection;
    brief_ = selection.is_plain() && selection.rounds == 0 && selection.round_ms == 0;
    const Effort usual = brief_ ? brief_effort(machine) : usual_effort(machine);
    rounds_ = selection.rounds != 0 ? selection.rounds : usual.rounds;
    conditions_ = {usual.budget, machine.clock_cost, selection.binder_device, selection.input};
    if (selection.round_ms != 0) conditions_.budget = {selection.round_ms * 1ms};
    if (selection.round_ms * 1ms > 2s) {
      conditions_.traffic_time = selection.round_ms * 1ms;
    } else if (selection.is_plain() && !counted()) {
      conditions_.traffic_time = 600ms;  // A counted guest skips the pauses, so it plays it all.
    }
    for (const Cell& cell : plan.cells) entries_.push_back({&cell});
    findings_.run.machines = {machine};
    findings_.run.skipped = plan.skipped;
    for (const std::string& name : plan.crowded_spinners) {
      disturb("too few CPUs: " + name +
              " spun on one that it shared, which measures the time slice");
    }
  }

  Findings run() && {
    time_rounds();
    if (request_->profiles != Profiles::none) profile();
    for (const Entry& entry : entries_) summarise_entry(entry);
    return std::move(findings_);
  }

 private:
  struct Entry {
    const Cell* cell;
    std::vector<Spool::Ticket> rounds{};
    bool dropped = false;
  };

  [[nodiscard]] bool counted() const { return machine_->mode == "counted"; }
  void disturb(const std::string& what) { findings_.run.machines[0].disturbances.push_back(what); }

  /// The long rounds are made less often.
  [[nodiscard]] std::size_t rounds_for(const Cell& cell) const {
    if (cell.workload.kind == Workload::Kind::idle) return 1;
    if (cell.workload.kind != Workload::Kind::traffic || !brief_) return rounds_;
    return cell.contender.kind == Contender::Kind::floor ? 1 : 3;
  }

  /// A plain run's headline needs more than the handful of starts that fit into a brief round.
  [[nodiscard]] Conditions conditions_for(const Cell& cell) const {
    Conditions conditions = conditions_;
    if (brief_ && cell.workload.name == "start-cold") conditions.budget.time *= 3;
    return conditions;
  }

  void time_rounds() {
    // A slow machine makes fewer rounds of a plain run.
    constexpr auto allowance = 25s;
    const os::Instant start = os::Clock::now();
    for (std::size_t round = 0; round < rounds_; ++round) {
      if (brief_ && round >= 2 && (os::Clock::now() - start) / round * (round + 1) > allowance) {
        break;
      }
      if (!counted()) watch_.look_for_load();
      time_round(round);
    }
    if (counted()) return;  // Nothing outside changes a count.
    watch_.look_for_load();
    for (const std::string& each : watch_.found()) disturb(each);
  }

  void time_round(std::size_t round) {
    progress_.stage(fmt::format("round {} of {}{}", round + 1, brief_ ? "at most " : "", rounds_));
    // Forwards and backwards in turn, so that no cell always runs in the wake of the same other.
    for (std::size_t step = 0; step < entries_.size(); ++step) {
      Entry& entry = entries_[round % 2 == 0 ? step : entries_.size() - 1 - step];
      const Cell& cell = *entry.cell;
      if (entry.dropped || round >= rounds_for(cell)) continue;
      progress_.step(cell);
      try {
        entry.rounds.push_back(spool_.put(run_round(cell, conditions_for(cell))));
      } catch (const Error& error) {
        drop(entry, error);
      }
    }
  }

  void drop(Entry& entry, const Error& error) {
    const Cell& cell = *entry.cell;
    entry.dropped = true;
    std::string reason = error.what();
    if (error.status() != Status::unsupported) {
      reason = "failed in " + describe(cell) + ": " + reason;
      findings_.failures.push_back(cell.contender.name + " " + reason);
    }
    findings_.run.skipped.push_back(
        {cell.contender.name, reason, cell.workload.name, machine_->kernel, machine_->mode});
  }

  [[nodiscard]] bool wants_profile(const Cell& cell) const {
    const Contender& contender = cell.contender;
    if (request_->profiles == Profiles::headline) {
      const auto is_binder = [](const Entry& entry) {
        return entry.cell->contender.name == "binder";
      };
      const char* reference = std::ranges::any_of(entries_, is_binder) ? "binder" : "socket";
      return (cell.workload.name == "start-cold" || cell.workload.name == "phone") &&
             (contender.name == reference || contender.name == "handoff" ||
              contender.name == "shm");
    }
    // A peer must be named, since Debian strips the symbols from its library.
    return contender.kind != Contender::Kind::peer || !request_->selection.transports.empty();
  }

  /// Long enough for some hundreds of samples.
  [[nodiscard]] Conditions profile_conditions() const {
    Conditions conditions = conditions_;
    const bool asked_for = request_->profiles == Profiles::all;
    std::chrono::nanoseconds least = asked_for ? 400ms : 200ms;
    if (counted()) least /= 8;
    conditions.budget = {std::max(conditions.budget.time, least), 1 << 22};
    // Traffic leaves the CPUs idle most of the time.
    if (asked_for)
      conditions.traffic_time = std::max<std::chrono::nanoseconds>(conditions.traffic_time, 6s);
    return conditions;
  }

  /// The first cell of each workload and contender, in a pass of its own.
  void profile() {
    progress_.stage("profiling");
    const Conditions conditions = profile_conditions();
    std::set<std::pair<std::string, std::string>> done;
    try {
      // A counted second is a billion instructions, and takes many real ones.
      profile::Profiler profiler = counted()                      ? profile::Profiler(9973)
                                   : machine_->mode == "emulated" ? profile::Profiler(997)
                                                                  : profile::Profiler();
      for (const Entry& entry : entries_) {
        const Cell& cell = *entry.cell;
        if (entry.dropped || !wants_profile(cell)) continue;
        if (!done.emplace(cell.workload.name, cell.contender.name).second) continue;
        progress_.step(cell);
        keep(cell, profiler.run([&] { run_round(cell, conditions); }));
      }
    } catch (const Error& error) {
      findings_.failures.push_back(std::string("profiling failed: ") + error.what());
    }
  }

  void keep(const Cell& cell, const profile::Profile& found) {
    // The page gives these figures in any case.
    if (request_->profiles == Profiles::all && (found.unknown_share() >= 0.02 || found.lost != 0)) {
      fmt::print(stderr,
                 "trihop: in the profile of {} on {}, {:.1f}% of frames are unknown and {} samples "
                 "were lost\n",
                 cell.workload.name, cell.contender.name, 100 * found.unknown_share(), found.lost);
    }
    findings_.run.profiles.push_back({cell.workload.name, cell.contender.name, machine_->kernel,
                                      machine_->mode, describe(cell), found.clock,
                                      found.unknown_share(), found.lost});
    findings_.stacks.push_back({found.on_cpu.folded, found.off_cpu.folded});
  }

  void summarise_entry(const Entry& entry) {
    if (entry.dropped) return;
    const Cell& cell = *entry.cell;
    const Row pattern{.workload = cell.workload.name,
                      .transport = cell.contender.name,
                      .size = cell.size,
                      .placement = std::string(name_of(cell.placement)),
                      .kernel = machine_->kernel,
                      .mode = machine_->mode,
                      .arch = machine_->arch,
                      .unit = counted() ? "instructions" : "ns"};
    std::vector<Round> rounds;
    rounds.reserve(entry.rounds.size());
    for (const Spool::Ticket ticket : entry.rounds) rounds.push_back(spool_.get(ticket));
    for (Row& row : summarise(pattern, rounds)) findings_.run.rows.push_back(std::move(row));
    if (request_->samples) findings_.samples += sample_lines(pattern, rounds);
  }

  const Request* request_;
  const Machine* machine_;
  Progress progress_;
  DisturbanceWatch watch_;
  bool brief_;  // A plain run whose effort the user has not set.
  std::size_t rounds_;
  Conditions conditions_;
  Spool spool_;
  std::vector<Entry> entries_;
  Findings findings_;
};

}  // namespace

Findings run_plan(const Plan& plan, const Request& request, const Machine& machine) {
  return Runner(plan, request, machine).run();
}

}  // namespace trihop::bench
