#pragma once

#include <string>
#include <vector>

namespace trihop::report {

enum class Style { plain, markdown };

/// Text in lines and columns, for the terminal or the page.
struct Table {
  std::string title;
  std::vector<std::vector<std::string>> lines;  ///< The first is the header.
  std::size_t text_columns = 1;  ///< So many are aligned to the left, and the rest to the right.
  bool ends_in_text = false;     ///< The last is aligned to the left too.

  [[nodiscard]] bool empty() const { return lines.size() < 2; }
  [[nodiscard]] bool is_text(std::size_t column) const {
    return column < text_columns || (ends_in_text && column + 1 == lines.front().size());
  }
};

/// After an empty line and the title, if there is one. An empty table gives nothing.
std::string render(const Table& table, Style style);

/// A line of its own, such as a remark under a table.
std::string render_line(const std::string& text, Style style);

/// "a, b, c".
std::string join(const std::vector<std::string>& words);

}  // namespace trihop::report
