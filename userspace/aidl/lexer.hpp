#pragma once

#include "source.hpp"

namespace trihop::aidl {

struct Token {
  enum Kind { end, identifier, keyword, annotation, number, character, string, symbol };
  Kind kind = end;
  std::string_view text;
  Place place;
  /// The doc comment that stands before it, with its markers.
  std::string_view doc;
};

/// Splits a source into tokens.
class Lexer {
 public:
  explicit Lexer(const Source& source) : source_(&source), text_(source.text) {}
  Token next();

 private:
  std::string_view skip_blanks();
  Token::Kind scan();
  void scan_number();
  void scan_quoted();
  [[nodiscard]] char peek(std::size_t ahead = 0) const {
    return at_ + ahead < text_.size() ? text_[at_ + ahead] : '\0';
  }

  const Source* source_;
  std::string_view text_;
  std::size_t at_ = 0;
};

}  // namespace trihop::aidl
