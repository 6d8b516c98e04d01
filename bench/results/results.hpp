#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

/// What a run of the benchmark found. The names are those of results.json.
namespace trihop::bench {

/// One kernel in one mode. Rows of different machines are never set against each other.
struct Machine {
  std::string kernel;  ///< As `uname -r` gives it.
  std::string mode;    ///< native, kvm, emulated or counted.
  std::string cpu;
  int cpus = 0;
  std::string clock_source;
  double clock_cost = 0;  ///< Of one reading, in the mode's unit.
  std::string build_type;
  std::string compiler;
  std::string arch;  ///< x86_64 or arm64.
  /// What was seen to disturb its timings, each with the remedy.
  std::vector<std::string> disturbances;
};

struct Percentile {
  double percent;  ///< 0 to 100.
  double value;
};

/// One of two clusters into which a row's samples fall.
struct Peak {
  double share;  ///< Of the samples, from 0 to 1.
  double p50;
};

/// What the transactions from one process to another took, in a workload with many processes.
struct Pair {
  std::string client;
  std::string server;
  std::size_t transactions = 0;  ///< In one round.
  double p50 = 0;
  double sum = 0;  ///< Of one round's transactions; the median of the rounds.
};

/// One measurement. The first seven fields tell it from all others of its run: a workload with a
/// parameter has that in its name, as in `clients-256` or `load-1000`.
struct Row {
  std::string workload;
  std::string phase = "total";
  std::string transport;  ///< Also a floor (`floor-spin`) or a peer (`zeromq`).
  std::size_t size = 0;
  std::string placement;  ///< same, cross or free.
  std::string kernel;
  std::string mode;
  std::string arch;  ///< That of its machine.

  std::string unit = "ns";  ///< Of the percentiles and `cpu`: ns, or instructions when counted.
  std::size_t samples = 0;
  double p50 = 0;
  double p99 = 0;
  double p999 = 0;
  double max = 0;
  double mean = 0;
  std::vector<Percentile> curve;  ///< Rising from 0 to 100, denser in the tail.
  std::vector<double> rounds;     ///< The median of each round.
  double spread = 0;              ///< The range of `rounds`, as a fraction of `p50`.
  std::vector<Peak> peaks;        ///< Two if the samples have two modes, and else none.

  // Per operation, all processes together. Phases other than `total` have neither.
  std::optional<double> cpu;
  std::optional<double> context_switches;

  /// What only some workloads count, such as `per_second` or `missed_deadlines`.
  std::map<std::string, double> counters;
  std::vector<Pair> pairs;  ///< In the same order for every transport.
};

struct Skipped {
  std::string transport;
  std::string reason;    ///< With the remedy.
  std::string workload;  ///< Empty if it was skipped for all.
  std::string kernel;
  std::string mode;

  /// How the reason begins if an optional peer is missing.
  static constexpr std::string_view not_built = "this peer was not built";
  [[nodiscard]] bool was_not_built() const { return reason.starts_with(not_built); }
};

/// Describes TRANSPORT.folded and TRANSPORT.offcpu.folded, which a run has written.
struct Profiled {
  std::string workload;
  std::string transport;
  std::string kernel;  ///< With `mode`, one of the run's machines.
  std::string mode;
  std::string caption;  ///< What was running, such as "call, 64 B, cross".
  std::string clock;    ///< As in `profile::Profile`, like the next two.
  double unknown_share = 0;
  std::uint64_t lost = 0;
  std::string subfolder;  ///< Of the run's folder: WORKLOAD, or KERNEL/WORKLOAD.
};

struct Run {
  std::string command;
  std::string date;  ///< ISO 8601, UTC.
  std::vector<Machine> machines;
  std::vector<Row> rows;
  std::vector<Skipped> skipped;
  std::vector<Profiled> profiles;
  std::vector<std::string> notes;  ///< What a reader of the rows must know, such as an assumption.
};

/// Of a row, a profile, or something that was skipped.
bool ran_on(const auto& item, const Machine& machine) {
  return item.kernel == machine.kernel && item.mode == machine.mode;
}

/// Whether two rows differ in nothing but the transport, so that their ratio means something.
bool comparable(const Row& a, const Row& b);

/// What `row` is set against: binder, or where that did not run a floor, or else `socket`. It may
/// be `row` itself; null if there is none.
const Row* baseline(const Run& run, const Row& row);

/// The range of a row's rounds, as a fraction of its median. The outer fifths are left out, or one
/// disturbed round would hide any change.
double scatter(const Row& row);

/// Such as "6.12.1, emulated: times say nothing about real hardware".
std::string heading(const Machine& machine);

/// Three significant digits and a unit, as in "412 ns" or "21.3 µs"; instructions in full, bare.
std::string format_value(double value, const std::string& unit);

/// Such as "64 B" or "1 MiB".
std::string format_size(std::size_t bytes);

/// To four decimals, as the files have it.
double rounded(double value);

/// With "?" for each control character, so that text from a file cannot drive the terminal.
std::string printable(std::string text);

}  // namespace trihop::bench
