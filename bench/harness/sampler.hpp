#pragma once

#include <algorithm>
#include <type_traits>

#include "bench/harness/meter.hpp"
#include "bench/harness/trial.hpp"
#include "os/time.hpp"

namespace trihop::bench {

/// However slow an operation is, a round has this many samples, unless it is asked for fewer.
inline constexpr std::size_t least_samples = 5;

/// A transport may put off a pair's set-up until the pair has shown that it talks. This many calls
/// of a kind, in a row, are taken to be enough.
inline constexpr int greetings = 16;

inline double nanoseconds(std::chrono::nanoseconds duration) {
  return static_cast<double>(duration.count());
}

/// Runs `operation` untimed for a fifth of the budget; returns the time of the fastest run.
/// Operations are numbered from 1, and `number` is that of the last.
template <class Operation>
std::chrono::nanoseconds warm_up(const Budget& budget, std::uint64_t& number,
                                 Operation& operation) {
  operation(++number);  // The first may have to connect.
  auto fastest = std::chrono::nanoseconds::max();
  os::Instant before = os::Clock::now();
  const os::Instant end = before + budget.time / 5;
  for (std::size_t done = 0; done < 2 || (before < end && done < 200 + budget.samples); ++done) {
    operation(++number);
    const os::Instant after = os::Clock::now();
    fastest = std::min(fastest, after - before);
    before = after;
  }
  return std::max(fastest, std::chrono::nanoseconds{10});
}

/// The closed loop: warms up, then times `operation` again and again, with one reading of the clock
/// between two. `others` are the processes besides this one whose usage counts. An operation may
/// return false to say that it was not what is being measured; it then gives no sample.
template <class Operation>
Round time_each(const Setting& setting, std::vector<pid_t> others, Operation operation) {
  std::uint64_t number = 0;
  const auto fastest = warm_up(setting.budget, number, operation);
  const auto expected = static_cast<std::size_t>(setting.budget.time / fastest);

  Round round;
  std::vector<double>& samples = round.total();
  samples.resize(std::min(least_samples + expected, setting.budget.samples));  // Faults it in.
  const Meter meter(std::move(others));
  const std::uint64_t before_meter = number;
  operation(++number);  // The other end may have fallen asleep meanwhile.

  std::size_t taken = 0;
  os::Instant before = os::Clock::now();
  const os::Instant end = before + setting.budget.time;
  while (taken < samples.size() && (before < end || taken < least_samples)) {
    bool counts = true;
    if constexpr (std::is_void_v<decltype(operation(number))>) {
      operation(++number);
    } else {
      counts = operation(++number);
    }
    const os::Instant after = os::Clock::now();
    if (counts) samples[taken++] = nanoseconds(after - before);
    before = after;
  }

  round.usage = meter.read();
  round.operations = static_cast<double>(number - before_meter);
  samples.resize(taken);
  for (double& sample : samples) sample = std::max(sample - setting.clock_cost, 0.0);
  return round;
}

/// For a round in which each operation was a batch: makes its figures those of one member.
inline void divide(Round& round, std::size_t batch) {
  for (double& sample : round.total()) sample /= static_cast<double>(batch);
  round.operations *= static_cast<double>(batch);
}

/// What it costs to read the clock once.
inline double measure_clock_cost() {
  constexpr int readings = 100;
  auto fastest = std::chrono::nanoseconds::max();
  for (int attempt = 0; attempt < 50; ++attempt) {
    const os::Instant start = os::Clock::now();
    os::Instant last;
    for (int reading = 0; reading < readings; ++reading) last = os::Clock::now();
    fastest = std::min(fastest, last - start);
  }
  return nanoseconds(fastest) / readings;
}

}  // namespace trihop::bench
