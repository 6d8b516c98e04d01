#include "lexer.hpp"

#include <algorithm>

namespace trihop::aidl {
namespace {

bool is_digit(char c) { return c >= '0' && c <= '9'; }
bool is_letter(char c) { return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_'; }
bool is_printable(char c) { return c >= ' ' && c <= '~'; }

}  // namespace

Token Lexer::next() {
  Token token;
  token.doc = skip_blanks();
  token.place = {source_, at_};
  token.kind = scan();
  token.text = text_.substr(token.place.offset, at_ - token.place.offset);
  if (token.kind == Token::identifier &&
      is_among(token.text,
               " const enum false import in inout interface oneway out package parcelable true "
               "union ")) {
    token.kind = Token::keyword;
  }
  return token;
}

std::string_view Lexer::skip_blanks() {
  std::string_view doc;
  bool follows_doc_line = false;
  for (;;) {
    at_ = std::min(text_.find_first_not_of(" \t\n\f", at_), text_.size());
    if (peek() != '/' || (peek(1) != '/' && peek(1) != '*')) return doc;
    const std::size_t start = at_;
    const bool is_line = peek(1) == '/';
    // A `<` marks a comment on what came before.
    const bool is_doc = peek(2) == peek(1) && peek(3) != '/' && peek(3) != '<';
    if (is_line) {
      at_ = std::min(text_.find('\n', at_), text_.size());
    } else {
      const std::size_t close = text_.find("*/", at_ + 2);
      if (close == text_.npos) fail({source_, start}, {"this comment has no end"});
      at_ = close + 2;
    }
    if (is_doc)
      doc = {is_line && follows_doc_line ? doc.data() : &text_[start], text_.data() + at_};
    follows_doc_line = is_doc && is_line;
  }
}

Token::Kind Lexer::scan() {
  if (at_ == text_.size()) return Token::end;
  const char first = peek();
  if (is_letter(first) || (first == '@' && is_letter(peek(1)))) {
    for (++at_; is_letter(peek()) || is_digit(peek());) ++at_;
    return first == '@' ? Token::annotation : Token::identifier;
  }
  if (is_digit(first) || (first == '.' && is_digit(peek(1)))) {
    scan_number();
    return Token::number;
  }
  if (first == '"' || first == '\'') {
    scan_quoted();
    return first == '"' ? Token::string : Token::character;
  }
  if (!is_printable(first)) {
    fail({source_, at_}, {"only comments may have characters other than printable ASCII"});
  }
  at_ += is_among(text_.substr(at_, 2), " << >> <= >= == != && || ") ? 2 : 1;
  return Token::symbol;
}

/// Takes all that could belong to a number. The evaluator says whether it is one.
void Lexer::scan_number() {
  const bool is_hex = peek(1) == 'x' || peek(1) == 'X';
  for (char last = 0;; last = text_[at_++]) {
    const char c = peek();
    const bool signs_exponent = !is_hex && (last == 'e' || last == 'E') && (c == '+' || c == '-');
    if (!is_letter(c) && !is_digit(c) && c != '.' && !signs_exponent) return;
  }
}

void Lexer::scan_quoted() {
  const std::size_t start = at_++;
  const char quote = text_[start];
  for (; peek() != quote || (quote == '\'' && at_ == start + 1 && peek(1) == quote); ++at_) {
    if (peek() == '\n' || at_ == text_.size()) fail({source_, start}, {"this quote is not closed"});
    if (!is_printable(peek()) || peek() == '\\') {
      fail({source_, at_}, {"text in AIDL is printable ASCII without backslashes"});
    }
  }
  ++at_;
  if (quote == '\'' && at_ - start != 3) fail({source_, start}, {"a char is one character"});
}

}  // namespace trihop::aidl
