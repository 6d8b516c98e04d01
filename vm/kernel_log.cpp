#include "vm/kernel_log.hpp"

#include <algorithm>
#include <array>

namespace trihop::vm {
namespace {

bool is_report(std::string_view line) {
  // Only at the start of a line: notices such as "RETBleed: WARNING: ..." are about the CPU.
  constexpr std::array starts{"BUG:",          "WARNING:",     "Oops",
                              "kernel BUG",    "Kernel panic", "general protection fault",
                              "UBSAN:",        "INFO: task ",  "INFO: trying to register",
                              "watchdog: BUG", "rcu: INFO:",   "------------[ cut here"};
  // The time, and on some kernels the caller, come first.
  while (line.starts_with('[') && line.contains(']')) line.remove_prefix(line.find(']') + 1);
  if (line.starts_with(' ')) line.remove_prefix(1);
  return std::ranges::any_of(starts, [&](const char* start) { return line.starts_with(start); }) ||
         (line.starts_with("kmemleak: ") && line.contains("new suspected memory leaks"));
}

/// The line within `log`, or an empty view.
std::string_view find_line(std::string_view log, const auto& matches) {
  while (!log.empty()) {
    const std::string_view line = log.substr(0, log.find_first_of("\r\n"));
    if (matches(line)) return line;
    log.remove_prefix(std::min(line.size() + 1, log.size()));
  }
  return {};
}

}  // namespace

std::optional<std::string> first_report(std::string_view log) {
  const std::string_view line = find_line(log, is_report);
  return line.empty() ? std::nullopt : std::optional<std::string>(line);
}

std::optional<std::string> line_with(std::string_view log,
                                     std::initializer_list<std::string_view> phrases) {
  const std::string_view found = find_line(log, [&](std::string_view line) {
    return std::ranges::any_of(phrases, [&](auto phrase) { return line.contains(phrase); });
  });
  return found.empty() ? std::nullopt : std::optional<std::string>(found);
}

std::string last_line(std::string_view log) {
  log = log.substr(0, log.find_last_not_of("\r\n") + 1);
  return std::string(log.substr(log.find_last_of("\r\n") + 1));
}

std::string excerpt(std::string_view log) {
  constexpr std::size_t limit = 32768;
  constexpr std::size_t lead_in = 2048;
  std::size_t start = log.size() - std::min(log.size(), limit);
  if (const std::string_view report = find_line(log, is_report); !report.empty()) {
    const std::size_t offset = report.data() - log.data();
    start = std::min(start, offset - std::min(offset, lead_in));
  }
  std::string text(log.substr(start, limit));
  std::erase(text, '\r');
  while (text.ends_with('\n')) text.pop_back();
  return text.empty() ? "(empty)" : text;
}

}  // namespace trihop::vm
