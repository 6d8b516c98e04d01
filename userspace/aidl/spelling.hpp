#pragma once

#include <set>

#include "syntax.hpp"

namespace trihop::aidl {

/// Spells types and values in C++, as seen from inside one declaration.
class Speller {
 public:
  /// `mentioned` receives each declaration whose name is spelled.
  Speller(const Declaration& scope, std::vector<const Declaration*>& mentioned);

  /// From now on, types must not be mistaken for these arguments.
  void enter_method(const Member& method);

  /// As short as it can be here.
  std::string name(const Declaration& declaration);
  /// The same without the alias of a nested type, for where that is not yet declared.
  std::string outer_name(const Declaration& declaration);
  std::string type(const Type& type);
  /// What initialises a `type` with `value`.
  std::string value(const Value& value, const Type& type, std::size_t depth = 0);

  /// Whether the scope's aliases for nested types have been declared.
  bool has_aliases = false;

 private:
  std::string element(const Type& type, bool nullable);

  const Declaration& scope_;
  std::vector<const Declaration*>& mentioned_;
  std::set<std::string> members_;
  std::set<std::string> arguments_;
};

std::string_view spell_primitive(Type::Kind kind);
std::string spell_integer(std::int64_t number);
std::string spell_string(std::string_view text);
/// A doc comment as `///` lines.
std::string spell_doc(std::string_view comment, std::string_view indent);

}  // namespace trihop::aidl
