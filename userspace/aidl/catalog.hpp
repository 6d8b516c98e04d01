#pragma once

#include "syntax.hpp"

namespace trihop::aidl {

/// The files of a run. It finds what a name stands for, and reads imports as they are needed.
class Catalog {
 public:
  explicit Catalog(std::vector<std::string> import_folders) : folders_(std::move(import_folders)) {}

  /// Parses a file that the user named. Add all of them before resolving any name.
  File& add(std::string path, std::string_view bytes);

  /// Finds the kind and the declaration of a type and its arguments, as named within `scope`.
  void resolve(Type& type, Declaration& scope);
  /// The constant or the enumerator that an expression names within `scope`.
  Member& find_constant(const Expression& name, Declaration& scope);
  /// Reads the files that `file` imports, unless that is done.
  void read_imports(File& file);

  /// All files that were read.
  [[nodiscard]] const std::list<File>& files() const { return files_; }

 private:
  File& read(std::string path, std::string_view bytes);
  Declaration* find_type(std::string_view name, Declaration& scope, Place place);
  Declaration* find_qualified(std::string_view name, Place place);
  Declaration* find_top(std::string_view name, Place place);

  std::vector<std::string> folders_;
  std::list<File> files_;
  /// The files' own types, by qualified name; null for a name that no folder has.
  std::map<std::string, Declaration*, std::less<>> tops_;
};

/// `a/b/IFoo` and the extension, for `a.b.IFoo`.
std::string path_for(std::string_view qualified_name, std::string_view extension);

}  // namespace trihop::aidl
