#include "checker.hpp"

#include <charconv>
#include <set>

namespace trihop::aidl {
namespace {

constexpr std::int64_t highest_method_id = 16'777'114;

void check_unique(std::set<std::string_view>& names, std::string_view name, Place place) {
  if (!names.insert(name).second) fail(place, {name, " is declared twice"});
}

void check_integer(const Value& value, Type::Kind kind) {
  if (value.kind > Value::int64) fail(value.place, {"expected an integer"});
  const std::string number = std::to_string(value.number);
  if (kind == Type::int8 && !fits(value.number, Value::int8)) {
    fail(value.place, {number, " does not fit a byte; the suffix u8 allows literals up to 255"});
  }
  if (kind == Type::int32 && !fits(value.number, Value::int32)) {
    fail(value.place, {number, " does not fit an int"});
  }
}

/// Checks that `value` suits `type`, of whose dimensions `depth` are already entered.
void check_value(const Value& value, const Type& type, std::size_t depth = 0) {
  const auto require = [&](bool holds, std::string_view what) {
    if (!holds) fail(value.place, {"expected ", what});
  };
  if (depth < (type.is_vector ? 1 : type.sizes.size())) {
    require(value.kind == Value::list, "an array, such as {1, 2}");
    if (!type.is_vector) {
      require(static_cast<std::int64_t>(value.items.size()) == type.sizes[depth],
              cat({"exactly ", std::to_string(type.sizes[depth]), " items"}));
    }
    for (const Value& item : value.items) check_value(item, type, depth + 1);
  } else if (type.is_enum()) {
    require(value.named != nullptr && value.named->owner == type.declaration,
            cat({"an enumerator of ", type.name}));
  } else if (type.kind == Type::string) {
    require(value.kind == Value::string, "a string");
  } else if (type.kind == Type::character) {
    require(value.kind == Value::character, "a character, such as 'a'");
  } else if (type.kind == Type::float32 || type.kind == Type::float64) {
    require(value.kind == Value::floating, "a floating-point number, such as 1.0f");
    const std::string_view text = value.text;
    float narrow = 0;
    require(type.kind == Type::float64 ||
                std::from_chars(text.begin(), text.end(), narrow).ec == std::errc(),
            "a number in the range of a float");
  } else {
    if (!type.is_primitive()) fail(value.place, {"a ", type.name, " cannot be given a value"});
    check_integer(value, type.kind);
  }
}

void check_direction(const Member& argument, const Member& method) {
  const Type& type = argument.type;
  const bool can_be_out = type.is_array() || type.kind == Type::list || type.is_record();
  const bool is_fd = !can_be_out && type.kind == Type::parcel_fd;
  const bool returns = argument.direction == Member::out || argument.direction == Member::inout;
  if (argument.direction == Member::unstated && (can_be_out || is_fd)) {
    fail(type.place, {argument.name, " needs a direction: in", is_fd ? "" : ", out", " or inout"});
  }
  if (returns && !can_be_out && !(is_fd && argument.direction == Member::inout)) {
    fail(type.place,
         {"an argument of type ", type.name, " can only be in", is_fd ? " or inout" : ""});
  }
  if (returns && method.one_way) {
    fail(type.place, {"a oneway method cannot have an out or inout argument"});
  }
}

class Checker {
 public:
  Checker(Declaration& declaration, Catalog& catalog, Evaluator& evaluator)
      : self_(declaration), catalog_(catalog), evaluator_(evaluator) {}

  void run() {
    heading();
    std::set<std::string_view> names;
    for (Member& member : self_.members) {
      if (member.kind == Member::enumerator) {
        check_integer(evaluator_.value_of(member), self_.backing);
        continue;
      }
      if (member.kind != Member::constant) check_unique(names, member.name, member.place);
      type_of(member);
      if (member.kind == Member::method) {
        method(member);
      } else {
        variable(member);
      }
    }
  }

 private:
  /// The value of an annotation's argument, if it is given. `known` are the names it may have.
  std::optional<Value> argument(const Annotation& annotation, std::string_view name,
                                Value::Kind kind, std::string_view known = {}) {
    std::optional<Value> result;
    for (const Annotation::Argument& each : annotation.arguments) {
      const Place place = each.expression.token.place;
      if (each.name == name) {
        result = evaluator_.evaluate(each.expression, self_);
        if (result->kind != kind) fail(place, {"this is the wrong kind of value for ", name});
      } else if (!is_among(each.name, known)) {
        fail(place, {"@", annotation.name, " takes '", name, "', not '", each.name, "'"});
      }
    }
    return result;
  }

  /// The one string that an annotation takes, if the declaration has that annotation.
  std::optional<Value> setting(std::string_view name, std::string_view key) {
    const Annotation* annotation = find(self_.annotations, name);
    if (annotation == nullptr) return std::nullopt;
    auto value = argument(*annotation, key, Value::string);
    if (!value) fail(annotation->place, {"write @", name, "(", key, "=\"...\")"});
    return value;
  }

  static void forbid(const Annotations& annotations, std::string_view names) {
    for (const Annotation& each : annotations) {
      if (is_among(each.name, names)) fail(each.place, {"@", each.name, " cannot stand here"});
    }
  }

  void heading() {
    forbid(self_.annotations, " nullable utf8InCpp ");
    if (self_.kind != Declaration::enumeration) forbid(self_.annotations, " Backing ");
    if (self_.kind != Declaration::interface) {
      forbid(self_.annotations, " Descriptor SensitiveData EnforcePermission ");
    }
    if (const auto backing = setting("Backing", "type")) {
      const std::string& name = backing->text;
      if (name != "byte" && name != "int" && name != "long") {
        fail(backing->place, {"an enum is backed by byte, int or long"});
      }
      self_.backing = name == "byte" ? Type::int8 : name == "int" ? Type::int32 : Type::int64;
    }
    const auto descriptor = setting("Descriptor", "value");
    self_.descriptor = descriptor ? descriptor->text : self_.qualified_name;
    for (const Declaration* outer = &self_; outer != nullptr; outer = outer->parent) {
      self_.vintf = self_.vintf || find(outer->annotations, "VintfStability") != nullptr;
      if (outer != &self_ && outer->name == self_.name) {
        fail(self_.place, {"a nested type cannot have the name of a type around it"});
      }
    }
    std::set<std::string_view> parameters;
    for (const auto name : self_.parameters) check_unique(parameters, name, self_.place);
    if (self_.kind != Declaration::handwritten) return;
    if (self_.parent != nullptr) fail(self_.place, {"a nested parcelable needs a body"});
    if (self_.header.empty()) {
      fail(self_.place, {"only Java can use the parcelable ", self_.name,
                         ", which has no fields; list them, or name its C++ with cpp_header"});
    }
  }

  void type_of(Member& member) {
    Type& type = member.type;
    catalog_.resolve(type, self_);
    shape(type);
    forbid(type.annotations, " Backing Descriptor VintfStability SensitiveData FixedSize ");
    if (member.kind != Member::method) forbid(type.annotations, " EnforcePermission ");
    const bool is_field = member.kind == Member::field;
    if (type.kind == Type::nothing && member.kind != Member::method) {
      fail(type.place, {"only a method's result can be void"});
    }
    if (type.kind == Type::holder && !(is_field && self_.kind == Declaration::parcelable)) {
      fail(type.place, {"a ParcelableHolder can only be a parcelable's field"});
    }
    if (type.kind == Type::parameter)
      fail(type.place, {"a type parameter cannot be a field's type"});
    if (type.on_heap && !(is_field && type.is_record() && !type.is_array())) {
      fail(type.place, {"heap=true is only for a field that is one parcelable or union"});
    }
  }

  /// Checks a type's arguments, dimensions and nullability.
  void shape(Type& type) {
    if (type.kind == Type::list && type.arguments.empty()) {
      fail(type.place, {"only Java can use a List without a type; write List<T>"});
    }
    const std::size_t wanted = type.kind == Type::declared ? type.declaration->parameters.size()
                                                           : std::size_t{type.kind == Type::list};
    if (type.arguments.size() != wanted) {
      fail(type.place, {type.name, " takes ", std::to_string(wanted), " type argument",
                        wanted == 1 ? "" : "s"});
    }
    for (Type& each : type.arguments) {
      shape(each);
      const bool listable = each.kind == Type::string || each.kind == Type::parcel_fd ||
                            each.is_object() || each.is_record();
      if (type.kind == Type::list && (!listable || each.is_array())) {
        fail(each.place, {"a List holds strings, binders, interfaces, parcelables, unions or "
                          "ParcelFileDescriptors; for other types, use an array"});
      }
      if (each.kind == Type::nothing) fail(each.place, {"only a method's result can be void"});
    }
    const bool has_no_value = type.kind == Type::nothing || type.kind == Type::holder;
    if (type.is_array() && (has_no_value || type.kind == Type::list)) {
      fail(type.place, {"there are no arrays of ", type.name});
    }
    std::int64_t room = limit::array_items;
    for (const Expression& dimension : type.dimensions) {
      const Value size = evaluator_.evaluate(dimension, self_);
      check_integer(size, Type::int32);
      if (size.number < 1 || size.number > room) {
        fail(size.place, {"an array of fixed size has 1 to ", std::to_string(limit::array_items),
                          " items in all"});
      }
      room /= size.number;
      type.sizes.push_back(size.number);
    }
    if (const Annotation* nullable = find(type.annotations, "nullable")) {
      if (!type.is_array() &&
          (has_no_value || type.is_primitive() || type.is_enum() || type.kind == Type::bare_fd)) {
        fail(nullable->place, {type.name, " cannot be @nullable"});
      }
      const auto heap = argument(*nullable, "heap", Value::boolean);
      type.nullable = true;
      type.on_heap = heap && heap->number != 0;
    }
  }

  void variable(Member& member) {
    const Type& type = member.type;
    if (member.kind == Member::constant &&
        (type.is_array() || type.kind == Type::boolean || type.kind == Type::character ||
         !(type.is_primitive() || type.kind == Type::string))) {
      fail(type.place, {"a constant is a byte, int, long, float, double or String"});
    }
    if (member.expression) {
      check_value(evaluator_.value_of(member), type);
    } else if (self_.kind == Declaration::tagged_union && member.position == 0 && !type.nullable &&
               (type.is_enum() || type.is_array())) {
      fail(member.place, {"a union starts as its first field, so ", member.name,
                          " needs a default value", type.is_array() ? " or @nullable" : ""});
    }
  }

  void method(Member& member) {
    if (member.name == "getInterfaceVersion" || member.name == "getInterfaceHash") {
      fail(member.place, {member.name, " is reserved: --version and --hash add it"});
    }
    if (member.one_way && member.type.kind != Type::nothing) {
      fail(member.type.place, {"a oneway method must return void"});
    }
    std::set<std::string_view> names;
    for (Member& each : member.arguments) {
      check_unique(names, each.name, each.place);
      type_of(each);
      check_direction(each, member);
    }
    id(member);
    permissions(member);
  }

  void id(Member& method) {
    if (method.position > 0 && method.expression.has_value() == ids_.empty()) {
      fail(method.place, {"either all methods have an id, or none has"});
    }
    if (!method.expression) {
      method.value = {Value::int32, method.position};
      return;
    }
    const Value& id = evaluator_.value_of(method);
    if (id.kind > Value::int64 || id.number < 0 || id.number > highest_method_id) {
      fail(id.place, {"a method's id is a number from 0 to ", std::to_string(highest_method_id)});
    }
    if (!ids_.insert(id.number).second) fail(id.place, {"another method already has this id"});
  }

  void permissions(Member& method) {
    const Annotation* own = find(method.type.annotations, "EnforcePermission");
    const Annotation* shared = find(self_.annotations, "EnforcePermission");
    if (own != nullptr && shared != nullptr) {
      fail(own->place, {"the interface already has @EnforcePermission"});
    }
    const Annotation* rule = own != nullptr ? own : shared;
    if (rule == nullptr) return;
    constexpr std::string_view known = " value allOf anyOf ";
    auto names = argument(*rule, "anyOf", Value::list, known);
    method.needs_all_permissions = !names;
    if (!names) names = argument(*rule, "allOf", Value::list, known);
    if (const auto one = argument(*rule, "value", Value::string, known)) names = {.items = {*one}};
    if (rule->arguments.size() != 1 || !names || names->items.empty() ||
        names->items.size() > limit::nesting) {
      fail(rule->place, {"@EnforcePermission takes one name, or 1 to 64 in allOf or anyOf"});
    }
    for (const Value& name : names->items) {
      if (name.kind != Value::string || name.text.size() > limit::name_length) {
        fail(name.place, {"expected the name of a permission"});
      }
      method.permissions.push_back(name.text);
    }
  }

  Declaration& self_;
  Catalog& catalog_;
  Evaluator& evaluator_;
  std::set<std::int64_t> ids_;
};

}  // namespace

void check(File& file, Catalog& catalog, Evaluator& evaluator) {
  catalog.read_imports(file);
  for (Declaration& each : file.declarations) Checker(each, catalog, evaluator).run();
}

}  // namespace trihop::aidl
