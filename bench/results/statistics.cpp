#include "bench/results/statistics.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <tuple>

namespace trihop::bench {
namespace {

constexpr std::array curve_points{0.,  1.,  5.,   10.,  25.,  50.,   75.,   90., 95.,
                                  98., 99., 99.5, 99.8, 99.9, 99.95, 99.99, 100.};

double median(std::vector<double> values) {
  std::ranges::sort(values);
  return percentile(values, 50);
}

double combine(const std::string& counter, const std::vector<double>& values) {
  if (counter == "missed_deadlines" || counter == "unsent" || counter == "wakeups") {
    return std::reduce(values.begin(), values.end());
  }
  return counter == "server_threads" ? std::ranges::max(values) : median(values);
}

/// Two modes show as a gap: a twentieth of the samples spans a factor of 1.5 or more, which is
/// wider than the middle halves of the clusters on its two sides together. A long tail has none.
std::vector<Peak> find_peaks(std::span<const double> sorted) {
  constexpr std::size_t fewest_samples = 20;
  if (sorted.size() < fewest_samples) return {};
  const auto factor = [](double low, double high) {
    return std::max(high, 1.0) / std::max(low, 1.0);
  };
  std::size_t split = 0;
  double gap = 1.5;
  const std::size_t reach = sorted.size() / 40;
  for (std::size_t at = sorted.size() * 15 / 100; at <= sorted.size() * 85 / 100; ++at) {
    const double here = factor(sorted[at - 1 - reach], sorted[at + reach]);
    if (here > gap) std::tie(split, gap) = std::pair(at, here);
  }
  if (split == 0) return {};
  // The clusters part at the gap's steepest step.
  const auto step = [&](std::size_t at) { return factor(sorted[at - 1], sorted[at]); };
  for (std::size_t at = split - reach, last = split + reach; at <= last; ++at) {
    if (step(at) > step(split)) split = at;
  }
  std::vector<Peak> peaks;
  for (const auto cluster : {sorted.first(split), sorted.subspan(split)}) {
    gap /= factor(percentile(cluster, 25), percentile(cluster, 75));
    peaks.push_back({static_cast<double>(cluster.size()) / static_cast<double>(sorted.size()),
                     percentile(cluster, 50)});
  }
  return gap > 1 ? peaks : std::vector<Peak>();
}

Row describe_phase(Row row, std::span<const Round> rounds, std::size_t phase) {
  std::vector<double> all;
  for (const Round& round : rounds) {
    const std::vector<double>& samples = round.phases.at(phase).samples;
    all.insert(all.end(), samples.begin(), samples.end());
    row.rounds.push_back(median(samples));
  }
  std::ranges::sort(all);
  row.phase = rounds.front().phases[phase].name;
  row.samples = all.size();
  row.p50 = percentile(all, 50);
  row.p99 = percentile(all, 99);
  row.p999 = percentile(all, 99.9);
  row.max = percentile(all, 100);
  if (!all.empty())
    row.mean = std::reduce(all.begin(), all.end()) / static_cast<double>(all.size());
  for (const double percent : curve_points)
    row.curve.push_back({percent, percentile(all, percent)});
  row.peaks = find_peaks(all);
  const auto [fastest, slowest] = std::ranges::minmax(row.rounds);
  if (row.p50 > 0) row.spread = (slowest - fastest) / row.p50;
  return row;
}

Pair describe_pair(std::span<const Round> rounds, std::size_t index) {
  std::vector<double> all;
  std::vector<double> sums;
  for (const Round& round : rounds) {
    const std::vector<double>& samples = round.pairs.at(index).samples;
    all.insert(all.end(), samples.begin(), samples.end());
    sums.push_back(std::reduce(samples.begin(), samples.end()));
  }
  const Round::Pair& first = rounds.front().pairs[index];
  return {first.client, first.server, first.samples.size(), median(all), median(sums)};
}

}  // namespace

double percentile(std::span<const double> sorted, double percent) {
  if (sorted.empty()) return 0;
  // The margin keeps 99.9% of 1,000 at 999 in spite of rounding.
  const double rank = std::ceil(percent * static_cast<double>(sorted.size()) / 100 - 1e-6);
  return sorted[static_cast<std::size_t>(std::max(rank, 1.0)) - 1];
}

std::vector<Row> summarise(const Row& pattern, std::span<const Round> rounds) {
  std::vector<Row> rows;
  if (rounds.empty()) return rows;
  for (std::size_t phase = 0; phase < rounds.front().phases.size(); ++phase) {
    rows.push_back(describe_phase(pattern, rounds, phase));
  }

  Usage usage;
  double operations = 0;
  std::map<std::string, std::vector<double>> counters;
  for (const Round& round : rounds) {
    usage += round.usage;
    operations += round.operations;
    for (const auto& [name, value] : round.counters) counters[name].push_back(value);
  }
  Row& total = rows.front();
  if (operations > 0) {
    total.cpu = usage.cpu / operations;
    total.context_switches = usage.context_switches / operations;
  }
  for (const auto& [name, values] : counters) total.counters[name] = combine(name, values);
  for (std::size_t pair = 0; pair < rounds.front().pairs.size(); ++pair) {
    total.pairs.push_back(describe_pair(rounds, pair));
  }
  if (total.unit != "ns") total.counters.erase("per_second");
  return rows;
}

}  // namespace trihop::bench
