#include "bench/results/results.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <tuple>

namespace trihop::bench {

bool comparable(const Row& a, const Row& b) {
  const auto key = [](const Row& row) {
    return std::tie(row.workload, row.phase, row.size, row.placement, row.kernel, row.mode);
  };
  return key(a) == key(b);
}

const Row* baseline(const Run& run, const Row& row) {
  for (const char* name :
       {"binder", "floor-binder", "floor-spin", "floor-futex", "floor-copy", "socket"}) {
    for (const Row& other : run.rows) {
      if (other.transport == name && comparable(row, other)) return &other;
    }
  }
  return nullptr;
}

double scatter(const Row& row) {
  if (row.rounds.empty()) return std::abs(row.spread);
  std::vector<double> rounds = row.rounds;
  std::ranges::sort(rounds);
  const std::size_t outer = rounds.size() / 5;
  const double middle = rounds[rounds.size() / 2];
  return middle > 0 ? (rounds[rounds.size() - 1 - outer] - rounds[outer]) / middle : 0;
}

std::string heading(const Machine& machine) {
  std::string name = machine.kernel;
  if (machine.arch == "arm64" && !name.contains("arm64")) name += " on arm64";
  if (machine.mode == "emulated") return name + ", emulated: times are not those of real hardware";
  if (machine.mode == "counted") return name + ", counted: instructions, not time";
  if (machine.mode == "kvm") return name + ", guest under kvm";
  return name + ", " + machine.mode;
}

std::string format_value(double value, const std::string& unit) {
  if (unit != "ns") {
    std::string digits = fmt::format("{:.0f}", std::abs(value));
    for (auto at = std::ssize(digits) - 3; at > 0; at -= 3) digits.insert(at, ",");
    return value <= -0.5 ? "-" + digits : digits;
  }
  constexpr std::array units{"ns", "µs", "ms", "s"};
  std::size_t step = 0;
  for (; std::abs(value) >= 999.5 && step + 1 < units.size(); ++step) value /= 1000;
  const int decimals = std::abs(value) >= 99.95 ? 0 : std::abs(value) >= 9.995 ? 1 : 2;
  return fmt::format("{:.{}f} {}", value, decimals, units[step]);
}

std::string format_size(std::size_t bytes) {
  if (bytes != 0 && bytes % (1 << 20) == 0) return fmt::format("{} MiB", bytes >> 20);
  if (bytes != 0 && bytes % (1 << 10) == 0) return fmt::format("{} KiB", bytes >> 10);
  return fmt::format("{} B", bytes);
}

double rounded(double value) { return std::round(value * 1e4) / 1e4; }

std::string printable(std::string text) {
  for (char& letter : text) {
    if (static_cast<unsigned char>(letter) < ' ' || letter == '\x7f') letter = '?';
  }
  return text;
}

}  // namespace trihop::bench
