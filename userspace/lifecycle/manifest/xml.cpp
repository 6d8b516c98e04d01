#include "lifecycle/manifest/xml.hpp"

#include <expat.h>
#include <fmt/core.h>
#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <memory>

#include "trihop/error.hpp"

namespace trihop::lifecycle::xml {
namespace {

using namespace std::string_view_literals;

constexpr std::string_view blanks = " \t\r\n";
constexpr std::string_view utf8_mark = "\xef\xbb\xbf";

[[noreturn]] void fail(std::string_view source, std::size_t line, std::string_view what) {
  throw Error(Status::bad_value, fmt::format("{}:{}: {}", source, line, what));
}

std::size_t line_breaks(std::string_view text) {
  return std::max(std::ranges::count(text, '\n'), std::ranges::count(text, '\r'));
}

std::string_view skip_blanks(std::string_view text) {
  return text.substr(std::min(text.find_first_not_of(blanks), text.size()));
}

std::string declared_encoding(std::string_view bytes) {
  bytes = skip_blanks(bytes);
  if (!bytes.starts_with("<?xml")) return {};
  const std::string_view declaration = bytes.substr(0, bytes.find("?>"));
  const std::size_t open = declaration.find_first_of("\"'", declaration.find("encoding"));
  if (open == std::string_view::npos) return {};
  const std::string_view rest = declaration.substr(open + 1);
  // Not past a slash, after which iconv would read options.
  return std::string(rest.substr(0, rest.find_first_of("\"'/")));
}

/// The bytes outrank the declaration, which editors leave as it was when they convert a file.
std::string encoding_of(std::string_view bytes) {
  constexpr std::array<std::pair<std::string_view, const char*>, 5> marks{{
      {"\xff\xfe\0\0"sv, "UTF-32LE"},
      {"\0\0\xfe\xff"sv, "UTF-32BE"},
      {"\xff\xfe", "UTF-16LE"},
      {"\xfe\xff", "UTF-16BE"},
      {utf8_mark, "UTF-8"},
  }};
  for (const auto& [mark, encoding] : marks) {
    if (bytes.starts_with(mark)) return encoding;
  }
  // A document starts with an ASCII character, so the zeros around that show the width.
  if (bytes.size() >= 4 && bytes[0] == 0) return bytes[1] == 0 ? "UTF-32BE" : "UTF-16BE";
  if (bytes.size() >= 4 && bytes[1] == 0) return bytes[2] == 0 ? "UTF-32LE" : "UTF-16LE";
  std::string declared = declared_encoding(bytes);
  for (char& each : declared) each = static_cast<char>(std::toupper(each & 0xff));
  return declared.empty() || declared.starts_with("UTF-") ? "UTF-8" : declared;
}

std::string to_utf8(std::string_view bytes, std::string_view source) {
  const std::string encoding = encoding_of(bytes);
  iconv_t opened = ::iconv_open("UTF-8", encoding.c_str());
  if (opened == reinterpret_cast<iconv_t>(-1)) {
    fail(source, 1, fmt::format("the encoding '{}' is unknown; save the file as UTF-8", encoding));
  }
  const std::unique_ptr<void, int (*)(iconv_t)> converter(opened, ::iconv_close);
  std::string text;
  char* input = const_cast<char*>(bytes.data());
  for (std::size_t left = bytes.size(); left > 0;) {
    std::array<char, 4096> chunk;
    char* output = chunk.data();
    std::size_t room = chunk.size();
    const bool stuck = ::iconv(opened, &input, &left, &output, &room) == SIZE_MAX && errno != E2BIG;
    text.append(chunk.data(), output);
    if (stuck) {
      fail(source, line_breaks(text) + 1,
           fmt::format("the text is not valid {}; save the file as UTF-8, or name its encoding as "
                       "in <?xml version=\"1.0\" encoding=\"windows-1252\"?>",
                       encoding));
    }
  }
  return text;
}

struct TreeBuilder {
  static void open(void* data, const char* name, const char** attributes) {
    auto& self = *static_cast<TreeBuilder*>(data);
    if (self.path.size() > self.max_depth) {
      ::XML_StopParser(self.parser, XML_FALSE);
      self.too_deep = true;
      return;
    }
    Element& element = self.path.back()->children.emplace_back();
    element.name = name;
    element.line = self.line();
    for (; *attributes != nullptr; attributes += 2) {
      element.attributes.push_back({attributes[0], attributes[1]});
    }
    self.path.push_back(&element);
  }

  static void close(void* data, const char* /*name*/) {
    auto& self = *static_cast<TreeBuilder*>(data);
    if (!self.too_deep) self.path.pop_back();
  }

  /// Entities could make a small file a huge document.
  static void doctype(void* data, const char* /*name*/, const char* /*system_id*/,
                      const char* /*public_id*/, int has_definitions) {
    if (has_definitions != 0) ::XML_StopParser(static_cast<TreeBuilder*>(data)->parser, XML_FALSE);
  }

  [[nodiscard]] std::size_t line() const {
#if XML_MAJOR_VERSION * 100 + XML_MINOR_VERSION >= 209  // It deprecates the other.
    return skipped_lines + ::XML_GetCurrentLineNumber64(parser);
#else
    return skipped_lines + ::XML_GetCurrentLineNumber(parser);
#endif
  }

  [[nodiscard]] std::string fault() const {
    if (too_deep) return fmt::format("elements are nested deeper than the limit of {}", max_depth);
    const XML_Error code = ::XML_GetErrorCode(parser);
    if (code == XML_ERROR_ABORTED) return "definitions in a DOCTYPE are not supported; remove them";
    std::string what = fmt::format("broken XML: {}", ::XML_ErrorString(code));
    if (code == XML_ERROR_UNBOUND_PREFIX) return what + "; declare it with xmlns:PREFIX=\"...\"";
    if (path.size() > 1 && (code == XML_ERROR_TAG_MISMATCH || code == XML_ERROR_NO_ELEMENTS)) {
      what += fmt::format("; <{}> of line {} is still open", path.back()->name, path.back()->line);
    }
    return what;
  }

  XML_Parser parser;
  std::size_t max_depth;
  std::size_t skipped_lines;
  std::vector<Element*> path;  // From the document to the innermost open element.
  bool too_deep = false;
};

}  // namespace

Element parse(std::string_view bytes, std::string_view source, std::size_t max_depth) {
  const std::string decoded = to_utf8(bytes, source);
  std::string_view whole = decoded;
  while (whole.starts_with(utf8_mark)) whole.remove_prefix(utf8_mark.size());
  // XML allows nothing before the declaration, but pasted files often have a blank line there.
  const std::string_view text = skip_blanks(whole);

  const std::unique_ptr<XML_ParserStruct, void (*)(XML_Parser)> parser(
      ::XML_ParserCreateNS("UTF-8", separator), ::XML_ParserFree);
  if (!parser) throw std::bad_alloc();
  Element document;
  TreeBuilder builder{.parser = parser.get(),
                      .max_depth = max_depth,
                      .skipped_lines = line_breaks(whole.substr(0, whole.size() - text.size())),
                      .path = {&document}};
  ::XML_SetUserData(parser.get(), &builder);
  ::XML_SetElementHandler(parser.get(), TreeBuilder::open, TreeBuilder::close);
  ::XML_SetStartDoctypeDeclHandler(parser.get(), TreeBuilder::doctype);
  if (::XML_Parse(parser.get(), text.data(), static_cast<int>(text.size()), XML_TRUE) !=
      XML_STATUS_OK) {
    fail(source, builder.line(), builder.fault());
  }
  return std::move(document.children.front());
}

}  // namespace trihop::lifecycle::xml
