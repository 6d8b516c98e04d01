#include "bench/suite/reporter.hpp"

#include <cstdlib>
#include <string_view>

namespace trihop::bench {
namespace {

std::string_view flag(std::span<char* const> arguments, std::string_view prefix,
                      const char* variable) {
  const char* preset = std::getenv(variable);
  std::string_view value = preset != nullptr ? preset : "";
  for (const std::string_view argument : arguments) {
    if (argument.starts_with(prefix)) value = argument.substr(prefix.size());
  }
  return value;
}

#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
bool is_csv(const benchmark::BenchmarkReporter* reporter) {
  return dynamic_cast<const benchmark::CSVReporter*>(reporter) != nullptr;
}
std::unique_ptr<benchmark::BenchmarkReporter> make_csv() {
  return std::make_unique<benchmark::CSVReporter>();
}
#pragma GCC diagnostic pop

}  // namespace

bool RoundReporter::ReportContext(const Context& context) {
  inner_->SetOutputStream(&GetOutputStream());
  inner_->SetErrorStream(&GetErrorStream());
  return inner_->ReportContext(context);
}

void RoundReporter::ReportRuns(const std::vector<Run>& runs) {
  std::vector<Run> corrected = runs;
  for (Run& run : corrected) {
    const auto cpu = run.counters.extract(cpu_counter);
    saw_error_ |= cpu.empty();
    if (cpu.empty()) continue;
    const bool relative = run.aggregate_unit == benchmark::kPercentage;
    run.cpu_accumulated_time =
        cpu.mapped().value * (relative ? 1 : static_cast<double>(run.iterations) / 1e9);
  }
  saw_runs_ = true;
  if (!is_csv(inner_)) return inner_->ReportRuns(corrected);
  // The CSV reporter takes its columns from the first runs, and aborts on any later counter.
  held_back_.insert(held_back_.end(), corrected.begin(), corrected.end());
}

void RoundReporter::Finalize() {
  if (!held_back_.empty()) inner_->ReportRuns(held_back_);
  inner_->Finalize();
}

std::unique_ptr<benchmark::BenchmarkReporter> file_reporter(std::span<char* const> arguments) {
  if (flag(arguments, "--benchmark_out=", "BENCHMARK_OUT").empty()) return nullptr;
  const auto format = flag(arguments, "--benchmark_out_format=", "BENCHMARK_OUT_FORMAT");
  if (format == "console") {
    return std::make_unique<benchmark::ConsoleReporter>(benchmark::ConsoleReporter::OO_None);
  }
  if (format == "csv") return make_csv();
  return std::make_unique<benchmark::JSONReporter>();
}

}  // namespace trihop::bench
