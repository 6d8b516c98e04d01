#include "header.hpp"

#include <utility>

#include "checker.hpp"
#include "names.hpp"
#include "spelling.hpp"

namespace trihop::aidl {
namespace {

constexpr std::size_t line_width = 100;

/// `head(a, b)tail` on one line if it fits, and else with a line for each item.
std::string wrap(std::string_view indent, std::string_view head,
                 const std::vector<std::string>& items, std::string_view tail) {
  std::string line;
  for (const std::string& item : items) add_item(line, item);
  if (indent.size() + head.size() + line.size() + tail.size() > line_width) {
    line.clear();
    for (const auto& item : items)
      append(line, {line.empty() ? "\n" : ",\n", indent, "    ", item});
  }
  return cat({indent, head, line, tail, "\n"});
}

std::string parameters_of(const Declaration& declaration, std::string_view prefix) {
  std::string list;
  for (const auto name : declaration.parameters) {
    add_item(list, cat({prefix, cpp_parameter(declaration, name)}));
  }
  return list;
}

std::string template_head(const Declaration& declaration) {
  if (declaration.parameters.empty()) return "";
  return cat({"template <", parameters_of(declaration, "class "), ">\n"});
}

std::string name_with_parameters(const Declaration& declaration) {
  if (declaration.parameters.empty()) return declaration.cpp_name;
  return cat({declaration.cpp_name, "<", parameters_of(declaration, ""), ">"});
}

/// A pointer to a member, as written within `AidlWire`, whose own names could hide the type's.
std::string pointer_to(const Declaration& owner, std::string_view member) {
  if (!is_among(owner.cpp_name, " Fields Methods Rule "))
    return cat({"&", owner.cpp_name, "::", member});
  const std::string space = cpp_namespace(owner.file->package);
  return cat({"&::", space, space.empty() ? "" : "::", name_with_parameters(owner), "::", member});
}

/// `Ref` and `Remote` can always be null, so the library must be told where AIDL forbids that.
bool forbids_null(const Type& type) {
  if (type.nullable) return false;
  return type.kind == Type::list ? forbids_null(type.arguments[0]) : type.is_object();
}

/// The method's entry in `Methods`.
std::string entry_for(const Member& method) {
  std::string rules;
  std::string plain;  // Trailing `in`s are left out.
  const auto add = [&](std::string_view direction, const Type& type) {
    const bool non_null = forbids_null(type);
    if (direction == "in" && !non_null) return append(plain, {", Rule::in"});
    append(rules, {std::exchange(plain, ""), ", Rule::", direction == "in" ? "non_null" : direction,
                   direction != "in" && non_null ? " | Rule::non_null" : ""});
  };
  for (const Member& each : method.arguments) {
    const std::string_view out = each.type.is_vector ? "out_array" : "out";
    add(each.direction == Member::out     ? out
        : each.direction == Member::inout ? "inout"
                                          : "in",
        each.type);
  }
  add("in", method.type);
  return cat({"::trihop::", method.one_way ? "OneWay<" : "Call<",
              std::to_string(method.value->number + 1), ", ",
              pointer_to(*method.owner, method.cpp_name), rules, ">"});
}

/// Writes the definition of one type.
class Definition {
 public:
  /// `is_complete` is false if it, or a type before it, holds a type that is not yet defined.
  Definition(const Declaration& declaration, const Release& release,
             std::vector<const Declaration*>& mentioned, bool is_complete)
      : self_(declaration),
        release_(release),
        speller_(declaration, mentioned),
        is_complete_(is_complete) {
    append(text, {spell_doc(self_.doc, ""), template_head(self_)});
    if (self_.kind == Declaration::enumeration) {
      enumeration();
    } else if (self_.kind == Declaration::interface) {
      interface();
    } else {
      record();
    }
    text += "};\n";
  }

  std::string text;
  /// What must wait until all types of the header are complete.
  std::string postscript;

 private:
  void enumeration() {
    append(text, {"enum class ", self_.cpp_name, " : ", spell_primitive(self_.backing), " {\n"});
    for (const Member& each : self_.members) {
      append(text, {spell_doc(each.doc, "  "), "  ", each.cpp_name, " = ",
                    spell_integer(each.value->number), ",\n"});
    }
  }

  void end_paragraph() {
    if (!text.ends_with("{\n") && !text.ends_with("\n\n")) text += '\n';
  }

  void aliases_and_constants() {
    for (const auto& [name, nested] : self_.nested) {
      std::string target = speller_.outer_name(*nested);
      if (!nested->parameters.empty()) {
        text += "  template <class... AidlArguments>\n";
        target += "<AidlArguments...>";
      }
      append(text, {"  using ", nested->cpp_alias, " = ", target, ";\n"});
    }
    speller_.has_aliases = true;
    end_paragraph();
    for (const Member& each : self_.members) {
      if (each.kind != Member::constant) continue;
      append(text,
             {spell_doc(each.doc, "  "), "  static constexpr ",
              each.type.kind == Type::string ? "const char*" : spell_primitive(each.type.kind), " ",
              each.cpp_name, " = ", speller_.value(*each.value, each.type), ";\n"});
    }
    end_paragraph();
  }

  void begin_wire() {
    end_paragraph();
    append(text, {"  struct AidlWire {\n    static constexpr auto descriptor = ",
                  spell_string(self_.descriptor), ";\n"});
    if (self_.vintf) text += "    static constexpr bool vintf = true;\n";
  }

  void record() {
    const bool is_union = self_.kind == Declaration::tagged_union;
    std::vector<const Member*> fields;
    std::string non_null;
    for (const Member& each : self_.members) {
      if (each.kind != Member::field) continue;
      fields.push_back(&each);
      if (forbids_null(each.type)) add_item(non_null, std::to_string(each.position));
    }
    is_union ? union_body(fields) : parcelable_body(fields);
    begin_wire();
    if (!is_union) {
      std::vector<std::string> pointers;
      pointers.reserve(fields.size());
      for (const Member* each : fields) pointers.push_back(pointer_to(self_, each->cpp_name));
      text += wrap("    ", "using Fields = ::trihop::Fields<", pointers, ">;");
    }
    if (!non_null.empty())
      append(text, {"    static constexpr std::array non_null{", non_null, "};\n"});
    text += "  };\n";
  }

  void parcelable_body(const std::vector<const Member*>& fields) {
    append(text, {"struct ", self_.cpp_name, " {\n"});
    aliases_and_constants();
    for (const Member* each : fields) {
      const Type& type = each->type;
      append(text, {spell_doc(each->doc, "  "), "  ", speller_.type(type), " ", each->cpp_name});
      if (each->value) {
        append(text, {" = ", speller_.value(*each->value, type)});
      } else if (is_complete_ || !(type.is_record() || type.kind == Type::list)) {
        text += "{}";  // Braces need the destructor, and that needs complete types.
      }
      text += ";\n";
    }
    end_paragraph();
    append(text, {"  bool operator==(const ", self_.cpp_name, "&) const = default;\n"});
  }

  void union_body(const std::vector<const Member*>& fields) {
    const std::string own = name_with_parameters(self_);
    std::vector<std::string> arguments{own, speller_.name(*self_.nested.at("Tag"))};
    for (const Member* each : fields) arguments.push_back(speller_.type(each->type));
    text += wrap("", cat({"struct ", self_.cpp_name, " : ::trihop::Union<"}), arguments, "> {");
    aliases_and_constants();
    if (const Member& first = *fields[0]; first.value) {
      append(text, {"  ", self_.cpp_name, "();\n"});
      postscript =
          cat({template_head(self_), "inline ", own, "::", self_.cpp_name,
               "() { std::get<0>(*this) = ", speller_.value(*first.value, first.type), "; }\n"});
    }
  }

  void method(const Member& method) {
    speller_.enter_method(method);
    std::vector<std::string> arguments;
    for (const Member& each : method.arguments) {
      const Type& type = each.type;
      const bool by_value = !type.is_array() && (type.is_primitive() || type.is_enum());
      const bool returns = each.direction == Member::out || each.direction == Member::inout;
      arguments.push_back(cat({by_value || returns ? "" : "const ", speller_.type(type),
                               by_value ? " " : "& ", each.cpp_name}));
    }
    const std::string head =
        cat({"virtual ", speller_.type(method.type), " ", method.cpp_name, "("});
    append(text, {spell_doc(method.doc, "  "), wrap("  ", head, arguments, ") = 0;")});
  }

  void interface() {
    const std::string& name = self_.cpp_name;
    append(text, {"struct ", name, " {\n"});
    aliases_and_constants();
    append(text, {"  virtual ~", name, "() = default;\n"});
    std::vector<std::string> entries;
    std::string guards;
    bool descriptor_is_taken = name == "descriptor" || self_.nested.contains("descriptor");
    for (const Member& each : self_.members) {
      descriptor_is_taken = descriptor_is_taken || each.cpp_name == "descriptor";
      if (each.kind != Member::method) continue;
      method(each);
      entries.push_back(entry_for(each));
      guards += guard_for(each);
    }
    const auto add_getter = [&](std::string_view type, std::string_view getter,
                                std::string_view value, std::int64_t code) {
      append(text, {"  virtual ", type, " ", getter, "() { return ", value, "; }\n"});
      entries.push_back(
          cat({"::trihop::Call<", std::to_string(code), ", ", pointer_to(self_, getter), ">"}));
    };
    if (const auto& version = release_.version) {
      add_getter("std::int32_t", "getInterfaceVersion", std::to_string(*version), version_code);
    }
    if (const auto& hash = release_.hash) {
      add_getter("std::string", "getInterfaceHash", spell_string(*hash), hash_code);
    }
    if (!guards.empty()) {
      text +=
          "  /// Override this to grant what @EnforcePermission asks for; see calling_identity().\n"
          "  virtual bool callerHasPermission(std::string_view /*name*/) { return false; }\n";
    }
    begin_wire();
    if (find(self_.annotations, "SensitiveData") != nullptr) {
      text += "    static constexpr bool sensitive = true;\n";
    }
    std::string methods = wrap("    ", "using Methods = ::trihop::Methods<", entries, ">;");
    if (methods.find(", Rule::") != methods.npos) text += "    using Rule = ::trihop::Rule;\n";
    text += methods;
    if (!guards.empty()) {
      append(text, {"    static bool permits(auto& self, ::trihop::Code code) {\n", guards,
                    "      return true;\n    }\n"});
    }
    text += "  };\n";
    if (!descriptor_is_taken)
      text += "  static constexpr auto descriptor = AidlWire::descriptor;\n";
  }

  static std::string guard_for(const Member& method) {
    if (method.permissions.empty()) return "";
    const std::string_view joint = method.needs_all_permissions ? " && " : " || ";
    std::string test;
    for (const std::string& each : method.permissions) {
      append(test,
             {test.empty() ? "" : joint, "self.callerHasPermission(", spell_string(each), ")"});
    }
    return cat(
        {"      if (code == ", std::to_string(method.value->number + 1), ") return ", test, ";\n"});
  }

  const Declaration& self_;
  const Release& release_;
  Speller speller_;
  bool is_complete_;
};

/// Text that opens and closes namespaces as its paragraphs need them.
class Body {
 public:
  void add(const Declaration& about, std::string_view paragraph, bool set_apart = true) {
    if (paragraph.empty()) return;
    const bool moved = enter(cpp_namespace(about.file->package));
    append(text_, {set_apart || moved || text_.empty() ? "\n" : "", paragraph});
  }
  std::string finish() {
    enter("");
    return std::move(text_);
  }

 private:
  bool enter(const std::string& name) {
    if (name == open_) return false;
    if (!open_.empty()) append(text_, {"\n}  // namespace ", open_, "\n"});
    if (!name.empty()) append(text_, {"\nnamespace ", name, " {\n"});
    open_ = name;
    return true;
  }
  std::string text_;
  std::string open_;
};

std::string include_for(const File& file) {
  return cat({"#include \"", path_for(file.top().qualified_name, ".hpp"), "\"\n"});
}

/// Whether a field holds, through a pointer or a vector, a type that is still `pending`.
bool holds_pending(const Type& type, const std::set<const Declaration*>& pending) {
  if (type.kind == Type::list) return holds_pending(type.arguments[0], pending);
  return type.is_record() && pending.contains(type.declaration);
}

std::string define(const Group& group, const Release& release,
                   const std::set<const File*>& released) {
  const std::set<const File*> own(group.begin(), group.end());
  std::set<std::string> includes;
  for (const File* file : group) {
    for (const auto& [name, used] : file->uses) {
      if (!own.contains(used)) includes.insert(include_for(*used));
    }
  }
  std::string text = "#include <trihop/aidl.hpp>\n";
  if (!includes.empty()) text += '\n';
  for (const std::string& line : includes) text += line;

  const std::vector<const Declaration*> order = definition_order(group);
  std::set<const Declaration*> pending(order.begin(), order.end());
  std::set<const Declaration*> undeclared = pending;
  std::list<Definition> definitions;
  const Release none;
  Body body;
  bool is_complete = true;
  for (const Declaration* each : order) {
    for (const Member& member : each->members) {
      if (member.kind == Member::field && holds_pending(member.type, pending)) is_complete = false;
    }
    std::vector<const Declaration*> mentioned;
    const Release& its_release = released.contains(each->file) ? release : none;
    definitions.emplace_back(*each, its_release, mentioned, is_complete);
    pending.erase(each);
    undeclared.erase(each);
    for (const Declaration* other : mentioned) {
      if (undeclared.erase(other) == 0) continue;
      body.add(*other, cat({template_head(*other), "struct ", other->cpp_name, ";\n"}), false);
    }
  }
  for (const auto part : {&Definition::text, &Definition::postscript}) {
    auto definition = definitions.begin();
    for (const Declaration* each : order) body.add(*each, *definition++.*part);
  }
  return text + body.finish();
}

}  // namespace

std::string write_header(const File& file, const Group& group, const Release& release,
                         const std::set<const File*>& released) {
  const Declaration& top = file.top();
  std::string content;
  if (top.kind == Declaration::handwritten) {
    content = cat({"#include <", top.header, ">\n"});
  } else if (&file != group.front()) {
    content = "// These types and those of this header use each other, so it defines them all.\n" +
              include_for(*group.front());
  } else {
    content = define(group, release, released);
  }
  // A guard, because two targets may each have a copy of the header.
  const std::string guard =
      "TRIHOP_AIDL_" + replace(replace(top.qualified_name, '_', "_1"), '.', "_");
  return cat({"// Written by trihop-aidl from ", path_for(top.qualified_name, ".aidl"),
              ". Do not edit.\n#ifndef ", guard, "\n#define ", guard, "\n\n", content,
              "\n#endif\n"});
}

}  // namespace trihop::aidl
