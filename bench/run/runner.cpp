#include "bench/run/runner.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <set>

#include "bench/harness/child.hpp"
#include "bench/results/csv.hpp"
#include "bench/results/statistics.hpp"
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

/// A line for each stage. On a terminal, one line that also names the cell.
class Progress {
 public:
  explicit Progress(const Machine& machine) : where_(machine.kernel + ", " + machine.mode) {}
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  ~Progress() {
    if (terminal_) std::fputs("\r\033[K", stderr);
  }

  void stage(std::string name) {
    stage_ = std::move(name);
    if (!terminal_) fmt::print(stderr, "trihop: {}: {}\n", where_, stage_);
  }
  void step(const Cell& cell) const {
    if (!terminal_) return;
    fmt::print(stderr, "\r\033[Ktrihop: {}: {}, {}", stage_, describe(cell), cell.contender.name);
  }

 private:
  bool terminal_ = ::isatty(STDERR_FILENO) != 0;
  std::string where_;
  std::string stage_;
};

class Runner {
 public:
  Runner(const Plan& plan, const Selection& selection, const Machine& machine)
      : machine_(&machine), named_(!selection.transports.empty()), progress_(machine) {
    const Effort usual = usual_effort(machine);
    rounds_ = selection.rounds != 0 ? selection.rounds : usual.rounds;
    conditions_ = {usual.budget, machine.clock_cost, selection.binder_device, selection.input};
    if (selection.round_ms != 0) conditions_.budget = {selection.round_ms * 1ms};
    if (selection.is_plain() && selection.rounds == 0 && selection.round_ms == 0 &&
        machine.mode != "counted") {
      allowance_ = 30s;  // So that host and guest together take under two minutes.
    }
    for (const Cell& cell : plan.cells) entries_.push_back({&cell});
    findings_.run.machines = {machine};
    findings_.run.skipped = plan.skipped;
  }

  Findings run(const Request& request) && {
    const os::Instant start = os::Clock::now();
    for (std::size_t round = 0; round < rounds_; ++round) {
      if (round >= 2 && (os::Clock::now() - start) / round * (round + 1) > allowance_) break;
      time_round(round);
    }
    if (request.profile) profile();
    for (const Entry& entry : entries_) summarise_entry(entry, request.samples);
    return std::move(findings_);
  }

 private:
  struct Entry {
    const Cell* cell;
    std::vector<Spool::Ticket> rounds{};
    bool dropped = false;
  };

  void time_round(std::size_t round) {
    progress_.stage(
        fmt::format("round {} of {}{}", round + 1, allowance_ < 1h ? "at most " : "", rounds_));
    // Forwards and backwards in turn, so that no cell always runs in the wake of the same other.
    for (std::size_t step = 0; step < entries_.size(); ++step) {
      Entry& entry = entries_[round % 2 == 0 ? step : entries_.size() - 1 - step];
      const Cell& cell = *entry.cell;
      if (entry.dropped || (round > 0 && cell.workload.kind == Workload::Kind::idle)) continue;
      progress_.step(cell);
      try {
        entry.rounds.push_back(spool_.put(run_round(cell, conditions_)));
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

  /// Each contender's first cell, in a pass of its own. A peer must be named, since Debian strips
  /// the symbols from its library.
  void profile() {
    progress_.stage("profiling");
    const bool slow = machine_->mode == "emulated" || machine_->mode == "counted";
    Conditions conditions = conditions_;
    conditions.budget = {std::max<std::chrono::nanoseconds>(conditions.budget.time, 400ms),
                         1 << 22};
    std::set<std::string> done;
    try {
      profile::Profiler profiler = slow ? profile::Profiler(997) : profile::Profiler();
      for (const Entry& entry : entries_) {
        const Cell& cell = *entry.cell;
        if (cell.contender.kind == Contender::Kind::peer && !named_) continue;
        if (entry.dropped || !done.insert(cell.contender.name).second) continue;
        progress_.step(cell);
        const profile::Profile found = profiler.run([&] { run_round(cell, conditions); });
        if (found.unknown_share() >= 0.02 || found.lost != 0) {
          fmt::print(stderr,
                     "trihop: in the profile of {}, {:.1f}% of frames are unknown and {} samples "
                     "were lost\n",
                     cell.contender.name, 100 * found.unknown_share(), found.lost);
        }
        findings_.run.profiles.push_back({cell.workload.name, cell.contender.name, machine_->kernel,
                                          machine_->mode, describe(cell), found.clock,
                                          found.unknown_share(), found.lost});
        findings_.stacks.push_back({found.on_cpu.folded, found.off_cpu.folded});
      }
    } catch (const Error& error) {
      findings_.failures.push_back(std::string("profiling failed: ") + error.what());
    }
  }

  void summarise_entry(const Entry& entry, bool with_samples) {
    if (entry.dropped) return;
    const Cell& cell = *entry.cell;
    const Row pattern{.workload = cell.workload.name,
                      .transport = cell.contender.name,
                      .size = cell.size,
                      .placement = std::string(name_of(cell.placement)),
                      .kernel = machine_->kernel,
                      .mode = machine_->mode,
                      .unit = machine_->mode == "counted" ? "instructions" : "ns"};
    std::vector<Round> rounds;
    rounds.reserve(entry.rounds.size());
    for (const Spool::Ticket ticket : entry.rounds) rounds.push_back(spool_.get(ticket));
    for (Row& row : summarise(pattern, rounds)) findings_.run.rows.push_back(std::move(row));
    if (with_samples) findings_.samples += sample_lines(pattern, rounds);
  }

  const Machine* machine_;
  bool named_;
  Progress progress_;
  std::size_t rounds_;
  std::chrono::nanoseconds allowance_ = std::chrono::nanoseconds::max();
  Conditions conditions_;
  Spool spool_;
  std::vector<Entry> entries_;
  Findings findings_;
};

}  // namespace

Findings run_plan(const Plan& plan, const Request& request, const Machine& machine) {
  return Runner(plan, request.selection, machine).run(request);
}

}  // namespace trihop::bench
