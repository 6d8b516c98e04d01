#pragma once

#include <cstdint>
#include <list>
#include <map>
#include <optional>
#include <vector>

#include "lexer.hpp"

/// What a file says. The parser makes it; later stages fill in the members that name them.
namespace trihop::aidl {

struct Declaration;
struct File;
struct Member;

struct Expression {
  enum Kind { literal, name, unary, chain, list };
  Kind kind = literal;
  /// The first token: the literal itself, or the unary operator.
  Token token;
  std::string qualified_name;
  /// A chain's operands apply from left to right, so that a long sum makes no deep tree.
  std::vector<Expression> operands;
  /// In a chain, the operator before this operand.
  Token joined_by;
};

/// The result of an expression.
struct Value {
  /// The first four are integers, in the order of their width.
  enum Kind { boolean, int8, int32, int64, floating, character, string, list };
  Kind kind = int8;
  std::int64_t number = 0;
  std::string text;
  std::vector<Value> items;
  Place place;
  /// What the expression names, if it is just the name of a constant or an enumerator.
  const Member* named = nullptr;
};

struct Annotation {
  struct Argument {
    std::string_view name;
    Expression expression;
  };
  std::string_view name;
  Place place;
  std::vector<Argument> arguments;
};
using Annotations = std::vector<Annotation>;

inline const Annotation* find(const Annotations& annotations, std::string_view name) {
  for (const Annotation& each : annotations) {
    if (each.name == name) return &each;
  }
  return nullptr;
}

struct Type {
  /// The primitives run from `boolean` to `float64`.
  enum Kind {
    nothing,
    boolean,
    int8,
    character,
    int32,
    int64,
    float32,
    float64,
    string,
    binder,
    bare_fd,
    parcel_fd,
    holder,
    list,
    parameter,
    declared,
  };
  std::string name;
  Place place;
  Annotations annotations;
  std::vector<Type> arguments;
  bool is_vector = false;              ///< `T[]`
  std::vector<Expression> dimensions;  ///< `T[2][3]`

  // From the catalog.
  Kind kind = nothing;
  Declaration* declaration = nullptr;
  // From the checker.
  std::vector<std::int64_t> sizes;
  bool nullable = false;
  bool on_heap = false;

  [[nodiscard]] bool is_array() const { return is_vector || !dimensions.empty(); }
  [[nodiscard]] bool is_primitive() const { return kind >= boolean && kind <= float64; }
  /// These speak of the elements, if the type is an array.
  [[nodiscard]] bool is_enum() const;
  [[nodiscard]] bool is_object() const;
  [[nodiscard]] bool is_record() const;
};

struct Member {
  enum Kind { constant, enumerator, field, method, argument };
  enum Direction { unstated, in, out, inout };
  Kind kind = constant;
  std::string_view name;
  Place place;
  std::string_view doc;
  Declaration* owner = nullptr;
  Type type;  ///< A method's is its result, and has its annotations.
  /// A value, a default, or a method's id.
  std::optional<Expression> expression;
  /// For an enumerator without an expression: the last one before it that has one.
  Member* counts_from = nullptr;
  std::int64_t position = 0;  ///< Among its kind.
  std::vector<Member> arguments;
  Direction direction = unstated;
  bool one_way = false;

  // From the checker.
  std::optional<Value> value;
  bool being_evaluated = false;
  std::vector<std::string> permissions;
  bool needs_all_permissions = true;
  // From `name_for_cpp`.
  std::string cpp_name;
};

struct Declaration {
  /// A `handwritten` parcelable has no body: the user supplies the C++ type.
  enum Kind { interface, parcelable, tagged_union, enumeration, handwritten };
  Kind kind = interface;
  std::string_view name;
  std::string qualified_name;
  Place place;
  std::string_view doc;
  Annotations annotations;
  File* file = nullptr;
  Declaration* parent = nullptr;
  std::vector<std::string_view> parameters;
  std::string_view header;  ///< Of a handwritten parcelable.
  std::list<Member> members;
  std::map<std::string_view, Member*> constants;  ///< With the enumerators.
  std::map<std::string_view, Declaration*> nested;

  // From the checker.
  Type::Kind backing = Type::int8;
  std::string descriptor;
  bool vintf = false;
  // From `name_for_cpp`: its name in the namespace, and within its parent.
  std::string cpp_name;
  std::string cpp_alias;
};

struct File {
  struct Import {
    std::string name;
    Place place;
  };
  File(std::string path, std::string_view bytes) : source(std::move(path), bytes) {}
  File(const File&) = delete;
  File& operator=(const File&) = delete;

  Source source;
  std::string package;
  std::vector<Import> imports;
  /// All of them, each behind those nested in it, so the file's own type is the last.
  std::list<Declaration> declarations;
  [[nodiscard]] const Declaration& top() const { return declarations.back(); }

  // From the catalog.
  std::map<std::string_view, Declaration*> imported;  ///< By the last part of the name.
  std::map<std::string_view, File*> uses;  ///< The other files whose types it uses, by name.
};

inline bool Type::is_enum() const {
  return kind == declared && declaration->kind == Declaration::enumeration;
}
inline bool Type::is_object() const {
  return kind == binder || (kind == declared && declaration->kind == Declaration::interface);
}
/// A parcelable or a union.
inline bool Type::is_record() const { return kind == declared && !is_enum() && !is_object(); }

/// Fills in `file` from its source.
void parse(File& file);

}  // namespace trihop::aidl
