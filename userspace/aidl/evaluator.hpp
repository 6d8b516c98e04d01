#pragma once

#include "catalog.hpp"

namespace trihop::aidl {

/// Works out constant expressions, by AIDL's rules of width and overflow.
class Evaluator {
 public:
  explicit Evaluator(Catalog& catalog) : catalog_(catalog) {}

  Value evaluate(const Expression& expression, Declaration& scope);
  /// The value of a member's expression, or of any enumerator. It is kept in the member.
  const Value& value_of(Member& member);

 private:
  Catalog& catalog_;
  std::size_t depth_ = 0;
  std::size_t text_copied_ = 0;
};

/// Whether `number` is in the range of an integer kind.
bool fits(std::int64_t number, Value::Kind kind);

}  // namespace trihop::aidl
