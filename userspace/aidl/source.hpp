#pragma once

#include <cstddef>
#include <initializer_list>
#include <stdexcept>
#include <string>
#include <string_view>

/// The AIDL compiler. A file passes through the lexer, the parser, the catalog (which resolves
/// names), the checker (which also evaluates constants) and the header writer.
namespace trihop::aidl {

/// The limits on input. docs/aidl.md states them.
namespace limit {
inline constexpr std::size_t file_size = 4 << 20;
inline constexpr std::size_t name_length = 1024;
/// Of declarations, type arguments, array dimensions and expressions, together.
inline constexpr std::size_t nesting = 64;
/// Of constants that name constants, types that hold types, and files that use files.
inline constexpr std::size_t chain = 1024;
inline constexpr std::size_t array_items = 1 << 20;
/// The text that all constant expressions of a run may copy or join.
inline constexpr std::size_t constant_text = 16 << 20;
}  // namespace limit

/// Bad input or bad usage, with the whole message for the user.
class BadInput : public std::runtime_error {
  using runtime_error::runtime_error;
};

/// A file's text, without a byte-order mark and with line feeds for line ends.
struct Source {
  Source(std::string file, std::string_view bytes);
  std::string path;
  std::string text;
};

/// The bytes of a file, up to a little past the limit.
std::string read_file(const std::string& path);

struct Place {
  const Source* source = nullptr;
  std::size_t offset = 0;
};

using Pieces = std::initializer_list<std::string_view>;
void append(std::string& text, Pieces pieces);
std::string cat(Pieces pieces);
/// Adds an item to a list that commas separate.
void add_item(std::string& list, std::string_view item);
/// Whether `word` is among `words`, each of which has a space on both sides.
bool is_among(std::string_view word, std::string_view words);
std::string replace(std::string_view text, char old, std::string_view replacement);

/// Throws `BadInput` with `file:line:column: message` and the line.
[[noreturn]] void fail(Place place, Pieces message);

/// Counts one level of a recursion while it lives, so that no input can overflow the stack.
class Level {
 public:
  Level(std::size_t& depth, std::size_t most, Place place, std::string_view what) : depth_(depth) {
    if (depth == most) fail(place, {what, " more than ", std::to_string(most), " levels deep"});
    ++depth;
  }
  ~Level() { --depth_; }
  Level(const Level&) = delete;
  Level& operator=(const Level&) = delete;

 private:
  std::size_t& depth_;
};

}  // namespace trihop::aidl
