#pragma once

#include <map>
#include <string>
#include <vector>

namespace trihop::bench {

/// What processes have spent.
struct Usage {
  double cpu = 0;  ///< Nanoseconds.
  double context_switches = 0;

  Usage operator-(const Usage& earlier) const {
    return {cpu - earlier.cpu, context_switches - earlier.context_switches};
  }
  Usage& operator+=(const Usage& more) {
    cpu += more.cpu;
    context_switches += more.context_switches;
    return *this;
  }
};

/// What one round found. The rounds of a row have the same phases and pairs, in the same order.
struct Round {
  struct Phase {
    std::string name;
    std::vector<double> samples;  ///< Nanoseconds, in the order in which they were taken.
  };
  /// The transactions from one process to another, in a workload that has many processes.
  struct Pair {
    std::string client;
    std::string server;
    std::vector<double> samples;  ///< Nanoseconds, one for each transaction.
  };

  std::vector<Phase> phases{{"total", {}}};
  double operations = 0;  ///< How many `usage` paid for.
  Usage usage;
  std::map<std::string, double> counters;
  std::vector<Pair> pairs;

  std::vector<double>& total() { return phases.front().samples; }
};

}  // namespace trihop::bench
