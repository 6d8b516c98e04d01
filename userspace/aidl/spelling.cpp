#include "spelling.hpp"

#include <algorithm>
#include <array>

#include "names.hpp"

namespace trihop::aidl {
namespace {

std::string_view trim_end(std::string_view text) {
  return text.substr(0, text.find_last_not_of(' ') + 1);
}

/// A line of a doc comment without its markers, and with nothing that could end a `///` comment.
std::string doc_line(std::string_view raw, bool is_block) {
  std::string clean(raw);
  for (char& each : clean) {
    if (static_cast<unsigned char>(each) < ' ') each = ' ';
  }
  std::string_view line = trim_end(clean);
  line.remove_prefix(std::min(line.find_first_not_of(' '), line.size()));
  line.remove_prefix(std::min(line.find_first_not_of(is_block ? '*' : '/'), line.size()));
  if (line.starts_with(' ')) line.remove_prefix(1);
  const bool joins_next_line = line.ends_with('\\') || line.ends_with("?\?/");
  return cat({line, joins_next_line ? " ." : ""});
}

}  // namespace

std::string_view spell_primitive(Type::Kind kind) {
  static constexpr std::array<std::string_view, 8> names{
      "void", "bool", "std::int8_t", "char16_t", "std::int32_t", "std::int64_t", "float", "double"};
  return names[kind];
}

std::string spell_integer(std::int64_t number) {
  return number == INT64_MIN ? "INT64_MIN" : std::to_string(number);
}

std::string spell_string(std::string_view text) {
  const bool may_have_trigraph = text.find("??") != text.npos;
  return cat({"\"", replace(text, '?', may_have_trigraph ? "\\?" : "?"), "\""});
}

std::string spell_doc(std::string_view comment, std::string_view indent) {
  const bool is_block = comment.starts_with("/*");
  if (is_block) {
    comment = comment.substr(1, comment.size() - 2);
    comment = comment.substr(0, comment.find_last_not_of('*') + 1);
  }
  std::string result;
  bool after_gap = false;
  for (std::size_t start = 0; start < comment.size();) {
    const std::size_t end = std::min(comment.find('\n', start), comment.size());
    const std::string line = doc_line(comment.substr(start, end - start), is_block);
    if (!line.empty() && after_gap) append(result, {indent, "///\n"});
    if (!line.empty()) append(result, {indent, "/// ", line, "\n"});
    after_gap = line.empty() && !result.empty();
    start = end + 1;
  }
  return result;
}

Speller::Speller(const Declaration& scope, std::vector<const Declaration*>& mentioned)
    : scope_(scope), mentioned_(mentioned), members_{"descriptor"} {
  if (scope.kind == Declaration::tagged_union) {
    members_ = {"Union", "variant", "tag",   "get",     "get_if",
                "set",   "make",    "index", "emplace", "swap"};
  }
  for (const Member& member : scope.members) members_.insert(member.cpp_name);
  for (const auto& [name, nested] : scope.nested) members_.insert(nested->cpp_alias);
  for (const auto name : scope.parameters) members_.insert(cpp_parameter(scope, name));
}

void Speller::enter_method(const Member& method) {
  arguments_.clear();
  for (const Member& each : method.arguments) arguments_.insert(each.cpp_name);
}

std::string Speller::outer_name(const Declaration& declaration) {
  mentioned_.push_back(&declaration);
  const std::string& name = declaration.cpp_name;
  const std::string& package = declaration.file->package;
  if (package == scope_.file->package && !members_.contains(name) && !arguments_.contains(name)) {
    return name;
  }
  return cat({"::", cpp_namespace(package), package.empty() ? "" : "::", name});
}

std::string Speller::name(const Declaration& declaration) {
  std::string outer = outer_name(declaration);
  const bool has_alias = has_aliases && declaration.parent == &scope_;
  return has_alias && !arguments_.contains(declaration.cpp_alias) ? declaration.cpp_alias : outer;
}

/// A type without its dimensions.
std::string Speller::element(const Type& type, bool nullable) {
  std::string text;
  switch (type.kind) {
    case Type::binder:
      return "::trihop::Ref";
    case Type::bare_fd:
      return "::trihop::BareFd";
    case Type::holder:
      return scope_.vintf ? "::trihop::VintfParcelableHolder" : "::trihop::ParcelableHolder";
    case Type::parameter:
      return cpp_parameter(scope_, type.name);
    case Type::string:
      text = "std::string";
      break;
    case Type::parcel_fd:
      text = "::trihop::Fd";
      break;
    case Type::list: {
      const Type& item = type.arguments[0];
      text = cat({"std::vector<", element(item, nullable || item.nullable), ">"});
      break;
    }
    case Type::declared: {
      std::string arguments;
      for (const Type& each : type.arguments) add_item(arguments, this->type(each));
      text = name(*type.declaration);
      if (!arguments.empty()) append(text, {"<", arguments, ">"});
      if (type.is_object()) return cat({"::trihop::Remote<", text, ">"});
      if (type.is_enum()) return text;
      break;
    }
    default:
      if (type.kind == Type::int8 && type.is_array()) return "std::uint8_t";
      return std::string(spell_primitive(type.kind));
  }
  if (!nullable) return text;
  return cat({type.on_heap ? "::trihop::Box<" : "std::optional<", text, ">"});
}

std::string Speller::type(const Type& type) {
  std::string text = element(type, type.nullable);
  if (type.is_vector) text = cat({"std::vector<", text, ">"});
  for (auto size = type.sizes.rbegin(); size != type.sizes.rend(); ++size) {
    text = cat({"std::array<", text, ", ", std::to_string(*size), ">"});
  }
  return type.nullable && type.is_array() ? cat({"std::optional<", text, ">"}) : text;
}

std::string Speller::value(const Value& value, const Type& type, std::size_t depth) {
  if (value.kind == Value::list) {
    std::string items;
    for (const Value& item : value.items) add_item(items, this->value(item, type, depth + 1));
    std::string braced = type.is_vector ? cat({"{", items, "}"}) : cat({"{{", items, "}}"});
    if (depth > 0 || !type.nullable) return braced;
    // Bare braces would be taken for the optional's.
    return cat({this->type(type), "::value_type", braced});
  }
  if (type.is_enum()) return cat({name(*type.declaration), "::", value.named->cpp_name});
  switch (type.kind) {
    case Type::boolean:
      return value.number != 0 ? "true" : "false";
    case Type::character:
      return cat({"u'", replace(value.text, '\'', "\\'"), "'"});
    case Type::string:
      return spell_string(value.text);
    case Type::float32:
    case Type::float64:
      return cat({value.text, type.kind == Type::float32 ? "F" : ""});
    default:
      return spell_integer(type.kind == Type::int8 && depth > 0 ? value.number & 0xff
                                                                : value.number);
  }
}

}  // namespace trihop::aidl
