#include <fmt/core.h>

#include <algorithm>

#include "ebpf/trace/output/output.hpp"

namespace trihop::trace {
namespace {

constexpr std::size_t bar_width = 40;
constexpr std::size_t methods_shown = 15;

class Page {
 public:
  explicit Page(const Summary& summary) : summary_(summary) {}

  std::string render() && {
    counts();
    latency("Synchronous calls", summary_.call_latency);
    latency("One-way calls, until their handler returned", summary_.oneway_latency);
    methods();
    slowest();
    return std::move(text_);
  }

 private:
  template <class... Values>
  void line(fmt::format_string<Values...> format, Values&&... values) {
    text_ += fmt::format(format, std::forward<Values>(values)...);
    text_.erase(text_.find_last_not_of(' ') + 1) += '\n';
  }

  [[nodiscard]] std::string amount(Nanoseconds value) const {
    if (summary_.mode == "counted") return std::to_string(value);
    const auto real = static_cast<double>(value);
    if (value < 1'000) return fmt::format("{} ns", value);
    if (value < 1'000'000) return fmt::format("{:.1f} µs", real / 1e3);
    if (value < 1'000'000'000) return fmt::format("{:.1f} ms", real / 1e6);
    return fmt::format("{:.2f} s", real / 1e9);
  }

  static std::string who(const End& end) {
    if (end.thread == 0) return end.pid == 0 ? "?" : fmt::format("pid {}", end.pid);
    const std::string name = printable(text(end.process));
    if (end.pid == 0) return name + " (other namespace)";
    return fmt::format("{} {}/{}", name, end.pid, end.tid);
  }

  void counts() {
    const Summary& s = summary_;
    line("Kernel {}, {}", printable(s.kernel),
         s.mode == "counted"    ? "counted: every figure is in instructions"
         : s.mode == "emulated" ? "emulated: these times are not those of real hardware"
                                : printable(s.mode));
    line("{} calls, {} one-way, {} failed, {} unmatched, {} events dropped", s.calls, s.oneway,
         s.failed, s.unmatched, s.dropped);
    for (const auto& [outcome, count] : s.failures)
      line("  {} failed: {}", count, describe(outcome));
    if (s.error_replies != 0)
      line("  {} of the calls were answered with an error", s.error_replies);
    if (s.unsplit != 0) line("  {} are not split, as their handler was not seen whole", s.unsplit);
    if (s.unmatched != 0) line("  Unmatched: the beginning or the end of a call was not seen");
    if (s.dropped != 0) line("  The counts are incomplete, and no caller is counted as dead");
    if (s.seen > s.first.size()) {
      line("  trace.json shows the first {} and the slowest: see --timeline", s.first.size());
    }
  }

  void latency(std::string_view title, const Latency& times) {
    const std::uint64_t count = times.total.count();
    if (count == 0) return;
    line("\n{}", title);
    line("  {:22}{:>10}{:>10}{:>10}{:>10}{:>7}", "", "mean", "p50", "p99", "max", "share");
    const auto row = [&](std::string_view name, const Histogram& values, const std::string& share) {
      line("  {:22}{:>10}{:>10}{:>10}{:>10}{:>7}", name, amount(values.mean()),
           amount(values.percentile(50)), amount(values.percentile(99)), amount(values.max()),
           share);
    };
    Nanoseconds all_parts = 0;
    for (const Histogram& part : times.part) all_parts += part.sum();
    for (const Part part : parts) {
      if (all_parts == 0) break;
      const Histogram& values = times.part[part];
      row(describe(part), values, fmt::format("{:.0f}%", 100 * ratio(values.sum(), all_parts)));
    }
    row("total", times.total, "");
    line("  {:.2f} context switches and {:.2f} CPU migrations per call\n",
         ratio(times.switches, count), ratio(times.migrations, count));
    histogram(times.total);
  }

  void histogram(const Histogram& values) {
    const auto octaves = values.octaves();
    const std::uint64_t most = std::ranges::max(octaves, {}, &Histogram::Octave::count).count;
    for (const auto& [from, to, count] : octaves) {
      const std::string bar((count * bar_width + most - 1) / most, '#');
      line("  {:>10} to {:>10}{:>10} {}", amount(from), amount(to), count, bar);
    }
  }

  void methods() {
    if (summary_.methods.empty()) return;
    std::vector<const decltype(summary_.methods)::value_type*> rows;
    rows.reserve(summary_.methods.size());
    for (const auto& entry : summary_.methods) rows.push_back(&entry);
    std::ranges::sort(rows, {}, [](const auto* row) {
      const int hop = hop_number(row->first.code);
      return std::tuple(hop == 0 ? 4 : hop, ~row->second.total.sum(), row->first.code);
    });
    line("\nMethods (a hop lasts until the serving thread has the request)");
    line("  {:39}{:10}{:16}{:>8}{:>10}{:>10}{:>10}", "", "transport", "server", "count", "hop p50",
         "p50", "p99");
    std::uint64_t others = summary_.calls_of_other_methods;
    for (std::size_t index = 0; index < rows.size(); ++index) {
      const auto& [method, times] = *rows[index];
      if (index >= methods_shown) {
        others += times.total.count();
        continue;
      }
      line("  {:39}{:10}{:16}{:>8}{:>10}{:>10}{:>10}",
           method_name(method.code) + (method.oneway ? " (one-way)" : ""),
           transport_name(method.source), printable(text(method.server)), times.total.count(),
           times.hop.count() == 0 ? "-" : amount(times.hop.percentile(50)),
           amount(times.total.percentile(50)), amount(times.total.percentile(99)));
    }
    if (others != 0) line("  and {} calls of other methods", others);
  }

  void slowest() {
    if (summary_.slowest.empty()) return;
    line("\nSlowest");
    line("  {:>10}{:>10}{:>10}{:>10}{:>10}{:>10}", "total", "sending", "thread", "run queue",
         "handling", "way back");
    for (const auto& [number, call, split] : summary_.slowest) {
      std::string cells;
      for (const Part part : parts) {
        cells += fmt::format("{:>10}", split.whole ? amount(split.time[part]) : "-");
      }
      std::string what = method_name(call.code);
      if (call.size) what += fmt::format(", {} B", *call.size);
      if (call.oneway) what += ", one-way";
      if (call.outcome != Outcome::completed) what += fmt::format(", {}", describe(call.outcome));
      line("  {:>10}{}  {} -> {}: {}", amount(split.total), cells, who(call.caller),
           who(call.server), what);
    }
  }

  static double ratio(std::uint64_t part, std::uint64_t whole) {
    return static_cast<double>(part) / static_cast<double>(whole);
  }

  const Summary& summary_;
  std::string text_;
};

}  // namespace

std::string printable(std::string_view bytes) {
  std::string result;
  for (const char byte : bytes) {
    const auto value = static_cast<unsigned char>(byte);
    result += value >= ' ' && value <= '~' ? std::string(1, byte) : fmt::format("\\x{:02x}", value);
  }
  return result;
}

std::string summary_text(const Summary& summary) { return Page(summary).render(); }

}  // namespace trihop::trace
