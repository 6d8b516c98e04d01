#include "bench/results/csv.hpp"

#include <fmt/core.h>

#include <set>

namespace trihop::bench {
namespace {

std::string text_field(std::string text) {
  // A spreadsheet would take it for a formula.
  if (text.find_first_of("=+-@\t\r") == 0) text.insert(0, "'");
  if (text.find_first_of(",\"\r\n") == std::string::npos) return text;
  std::string quoted = "\"";
  for (const char letter : text) quoted.append(letter == '"' ? 2 : 1, letter);
  return quoted + '"';
}

std::string number_field(std::optional<double> value) {
  return value ? fmt::format(",{}", rounded(*value)) : ",";
}

std::string key_fields(const Row& row) {
  return fmt::format("{},{},{},{},{},{},{},{}", text_field(row.workload), text_field(row.phase),
                     text_field(row.transport), row.size, text_field(row.placement),
                     text_field(row.kernel), text_field(row.mode), text_field(row.unit));
}

}  // namespace

std::string to_csv(const Run& run) {
  std::set<std::string> counters;
  for (const Row& row : run.rows) {
    for (const auto& [name, value] : row.counters) counters.insert(name);
  }
  std::string csv =
      "workload,phase,transport,size,placement,kernel,mode,unit,samples,p50,p99,p999,max,mean,"
      "spread,cpu,context_switches,arch";
  for (const std::string& name : counters) csv += "," + text_field(name);
  csv += '\n';
  for (const Row& row : run.rows) {
    csv += fmt::format("{},{}", key_fields(row), row.samples);
    for (const double value : {row.p50, row.p99, row.p999, row.max, row.mean, row.spread}) {
      csv += number_field(value);
    }
    csv += number_field(row.cpu) + number_field(row.context_switches) + "," + text_field(row.arch);
    for (const std::string& name : counters) {
      csv += row.counters.contains(name) ? number_field(row.counters.at(name)) : ",";
    }
    csv += '\n';
  }
  return csv;
}

std::string sample_lines(Row pattern, std::span<const Round> rounds) {
  std::string csv;
  for (std::size_t round = 0; round < rounds.size(); ++round) {
    for (const auto& [name, samples] : rounds[round].phases) {
      pattern.phase = name;
      const std::string key = key_fields(pattern);
      for (std::size_t sample = 0; sample < samples.size(); ++sample) {
        csv += fmt::format("{},{},{},{}\n", key, round + 1, sample + 1, rounded(samples[sample]));
      }
    }
  }
  return csv;
}

}  // namespace trihop::bench
