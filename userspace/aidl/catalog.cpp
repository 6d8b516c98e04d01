#include "catalog.hpp"

#include <unistd.h>

#include <algorithm>
#include <array>

namespace trihop::aidl {
namespace {

struct BuiltIn {
  std::string_view name;
  Type::Kind kind;
  std::string_view java_name;
};
constexpr std::array<BuiltIn, 14> built_ins{{
    {"void", Type::nothing},
    {"boolean", Type::boolean},
    {"byte", Type::int8},
    {"char", Type::character},
    {"int", Type::int32},
    {"long", Type::int64},
    {"float", Type::float32},
    {"double", Type::float64},
    {"String", Type::string, "java.lang.String"},
    {"IBinder", Type::binder, "android.os.IBinder"},
    {"FileDescriptor", Type::bare_fd, "java.io.FileDescriptor"},
    {"ParcelFileDescriptor", Type::parcel_fd, "android.os.ParcelFileDescriptor"},
    {"ParcelableHolder", Type::holder, "android.os.ParcelableHolder"},
    {"List", Type::list, "java.util.List"},
}};

const BuiltIn* find_built_in(std::string_view name) {
  for (const BuiltIn& each : built_ins) {
    if (name == each.name || name == each.java_name) return &each;
  }
  return nullptr;
}

bool is_java_only(std::string_view name) {
  return is_among(name, " Map java.util.Map CharSequence java.lang.CharSequence ");
}

std::string_view first_part(std::string_view name) { return name.substr(0, name.find('.')); }

/// Follows `rest`, which is empty or like `.Inner.Innermost`, through nested types.
Declaration* descend(Declaration* outer, std::string_view rest) {
  while (outer != nullptr && !rest.empty()) {
    const std::string_view part = first_part(rest.substr(1));
    const auto found = outer->nested.find(part);
    outer = found != outer->nested.end() ? found->second : nullptr;
    rest.remove_prefix(part.size() + 1);
  }
  return outer;
}

}  // namespace

std::string path_for(std::string_view qualified_name, std::string_view extension) {
  return cat({replace(qualified_name, '.', "/"), extension});
}

File& Catalog::read(std::string path, std::string_view bytes) {
  File& file = files_.emplace_back(std::move(path), bytes);
  parse(file);
  return file;
}

File& Catalog::add(std::string path, std::string_view bytes) {
  File& file = read(std::move(path), bytes);
  Declaration& top = file.declarations.back();
  const auto [entry, is_new] = tops_.emplace(top.qualified_name, &top);
  if (File& first = *entry->second->file; !is_new) {
    if (first.source.text == file.source.text) return first;
    fail(top.place, {top.qualified_name, " is also declared in ", first.source.path});
  }
  // A file that lies in its package's folders shows where its neighbours are.
  const std::string whole = cat({"/", file.source.path});
  const std::string tail = cat({"/", path_for(top.qualified_name, ".aidl")});
  if (whole.ends_with(tail)) {
    std::string root = file.source.path.substr(0, whole.size() - tail.size());
    if (std::find(folders_.begin(), folders_.end(), root) == folders_.end()) {
      folders_.push_back(std::move(root));
    }
  }
  return file;
}

Declaration* Catalog::find_top(std::string_view name, Place place) {
  if (const auto known = tops_.find(name); known != tops_.end()) return known->second;
  Declaration*& top = tops_[std::string(name)];
  const std::string relative = path_for(name, ".aidl");
  for (const std::string& folder : folders_) {
    const std::string path =
        cat({folder, folder.empty() || folder.ends_with('/') ? "" : "/", relative});
    if (::access(path.c_str(), F_OK) != 0) continue;
    top = &read(path, read_file(path)).declarations.back();
    if (top->qualified_name == name) break;
    fail(place, {path, " should declare ", name, ", but declares ", top->qualified_name});
  }
  return top;
}

Declaration* Catalog::find_qualified(std::string_view name, Place place) {
  for (std::size_t end = name.size(); end != name.npos; end = name.rfind('.', end - 1)) {
    if (auto* top = find_top(name.substr(0, end), place)) return descend(top, name.substr(end));
  }
  return nullptr;
}

void Catalog::read_imports(File& file) {
  if (!file.imported.empty()) return;
  for (const File::Import& import : file.imports) {
    if (find_built_in(import.name) != nullptr || is_java_only(import.name)) continue;
    Declaration* found = find_qualified(import.name, import.place);
    if (found == nullptr) {
      fail(import.place, {"cannot find the import ", import.name, "; name the folder that has ",
                          path_for(import.name, ".aidl"), " with -I"});
    }
    const Declaration* first = file.imported.emplace(found->name, found).first->second;
    if (first != found) {
      fail(import.place, {found->name, " is already imported, as ", first->qualified_name});
    }
  }
}

Declaration* Catalog::find_type(std::string_view name, Declaration& scope, Place place) {
  const std::string_view head = first_part(name);
  const std::string_view rest = name.substr(head.size());
  for (Declaration* outer = &scope; outer != nullptr; outer = outer->parent) {
    const auto inner = outer->nested.find(head);
    if (inner != outer->nested.end()) return descend(inner->second, rest);
  }
  File& file = *scope.file;
  read_imports(file);
  const auto import = file.imported.find(head);
  if (import != file.imported.end()) return descend(import->second, rest);
  if (head == file.top().name) return descend(&file.declarations.back(), rest);
  const std::string neighbour = cat({file.package, file.package.empty() ? "" : ".", head});
  if (Declaration* found = find_top(neighbour, place)) return descend(found, rest);
  return rest.empty() ? nullptr : find_qualified(name, place);
}

void Catalog::resolve(Type& type, Declaration& scope) {
  const auto& parameters = scope.parameters;
  if (std::find(parameters.begin(), parameters.end(), type.name) != parameters.end()) {
    type.kind = Type::parameter;
  } else if (const BuiltIn* built_in = find_built_in(type.name)) {
    type.kind = built_in->kind;
  } else {
    type.kind = Type::declared;
    type.declaration = find_type(type.name, scope, type.place);
    if (type.declaration == nullptr) {
      if (is_java_only(type.name)) fail(type.place, {"only Java can use ", type.name});
      fail(type.place, {"unknown type ", type.name, "; import it, and name its folder with -I"});
    }
    File* home = type.declaration->file;
    if (home != scope.file) scope.file->uses.emplace(home->top().qualified_name, home);
  }
  for (Type& argument : type.arguments) resolve(argument, scope);
}

Member& Catalog::find_constant(const Expression& name, Declaration& scope) {
  const std::string_view text = name.qualified_name;
  const Place place = name.token.place;
  const std::size_t dot = text.rfind('.');
  const Declaration* owner =
      dot == text.npos ? &scope : find_type(text.substr(0, dot), scope, place);
  if (owner == nullptr) fail(place, {"unknown type ", text.substr(0, dot), "; import it"});
  const auto found = owner->constants.find(text.substr(dot + 1));
  if (found != owner->constants.end()) return *found->second;
  fail(place, {owner->qualified_name, " has no constant ", text.substr(dot + 1),
               dot == text.npos ? "; write Type.NAME for one of another type" : ""});
}

}  // namespace trihop::aidl
