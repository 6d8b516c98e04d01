#include "source.hpp"

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdio>
#include <cstring>

namespace trihop::aidl {
namespace {

bool continues_character(char byte) { return (byte & 0xc0) == 0x80; }

std::size_t count_characters(std::string_view text) {
  return text.size() - std::count_if(text.begin(), text.end(), continues_character);
}

}  // namespace

Source::Source(std::string file, std::string_view bytes) : path(std::move(file)) {
  const auto refuse = [&](std::string_view why) { throw BadInput(cat({path, ":1:1: ", why})); };
  if (bytes.size() > limit::file_size) refuse("the file is larger than the limit of 4 MiB");
  if (bytes.starts_with("\xff\xfe") || bytes.starts_with("\xfe\xff")) {
    refuse("the file is in UTF-16 or UTF-32; save it as UTF-8");
  }
  if (bytes.starts_with("\x1f\x8b") || bytes.starts_with("PK\x03\x04")) {
    refuse("the file is compressed; unpack it first");
  }
  if (bytes.find('\0') != bytes.npos) {
    refuse("the file has zero bytes, so it is binary or in UTF-16; save it as UTF-8 text");
  }
  while (bytes.starts_with("\xef\xbb\xbf")) bytes.remove_prefix(3);
  text.reserve(bytes.size());
  char previous = 0;
  for (const char byte : bytes) {
    if (byte != '\n' || previous != '\r') text += byte == '\r' ? '\n' : byte;
    previous = byte;
  }
}

std::string read_file(const std::string& path) {
  std::string bytes;
  std::FILE* file = std::fopen(path.c_str(), "rb");
  int error = file == nullptr ? errno : 0;
  if (file != nullptr) {
    std::array<char, 16384> block;
    while (bytes.size() <= limit::file_size && std::feof(file) == 0 && error == 0) {
      bytes.append(block.data(), std::fread(block.data(), 1, block.size(), file));
      if (std::ferror(file) != 0) error = errno;
    }
    std::fclose(file);
  }
  if (error != 0) throw BadInput(cat({path, ": cannot read the file: ", std::strerror(error)}));
  return bytes;
}

void append(std::string& text, Pieces pieces) {
  for (const std::string_view piece : pieces) text += piece;
}

std::string cat(Pieces pieces) {
  std::string text;
  append(text, pieces);
  return text;
}

void add_item(std::string& list, std::string_view item) {
  append(list, {list.empty() ? "" : ", ", item});
}

bool is_among(std::string_view word, std::string_view words) {
  return words.find(cat({" ", word, " "})) != words.npos;
}

std::string replace(std::string_view text, char old, std::string_view replacement) {
  std::string result;
  for (const char& each : text) result += each == old ? replacement : std::string_view(&each, 1);
  return result;
}

void fail(Place place, Pieces message) {
  const std::string_view text = place.source->text;
  const std::string_view before = text.substr(0, place.offset);
  const std::size_t line_start = before.rfind('\n') + 1;
  const std::size_t line = std::count(before.begin(), before.end(), '\n') + 1;
  const std::size_t column = count_characters(before.substr(line_start)) + 1;

  // Of a very long line, only the part around the place is shown.
  constexpr std::size_t reach = 120;
  std::size_t start = place.offset - std::min(place.offset - line_start, reach);
  std::size_t end = std::min({text.find('\n', place.offset), text.size(), place.offset + reach});
  while (start < place.offset && continues_character(text[start])) ++start;
  while (end > place.offset && end < text.size() && continues_character(text[end])) --end;
  std::string shown(text.substr(start, end - start));
  for (char& each : shown) {
    if (static_cast<unsigned char>(each) < ' ' || each == '\x7f') each = ' ';
  }
  const std::string indent(count_characters(before.substr(start)), ' ');
  throw BadInput(cat({place.source->path, ":", std::to_string(line), ":", std::to_string(column),
                      ": ", cat(message), "\n  ", shown, "\n  ", indent, "^"}));
}

}  // namespace trihop::aidl
