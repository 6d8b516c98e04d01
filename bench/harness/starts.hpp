#pragma once

#include <sys/types.h>

#include <map>
#include <string>
#include <vector>

#include "bench/harness/trial.hpp"

/// What the starts of a service and their floor have in common.
namespace trihop::bench {

/// One start, in nanoseconds.
struct StartSample {
  std::vector<std::pair<std::string, double>> phases;  ///< `total` comes first.
  double cpu = 0;                                      ///< Until all processes have settled again.
  std::map<std::string, double> counters{};            ///< A round has their means.
};

class Starter {
 public:
  virtual ~Starter() = default;
  /// Gets to the starting point, untimed, and then times one start.
  virtual StartSample sample() = 0;
  /// The other processes that the last start involved. They live until the next one.
  [[nodiscard]] virtual std::vector<pid_t> pids() const = 0;
};

Round time_starts(const Budget& budget, Starter& starter);

/// Sleeps while the other processes finish what they were doing.
void settle();

/// The CPU time so far of a process that has settled.
double cpu_time_of(pid_t pid);
/// The same for this process and `others` together.
double cpu_time(const std::vector<pid_t>& others);

}  // namespace trihop::bench
