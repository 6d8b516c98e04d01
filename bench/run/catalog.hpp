#pragma once

#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "bench/harness/trial.hpp"
#include "trihop/parcel.hpp"

/// What can be measured, and over what. `trihop compare` and `trihop-bench` both draw on it.
namespace trihop::bench {

using Measure = Round (*)(const Trial&);

struct Workload {
  enum class Kind {
    local,        ///< No transport takes part.
    closed_loop,  ///< One client, whose next operation starts when the last has ended.
    start,        ///< A service is started. There is no payload.
    open_loop,    ///< One client, whose calls are due at set times.
    crowd,        ///< Many clients, wherever the scheduler puts them.
    idle,         ///< A crowd that is watched while it rests, in one long round.
    traffic,      ///< Many processes follow a schedule, which sets the sizes. A round is one pass.
  };

  std::string name;  ///< In `all_workloads`, one that takes a parameter ends in "-N".
  Kind kind;
  Measure measure;
  std::size_t max_size = Parcel::max_size;
  std::int64_t least_parameter = 0;
  std::int64_t most_parameter = 0;
  std::int64_t parameter = 0;
  /// Why this machine cannot run it on any transport, with the remedy.
  std::optional<std::string> (*obstacle)() = [] { return std::optional<std::string>(); };
  bool needs_input = false;  ///< It works on an `Input`, which only `trihop replay` gives.

  [[nodiscard]] bool has_size() const { return kind != Kind::start && kind != Kind::traffic; }
};

/// What a row's `transport` names.
struct Contender {
  enum class Kind { transport, floor, peer };

  std::string name;
  Kind kind = Kind::transport;
  bool spins = false;                     ///< It never sleeps, so each end wants a CPU of its own.
  std::map<std::string, Measure> floors;  ///< A floor's own version of each workload that it runs.
  std::string program;                    ///< What runs a peer's `call`.
  std::string packages;
  std::string note;     ///< What a reader of its rows must know.
  bool opt_in = false;  ///< It gives up a promise for speed, so it runs only when it is named.

  [[nodiscard]] bool runs(const Workload& workload) const {
    if (kind == Kind::floor) return floors.contains(workload.name);
    return kind == Kind::transport || workload.name == "call";
  }
  [[nodiscard]] bool uses_binder() const { return name.ends_with("binder"); }
};

std::vector<Workload> all_workloads();
std::vector<Contender> all_contenders();
/// Stands in the rows of a `local` workload.
inline Contender no_contender() { return {.name = "none"}; }

/// These throw `Status::bad_value`, and list what there is.
Workload find_workload(std::string_view name);
Contender find_contender(std::string_view name);

/// Why this machine cannot run a contender, with the remedy. An empty device is the default one.
std::optional<std::string> obstacle(const Contender& contender, const std::string& binder_device);

/// What one row measures.
struct Cell {
  Workload workload;
  Contender contender;
  std::size_t size = 0;
  Placement placement = Placement::free;
};

/// What the user gave a workload to work on. Only the workload knows what the bytes mean.
struct Input {
  std::string bytes;
  std::chrono::nanoseconds duration{};  ///< Of one pass.
};

/// What all cells of a run have in common.
struct Conditions {
  Budget budget;  ///< Of a closed loop's round. The other kinds take a multiple of its time.
  double clock_cost = 0;
  std::string binder_device;
  Input input;
  /// Of a round of traffic; 0 for one pass. More gives further passes, and less cuts `phone` short.
  std::chrono::nanoseconds traffic_time{};
};

/// Runs one round, in processes of its own.
Round run_round(const Cell& cell, const Conditions& conditions);

}  // namespace trihop::bench
