#pragma once

#include <benchmark/benchmark.h>

#include <memory>
#include <span>

namespace trihop::bench {

/// The counter with the CPU time of all processes, in nanoseconds per iteration.
inline constexpr const char* cpu_counter = "cpu_ns";

/// The library's CPU column is that of its own thread, which only waits for a round to end. This
/// puts `cpu_counter` in its place, and passes the runs on to one of the library's reporters.
class RoundReporter final : public benchmark::BenchmarkReporter {
 public:
  explicit RoundReporter(BenchmarkReporter& inner) : inner_(&inner) {}

  bool ReportContext(const Context& context) override;
  void ReportRuns(const std::vector<Run>& runs) override;
  void Finalize() override;

  [[nodiscard]] bool saw_runs() const { return saw_runs_; }
  [[nodiscard]] bool saw_error() const { return saw_error_; }

 private:
  BenchmarkReporter* inner_;
  std::vector<Run> held_back_;
  bool saw_runs_ = false;
  bool saw_error_ = false;
};

/// What the library would make for `--benchmark_out`; null if these arguments ask for no file.
std::unique_ptr<benchmark::BenchmarkReporter> file_reporter(std::span<char* const> arguments);

}  // namespace trihop::bench
