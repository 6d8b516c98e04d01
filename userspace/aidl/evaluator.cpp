#include "evaluator.hpp"

#include <algorithm>
#include <bit>
#include <charconv>

namespace trihop::aidl {
namespace {

bool is_integer(const Value& value) { return value.kind <= Value::int64; }

bool remove_suffix(std::string_view& text, std::string_view suffix) {
  if (!text.ends_with(suffix)) return false;
  text.remove_suffix(suffix.size());
  return true;
}

Value floating_literal(const Token& token) {
  std::string_view text = token.text;
  remove_suffix(text, "f");
  double number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  if (end != text.end()) fail(token.place, {"this is not a number"});
  if (error != std::errc()) fail(token.place, {"this number is out of range"});
  const bool looks_whole = text.find_first_of(".eE") == text.npos;
  return {.kind = Value::floating, .text = cat({text, looks_whole ? ".0" : ""})};
}

Value number_literal(const Token& token) {
  std::string_view text = token.text;
  const bool is_hex = text.starts_with("0x") || text.starts_with("0X");
  if (!is_hex && text.find_first_of(".eEf") != text.npos) return floating_literal(token);
  if (is_hex) text.remove_prefix(2);
  const bool is_long = remove_suffix(text, "l") || remove_suffix(text, "L");
  int unsigned_bits = is_long                      ? 0
                      : remove_suffix(text, "u8")  ? 8
                      : remove_suffix(text, "u32") ? 32
                      : remove_suffix(text, "u64") ? 64
                                                   : 0;
  const std::string digits = replace(text, '_', "");
  const char* digits_end = digits.data() + digits.size();
  std::uint64_t bits = 0;
  const auto [end, error] = std::from_chars(digits.data(), digits_end, bits, is_hex ? 16 : 10);
  if (digits.empty() || end != digits_end || text.starts_with('_') || text.ends_with('_') ||
      text.find("__") != text.npos) {
    fail(token.place, {"this is not a number"});
  }
  const int width = static_cast<int>(std::bit_width(bits));
  // As in Android, hex that fits 32 bits is an int even with the suffix u64.
  if (is_hex && unsigned_bits != 8) unsigned_bits = !is_long && width <= 32 ? 32 : 64;
  if (error != std::errc() || width > (unsigned_bits != 0 ? unsigned_bits : 63)) {
    fail(token.place, {"this number is out of range"});
  }
  if (unsigned_bits == 8) return {Value::int8, static_cast<std::int8_t>(bits)};
  if (unsigned_bits == 32) return {Value::int32, static_cast<std::int32_t>(bits)};
  const auto kind = is_long || unsigned_bits == 64 || width > 31 ? Value::int64
                    : width > 7                                  ? Value::int32
                                                                 : Value::int8;
  return {kind, static_cast<std::int64_t>(bits)};
}

Value literal(const Token& token) {
  if (token.kind == Token::number) return number_literal(token);
  if (token.kind == Token::keyword) return {Value::boolean, token.text == "true" ? 1 : 0};
  return {.kind = token.kind == Token::string ? Value::string : Value::character,
          .text = std::string(token.text.substr(1, token.text.size() - 2))};
}

[[noreturn]] void overflow(const Token& sign, Value::Kind kind) {
  fail(sign.place, {"'", sign.text, "' overflows ",
                    kind == Value::int64 ? "a long" : "its type; the suffix L makes a long"});
}

void apply_unary(const Token& sign, Value& value) {
  const char symbol = sign.text[0];
  if (value.kind == Value::floating && (symbol == '+' || symbol == '-')) {
    if (symbol == '-') value.text = value.text[0] == '-' ? value.text.substr(1) : "-" + value.text;
    return;
  }
  if (!is_integer(value) || (value.kind == Value::boolean && symbol == '~')) {
    fail(sign.place, {"'", sign.text, "' needs an integer"});
  }
  if (symbol == '!') value.number = value.number == 0 ? 1 : 0;
  if (symbol == '~') value.number = ~value.number;
  if (symbol == '-' && value.kind != Value::boolean) {
    if (value.number == INT64_MIN || !fits(-value.number, value.kind)) overflow(sign, value.kind);
    value.number = -value.number;
  }
}

/// A one may be shifted into the sign bit, but not past it. A negative count shifts the other way.
std::int64_t shift(const Token& sign, std::int64_t number, std::int64_t count, Value::Kind kind) {
  const int bits = kind == Value::int64 ? 64 : 32;
  if (number < 0) fail(sign.place, {"a negative number cannot be shifted"});
  if (count <= -bits || count >= bits) overflow(sign, kind);
  const auto distance = static_cast<int>(count < 0 ? -count : count);
  if ((sign.text == ">>") == (count >= 0)) return number >> distance;
  const auto pattern = static_cast<std::uint64_t>(number);
  if (static_cast<int>(std::bit_width(pattern)) + distance > bits) overflow(sign, kind);
  const auto shifted = static_cast<std::int64_t>(pattern << distance);
  return bits == 64 ? shifted : static_cast<std::int32_t>(shifted);
}

std::optional<bool> compare(std::string_view sign, std::int64_t left, std::int64_t right) {
  if (sign == "==") return left == right;
  if (sign == "!=") return left != right;
  if (sign == "<") return left < right;
  if (sign == ">") return left > right;
  if (sign == "<=") return left <= right;
  if (sign == ">=") return left >= right;
  if (sign == "&&") return left != 0 && right != 0;
  if (sign == "||") return left != 0 || right != 0;
  return std::nullopt;
}

std::int64_t calculate(const Token& sign, std::int64_t left, std::int64_t right, Value::Kind kind) {
  std::int64_t result = 0;
  bool overflows = false;
  switch (sign.text[0]) {
    case '|':
      return left | right;
    case '^':
      return left ^ right;
    case '&':
      return left & right;
    case '<':
    case '>':
      return shift(sign, left, right, kind);
    case '+':
      overflows = __builtin_add_overflow(left, right, &result);
      break;
    case '-':
      overflows = __builtin_sub_overflow(left, right, &result);
      break;
    case '*':
      overflows = __builtin_mul_overflow(left, right, &result);
      break;
    default:
      if (right == 0) fail(sign.place, {"division by zero"});
      overflows = right == -1 && left == (kind == Value::int64 ? INT64_MIN : INT32_MIN);
      if (!overflows) result = sign.text == "/" ? left / right : left % right;
  }
  if (overflows || !fits(result, kind)) overflow(sign, kind);
  return result;
}

void apply_binary(const Token& sign, Value& left, const Value& right) {
  if (left.kind == Value::string && right.kind == Value::string && sign.text == "+") {
    left.text += right.text;
  } else if (!is_integer(left) || !is_integer(right)) {
    fail(sign.place,
         {"'", sign.text, "' needs two integers", sign.text == "+" ? " or strings" : ""});
  } else if (const auto truth = compare(sign.text, left.number, right.number)) {
    left = {Value::boolean, *truth ? 1 : 0};
  } else {
    left.kind = std::max({left.kind, right.kind, Value::int32});
    left.number = calculate(sign, left.number, right.number, left.kind);
  }
}

}  // namespace

bool fits(std::int64_t number, Value::Kind kind) {
  if (kind == Value::int8) return number == static_cast<std::int8_t>(number);
  return kind != Value::int32 || number == static_cast<std::int32_t>(number);
}

Value Evaluator::evaluate(const Expression& expression, Declaration& scope) {
  const Place place = expression.token.place;
  const Level level(depth_, limit::chain, place, "constants depend on each other");
  const Member* named = nullptr;
  Value value;
  switch (expression.kind) {
    case Expression::literal:
      value = literal(expression.token);
      break;
    case Expression::name: {
      Member& member = catalog_.find_constant(expression, scope);
      if (value_of(member).kind == Value::list) fail(member.place, {"a constant is no array"});
      value = *member.value;
      named = &member;
      text_copied_ += value.text.size();
      if (text_copied_ > limit::constant_text)
        fail(place, {"constants repeat over 16 MiB of text"});
      break;
    }
    case Expression::unary:
      value = evaluate(expression.operands[0], scope);
      apply_unary(expression.token, value);
      break;
    case Expression::chain:
      value = evaluate(expression.operands[0], scope);
      for (auto next = expression.operands.begin() + 1; next != expression.operands.end(); ++next) {
        apply_binary(next->joined_by, value, evaluate(*next, scope));
      }
      break;
    case Expression::list:
      value.kind = Value::list;
      for (const Expression& item : expression.operands) {
        value.items.push_back(evaluate(item, scope));
      }
  }
  value.place = place;
  value.named = named;
  return value;
}

const Value& Evaluator::value_of(Member& member) {
  if (member.value) return *member.value;
  if (member.being_evaluated) fail(member.place, {"the value of ", member.name, " needs itself"});
  member.being_evaluated = true;
  if (member.expression) return member.value.emplace(evaluate(*member.expression, *member.owner));

  Value value{Value::int32, member.position};
  if (Member* base = member.counts_from) {
    value = value_of(*base);
    apply_binary({.text = "+", .place = member.place}, value,
                 {Value::int32, member.position - base->position});
  }
  value.place = member.place;
  return member.value.emplace(std::move(value));
}

}  // namespace trihop::aidl
