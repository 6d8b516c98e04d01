#include "bench/report/table.hpp"

#include <algorithm>

#include "bench/results/results.hpp"

namespace trihop::report {
namespace {

std::size_t columns_taken(const std::string& text) {
  return std::ranges::count_if(text, [](char byte) { return (byte & 0xc0) != 0x80; });
}

/// Names come from traces, and must stay text.
std::string as_text(const std::string& text, Style style) {
  std::string result;
  for (const char letter : bench::printable(text)) {
    if (style == Style::markdown && std::string_view("\\|<[").contains(letter)) result += '\\';
    result += letter;
  }
  return result;
}

std::string render_plain(const Table& table) {
  std::vector<std::size_t> widths;
  for (const auto& line : table.lines) {
    widths.resize(std::max(widths.size(), line.size()));
    for (std::size_t at = 0; at < line.size(); ++at) {
      widths[at] = std::max(widths[at], columns_taken(line[at]));
    }
  }
  std::string text;
  for (const auto& line : table.lines) {
    for (std::size_t at = 0; at < line.size(); ++at) {
      const std::string cell = as_text(line[at], Style::plain);
      const std::string padding(widths[at] - columns_taken(line[at]), ' ');
      text += "  " + (table.is_text(at) ? cell + padding : padding + cell);
    }
    text.erase(text.find_last_not_of(' ') + 1);
    text += '\n';
  }
  return text;
}

std::string render_markdown(const Table& table) {
  std::string text;
  for (const auto& line : table.lines) {
    for (const std::string& cell : line) text += "| " + as_text(cell, Style::markdown) + " ";
    text += "|\n";
    if (&line != table.lines.data()) continue;
    for (std::size_t at = 0; at < line.size(); ++at) text += table.is_text(at) ? "|---" : "|--:";
    text += "|\n";
  }
  return text;
}

}  // namespace

std::string render(const Table& table, Style style) {
  if (table.empty()) return {};
  const std::string title = as_text(table.title, style);
  if (style == Style::plain)
    return (title.empty() ? "" : "\n" + title) + "\n" + render_plain(table);
  return (title.empty() ? "" : "\n**" + title + "**\n") + "\n" + render_markdown(table);
}

std::string render_line(const std::string& text, Style style) {
  return (style == Style::markdown ? "\n" : "") + as_text(text, style) + "\n";
}

std::string join(const std::vector<std::string>& words) {
  std::string text;
  for (const std::string& word : words) text += (text.empty() ? "" : ", ") + word;
  return text;
}

}  // namespace trihop::report
