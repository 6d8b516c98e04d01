// A recursive-descent parser with one token of lookahead.
#include <array>
#include <utility>

#include "syntax.hpp"

namespace trihop::aidl {
namespace {

constexpr std::string_view known_annotations =
    " nullable utf8InCpp Backing Descriptor VintfStability SensitiveData FixedSize "
    "UnsupportedAppUsage SuppressWarnings EnforcePermission PermissionManuallyEnforced "
    "RequiresNoPermission PropagateAllowBlocking RustDerive JavaDerive JavaDefault JavaDelegator "
    "JavaPassthrough JavaOnlyImmutable JavaSuppressLint JavaOnlyStableParcelable "
    "NdkOnlyStableParcelable RustOnlyStableParcelable ";

/// How tightly a binary operator binds, from 1; 0 for any other token.
std::size_t precedence(const Token& token) {
  static constexpr std::array levels{" || ",    " && ",        " | ",     " ^ ",   " & ",
                                     " == != ", " < > <= >= ", " << >> ", " + - ", " * / % "};
  for (std::size_t level = 0; token.kind == Token::symbol && level < levels.size(); ++level) {
    if (is_among(token.text, levels[level])) return level + 1;
  }
  return 0;
}

class Parser {
 public:
  explicit Parser(File& file) : file_(file), lexer_(file.source), token_(lexer_.next()) {}

  void document() {
    if (accept("package")) {
      file_.package = qualified_name("the package's name");
      expect(";");
    }
    while (accept("import")) {
      const Place place = token_.place;
      file_.imports.push_back({qualified_name("the name of a type"), place});
      expect(";");
    }
    Preamble start = preamble();
    if (!at_declaration()) unexpected("'interface', 'parcelable', 'enum' or 'union'");
    declaration(std::move(start), nullptr);
    if (token_.kind != Token::end) unexpected("the end of the file, which declares only one type");
  }

 private:
  /// What may stand before a declaration or a member.
  struct Preamble {
    std::string_view doc;
    Annotations annotations;
    bool one_way = false;
  };

  Token take() {
    last_end_ = {token_.place.source, token_.place.offset + token_.text.size()};
    return std::exchange(token_, lexer_.next());
  }
  [[nodiscard]] bool at(std::string_view text) const { return token_.text == text; }
  bool accept(std::string_view text) {
    if (!at(text)) return false;
    take();
    return true;
  }
  void expect(std::string_view text) {
    // A missing semicolon belongs to the line before.
    if (!accept(text)) unexpected(cat({"'", text, "'"}), text == ";");
  }
  [[noreturn]] void unexpected(std::string_view wanted, bool behind_last = false) const {
    if (token_.kind == Token::end) fail(last_end_, {"expected ", wanted, ", but the file ends"});
    fail(behind_last ? last_end_ : token_.place,
         {"expected ", wanted, ", but found '", token_.text.substr(0, 60), "'"});
  }
  Level deeper() { return {depth_, limit::nesting, token_.place, "this is nested"}; }

  static void check_length(std::string_view name, Place place) {
    if (name.size() <= limit::name_length) return;
    fail(place, {"a qualified name has at most ", std::to_string(limit::name_length), " letters"});
  }
  std::string_view identifier(std::string_view what) {
    if (token_.kind != Token::identifier) unexpected(what);
    check_length(token_.text, token_.place);
    return take().text;
  }
  std::string qualified_name(std::string_view what) {
    const Place place = token_.place;
    std::string name(identifier(what));
    while (accept(".")) append(name, {".", identifier("a name")});
    check_length(name, place);
    return name;
  }

  Expression expression(std::size_t tighter_than = 0) {
    Expression first = operand();
    if (precedence(token_) <= tighter_than) return first;
    Expression chain{.kind = Expression::chain, .token = first.token};
    chain.operands.push_back(std::move(first));
    while (precedence(token_) > tighter_than) {
      const Token sign = take();
      chain.operands.push_back(expression(precedence(sign)));
      chain.operands.back().joined_by = sign;
    }
    return chain;
  }

  Expression operand() {
    const Level level = deeper();
    Expression result{.token = token_};
    if (accept("(")) {
      result = expression();
      expect(")");
    } else if (accept("{")) {
      result.kind = Expression::list;
      while (!at("}")) {
        result.operands.push_back(expression());
        if (!accept(",")) break;
      }
      expect("}");
    } else if (accept("+") || accept("-") || accept("!") || accept("~")) {
      result.kind = Expression::unary;
      result.operands.push_back(operand());
    } else if (token_.kind == Token::number || token_.kind == Token::character ||
               token_.kind == Token::string || at("true") || at("false")) {
      take();
    } else {
      result.kind = Expression::name;
      result.qualified_name = qualified_name("a value");
    }
    return result;
  }

  void annotations(Annotations& all) {
    while (token_.kind == Token::annotation) {
      Annotation annotation{token_.text.substr(1), token_.place};
      if (!is_among(annotation.name, known_annotations)) {
        fail(token_.place, {"unknown annotation ", token_.text.substr(0, 60)});
      }
      const bool repeats = find(all, annotation.name) != nullptr;
      if (repeats && annotation.name != "JavaPassthrough") {
        fail(token_.place, {token_.text, " is given twice"});
      }
      take();
      if (accept("(") && !accept(")")) {
        do {
          std::string_view name = "value";
          if (token_.kind == Token::identifier && Lexer(lexer_).next().text == "=") {
            name = take().text;
            take();
          }
          annotation.arguments.push_back({name, expression()});
        } while (accept(","));
        expect(")");
      }
      if (!repeats) all.push_back(std::move(annotation));
    }
  }

  Preamble preamble() {
    Preamble result{token_.doc};
    annotations(result.annotations);
    if (result.doc.empty()) result.doc = token_.doc;
    result.one_way = accept("oneway");
    return result;
  }

  Type type(Annotations before = {}) {
    const Level level = deeper();
    Type result{.annotations = std::move(before)};
    annotations(result.annotations);
    result.place = token_.place;
    result.name = qualified_name("a type");
    if (accept("<")) {
      do {
        result.arguments.push_back(type());
      } while (accept(","));
      if (at(">>")) {  // It closes two lists.
        token_.text.remove_prefix(1);
        ++token_.place.offset;
      } else {
        expect(">");
      }
    }
    while (at("[")) {
      const Place place = take().place;
      if (result.is_vector || (at("]") && result.is_array())) {
        fail(place, {"only an array of fixed size can have several dimensions"});
      }
      if (result.dimensions.size() == limit::nesting) fail(place, {"too many dimensions"});
      result.is_vector = at("]");
      if (!result.is_vector) result.dimensions.push_back(expression());
      expect("]");
    }
    return result;
  }

  void name(Member& member, std::string_view what) {
    member.place = token_.place;
    member.name = identifier(what);
  }

  void arguments(Member& method) {
    if (accept(")")) return;
    do {
      Member& argument = method.arguments.emplace_back();
      argument.kind = Member::argument;
      Annotations before;
      annotations(before);
      argument.direction = accept("in")      ? Member::in
                           : accept("out")   ? Member::out
                           : accept("inout") ? Member::inout
                                             : Member::unstated;
      argument.type = type(std::move(before));
      name(argument, "the argument's name");
    } while (accept(","));
    expect(")");
  }

  static Member& add(Declaration& owner, Member::Kind kind, std::string_view doc) {
    Member& member = owner.members.emplace_back();
    member.kind = kind;
    member.doc = doc;
    member.owner = &owner;
    return member;
  }
  static void index_constant(Member& member) {
    if (member.owner->constants.emplace(member.name, &member).second) return;
    fail(member.place, {member.name, " is declared twice"});
  }

  void members(Declaration& owner, bool all_one_way) {
    const bool has_methods = owner.kind == Declaration::interface;
    for (std::int64_t position = 0; !accept("}");) {
      if (token_.kind == Token::end) unexpected("'}'");
      Preamble start = preamble();
      if (at_declaration()) {
        declaration(std::move(start), &owner);
        continue;
      }
      const auto kind = accept("const") ? Member::constant
                        : has_methods   ? Member::method
                                        : Member::field;
      Member& member = add(owner, kind, start.doc);
      member.type = type(std::move(start.annotations));
      name(member, "a name");
      if (start.one_way && kind != Member::method) {
        fail(member.place, {"only a method or an interface can be oneway"});
      }
      if (kind == Member::method) {
        member.one_way = all_one_way || start.one_way;
        expect("(");
        arguments(member);
      }
      if (kind == Member::constant) {
        index_constant(member);
        if (!at("=")) unexpected("'=' and the constant's value");
      } else {
        member.position = position++;
      }
      if (accept("=")) member.expression = expression();
      expect(";");
    }
  }

  void enumerators(Declaration& owner) {
    Member* last_with_value = nullptr;
    do {
      if (at("}") && !owner.members.empty()) break;
      const auto position = static_cast<std::int64_t>(owner.members.size());
      Member& member = add(owner, Member::enumerator, token_.doc);
      member.position = position;
      name(member, "an enumerator");
      index_constant(member);
      if (accept("=")) {
        member.expression = expression();
        last_with_value = &member;
      }
      member.counts_from = last_with_value;
    } while (accept(","));
    if (!accept("}")) unexpected("',' or '}'");
  }

  /// Starts a declaration in a list of its own, from which `finish` moves it without a copy.
  std::list<Declaration> begin(std::string_view name, Place place, Declaration* parent) {
    std::list<Declaration> holder(1);
    Declaration& result = holder.front();
    const std::string& scope = parent != nullptr ? parent->qualified_name : file_.package;
    result.name = name;
    result.qualified_name = cat({scope, scope.empty() ? "" : ".", name});
    result.place = place;
    result.file = &file_;
    result.parent = parent;
    check_length(result.qualified_name, place);
    if (parent != nullptr && !parent->nested.emplace(name, &result).second) {
      fail(place, {result.qualified_name, " is declared twice"});
    }
    return holder;
  }
  void finish(std::list<Declaration>& holder) {
    file_.declarations.splice(file_.declarations.end(), holder);
  }

  void imply_tag(Declaration& owner) {
    const auto own = owner.nested.find("Tag");
    if (own != owner.nested.end()) fail(own->second->place, {"a union already has the type Tag"});
    auto holder = begin("Tag", owner.place, &owner);
    Declaration& tag = holder.front();
    tag.kind = Declaration::enumeration;
    if (find(owner.annotations, "FixedSize") == nullptr) tag.backing = Type::int32;
    for (const Member& field : owner.members) {
      if (field.kind != Member::field) continue;
      Member& member = add(tag, Member::enumerator, field.doc);
      member.name = field.name;
      member.place = field.place;
      member.position = field.position;
      index_constant(member);
    }
    if (tag.members.empty()) fail(owner.place, {"a union needs at least one field"});
    finish(holder);
  }

  void headers(Declaration& result) {
    result.kind = Declaration::handwritten;
    while (at("cpp_header") || at("ndk_header") || at("rust_type")) {
      const std::string_view key = take().text;
      if (token_.kind != Token::string) unexpected("a string");
      const std::string_view quoted = take().text;
      if (key == "cpp_header" || (key == "ndk_header" && result.header.empty())) {
        result.header = quoted.substr(1, quoted.size() - 2);
      }
    }
    if (!accept(";")) unexpected("'{' or ';'");
  }

  [[nodiscard]] bool at_declaration() const {
    return at("interface") || at("parcelable") || at("enum") || at("union");
  }

  void declaration(Preamble start, Declaration* parent) {
    const Level level = deeper();
    if (start.one_way && !at("interface")) unexpected("'interface' after 'oneway'");
    const std::string_view keyword = take().text;
    const Place place = token_.place;
    auto holder = begin(identifier("the type's name"), place, parent);
    Declaration& result = holder.front();
    result.kind = keyword == "interface"    ? Declaration::interface
                  : keyword == "parcelable" ? Declaration::parcelable
                  : keyword == "union"      ? Declaration::tagged_union
                                            : Declaration::enumeration;
    result.doc = start.doc;
    result.annotations = std::move(start.annotations);
    if (keyword == "parcelable" && at(".")) {
      fail(place, {"only Java can use a parcelable that is declared with a qualified name"});
    }
    if ((keyword == "parcelable" || keyword == "union") && accept("<")) {
      do {
        if (result.parameters.size() == limit::nesting) unexpected("fewer type parameters");
        result.parameters.push_back(identifier("a type parameter"));
      } while (accept(","));
      expect(">");
    }
    if (keyword == "parcelable" && !at("{")) {
      headers(result);
    } else {
      expect("{");
      keyword == "enum" ? enumerators(result) : members(result, start.one_way);
    }
    if (keyword == "union") imply_tag(result);
    finish(holder);
  }

  File& file_;
  Lexer lexer_;
  Token token_;
  Place last_end_{&file_.source, 0};
  std::size_t depth_ = 0;
};

}  // namespace

void parse(File& file) { Parser(file).document(); }

}  // namespace trihop::aidl
