#include "bench/replay/import/ftrace_line.hpp"

#include <charconv>

namespace trihop::bench::replay {
namespace {

constexpr auto nowhere = std::string_view::npos;

bool is_blank(char letter) { return letter == ' ' || letter == '\t'; }
bool is_digit(char letter) { return letter >= '0' && letter <= '9'; }

std::string_view trimmed(std::string_view text) {
  while (!text.empty() && is_blank(text.front())) text.remove_prefix(1);
  while (!text.empty() && is_blank(text.back())) text.remove_suffix(1);
  return text;
}

/// Reads `COMM-TID (TGID)` from the right, since COMM may hold anything.
bool parse_task(std::string_view task, FtraceLine& line) {
  task = trimmed(task);
  if (task.ends_with(')')) {
    const std::size_t open = task.rfind('(');
    if (open == nowhere) return false;
    line.process = number_in(trimmed(task.substr(open + 1, task.size() - open - 2))).value_or(0);
    task = trimmed(task.substr(0, open));
  }
  const std::size_t dash = task.rfind('-');
  const auto thread = dash != nowhere ? number_in(task.substr(dash + 1)) : std::nullopt;
  if (!thread) return false;
  line.thread = *thread;
  line.name = task.substr(0, dash);
  if (line.name == "<...>") line.name = {};
  return true;
}

/// Reads `FLAGS SECONDS: event: fields`.
bool parse_rest(std::string_view rest, FtraceLine& line) {
  std::string_view stamp = take_word(rest);
  if (!stamp.ends_with(':')) stamp = take_word(rest);
  if (!stamp.ends_with(':') || !is_digit(stamp.front())) return false;
  stamp.remove_suffix(1);
  if (const std::size_t point = stamp.find('.'); point != nowhere) {
    const std::string_view decimals = stamp.substr(point + 1, 9);
    const auto seconds = number_in(stamp.substr(0, point));
    const auto fraction = number_in(decimals);
    if (!seconds || !fraction) return false;
    std::int64_t nanoseconds = *fraction;
    for (std::size_t digits = decimals.size(); digits < 9; ++digits) nanoseconds *= 10;
    line.time = std::int64_t{*seconds} * 1'000'000'000 + nanoseconds;
  }
  line.event = take_word(rest);
  if (!line.event.ends_with(':')) return false;
  line.event.remove_suffix(1);
  line.fields = rest;
  return true;
}

}  // namespace

std::optional<FtraceLine> FtraceLine::parse(std::string_view line) {
  // The CPU's column is the first number in brackets that has the right things on both sides.
  // Those before it are in COMM, which is short.
  constexpr std::size_t widest_task = 160;
  const std::string_view front = line.substr(0, widest_task);
  for (auto open = front.find('['); open != nowhere; open = front.find('[', open + 1)) {
    std::size_t close = open + 1;
    while (close < front.size() && is_digit(front[close])) ++close;
    if (close == open + 1 || !front.substr(close).starts_with(']')) continue;
    FtraceLine parsed;
    if (parse_task(line.substr(0, open), parsed) && parse_rest(line.substr(close + 1), parsed)) {
      return parsed;
    }
  }
  return std::nullopt;
}

std::optional<std::uint32_t> FtraceLine::field(std::string_view key) const {
  const std::size_t start = fields.find(key);
  if (start == nowhere) return std::nullopt;
  std::string_view digits = fields.substr(start + key.size());
  const bool hexadecimal = digits.starts_with("0x");
  if (hexadecimal) digits.remove_prefix(2);
  std::int64_t value = 0;  // The driver's ids are signed, and wrap.
  const auto result = std::from_chars(digits.begin(), digits.end(), value, hexadecimal ? 16 : 10);
  if (result.ec != std::errc{}) return std::nullopt;
  return static_cast<std::uint32_t>(value);
}

std::string_view take_word(std::string_view& text) {
  std::size_t start = 0;
  while (start < text.size() && is_blank(text[start])) ++start;
  std::size_t end = start;
  while (end < text.size() && !is_blank(text[end])) ++end;
  const std::string_view word = text.substr(start, end - start);
  text.remove_prefix(end);
  return word;
}

std::optional<std::uint32_t> number_in(std::string_view word) {
  std::uint32_t value = 0;
  const auto result = std::from_chars(word.begin(), word.end(), value);
  if (result.ec != std::errc{} || result.ptr != word.end()) return std::nullopt;
  return value;
}

}  // namespace trihop::bench::replay
