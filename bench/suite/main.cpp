// trihop-bench: the workloads of `trihop compare`, under Google Benchmark.
#include <fmt/core.h>

#include <algorithm>

#include "bench/results/statistics.hpp"
#include "bench/run/disturbances.hpp"
#include "bench/run/machine.hpp"
#include "bench/run/plan.hpp"
#include "bench/suite/reporter.hpp"
#include "os/inherited.hpp"
#include "trihop/error.hpp"

namespace trihop::bench {
namespace {

/// Most of a start's round is untimed, so the library's minimum time would take minutes to fill.
constexpr int starts = 50;

std::vector<Selection> selections(const Machine& machine) {
  std::vector<Selection> all{
      {.workloads = {"parcel"}, .sizes = {"0", "64", "4K", "64K"}},
      {.workloads = {"call"}, .sizes = {"0", "64", "1K", "4K", "64K", "1M"}},
      {.workloads = {"oneway"}, .sizes = {"64", "4K"}},
      {.workloads = {"blob", "blob-remap", "blob-fresh"}, .sizes = {"4K", "1M", "64M"}},
      {.workloads = {"nested", "pass-object", "pass-fd", "connect"}},
      {.workloads = {"start-cold", "start-pooled", "start-warm", "start-running", "bind-cold",
                     "bind-pooled"}},
  };
  for (Selection& selection : all) {
    selection.placements = {"same", "cross", "free"};
    if (machine.cpus < 2) selection.placements = {"same", "free"};
  }
  return all;
}

/// Runs whole rounds until there are as many operations as the library asked for. It is told of
/// exactly that many, at the mean time of all, since it requires the same number in each
/// repetition.
void run_cell(benchmark::State& state, const Cell& cell, Conditions conditions) {
  if (cell.workload.kind == Workload::Kind::start) conditions.budget.samples = starts;
  const auto wanted = static_cast<double>(state.max_iterations);
  state.KeepRunningBatch(state.max_iterations);
  std::vector<Round> rounds;
  try {
    for (double done = 0; done < wanted; done += rounds.back().operations) {
      rounds.push_back(run_round(cell, conditions));
    }
  } catch (const Error& error) {
    state.SkipWithError(error.what());
    return;
  }
  const std::vector<Row> rows = summarise({}, rounds);
  const Row& total = rows.front();
  state.SetIterationTime(total.mean * wanted / 1e9);
  state.KeepRunning();  // Tells the library that the loop has ended.
  state.counters["p50"] = total.p50;
  state.counters["p99"] = total.p99;
  state.counters["p999"] = total.p999;
  state.counters["max"] = total.max;
  state.counters["switches"] = total.context_switches.value_or(0);
  state.counters[cpu_counter] = total.cpu.value_or(0);
  for (const Row& phase : std::span(rows).subspan(1)) state.counters[phase.phase] = phase.p50;
}

void register_all(const Machine& machine) {
  benchmark::AddCustomContext("kernel", machine.kernel);
  benchmark::AddCustomContext("arch", machine.arch);
  benchmark::AddCustomContext("mode", machine.mode);
  benchmark::AddCustomContext("meaning", heading(machine));
  benchmark::AddCustomContext("clock_source", machine.clock_source);
  benchmark::AddCustomContext("clock_cost", fmt::format("{:.1f}", machine.clock_cost));
  benchmark::AddCustomContext("trihop_build_type", machine.build_type);

  const Conditions conditions{usual_effort(machine).budget, machine.clock_cost};
  const std::string label = machine.mode == "counted"    ? "counted: 1 ns is 1 instruction"
                            : machine.mode == "emulated" ? "emulated"
                                                         : "";
  std::map<std::string, std::string> context;
  for (Selection& selection : selections(machine)) {
    // Only the filter says what is wanted, so nothing that can run is left out.
    for (const Contender& contender : all_contenders()) {
      selection.transports.push_back(contender.name);
    }
    const Plan plan = make_plan(selection, machine);
    for (const Skipped& each : plan.skipped) context["skipped " + each.transport] = each.reason;
    for (const Cell& cell : plan.cells) {
      if (!cell.contender.note.empty())
        context["note " + cell.contender.name] = cell.contender.note;
      const std::string name = fmt::format("{}/{}/{}/{}", cell.workload.name, cell.contender.name,
                                           name_of(cell.placement), cell.size);
      auto* entry = benchmark::RegisterBenchmark(name.c_str(), [=](benchmark::State& state) {
        state.SetLabel(label);
        run_cell(state, cell, conditions);
      });
      entry->UseManualTime();
      if (cell.workload.kind == Workload::Kind::start) entry->Iterations(starts);
    }
  }
  for (const auto& [key, text] : context) benchmark::AddCustomContext(key, text);
}

void print_help() {
  benchmark::PrintDefaultHelp();
  std::puts(
      "\nNames are WORKLOAD/TRANSPORT/PLACEMENT/SIZE. CPU is that of all processes together.\n"
      "Example:\n  trihop-bench --benchmark_filter='^call/(shm|socket)/cross/64/'");
}

int run(int argc, char** argv) {
  const auto to_file = file_reporter({argv, argv + argc});
  for (const std::string_view word : std::span(argv, argc)) {
    if (!word.starts_with("--benchmark_repetitions=-")) continue;
    std::fputs("trihop-bench: --benchmark_repetitions cannot be negative; give 1 or more\n",
               stderr);
    return 2;
  }
  benchmark::Initialize(&argc, argv, print_help);
  if (benchmark::ReportUnrecognizedArguments(argc, argv)) return 2;
  const Machine machine = this_machine();
  register_all(machine);

  RoundReporter display(*benchmark::CreateDefaultDisplayReporter());
  std::optional<RoundReporter> file;
  if (to_file) file.emplace(*to_file);
  DisturbanceWatch watch(allowed_cpus());
  watch.look_for_load();
  const std::size_t matched = benchmark::RunSpecifiedBenchmarks(&display, file ? &*file : nullptr);
  benchmark::Shutdown();
  if (display.saw_runs() && machine.mode != "counted") {
    for (const std::string& each : watch.found()) {
      fmt::print(stderr, "trihop-bench: disturbed: {}\n", each);
    }
  }
  if (matched == 0) {
    std::fputs(
        "trihop-bench: --benchmark_list_tests gives the names; `trihop doctor` says which "
        "transports this machine lacks\n",
        stderr);
    return 2;
  }
  return display.saw_error() ? 1 : 0;
}

}  // namespace
}  // namespace trihop::bench

int main(int argc, char** argv) {
  trihop::os::InheritedState::reset();
  try {
    return trihop::bench::run(argc, argv);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "trihop-bench: %s\n", error.what());
    return 1;
  }
}
