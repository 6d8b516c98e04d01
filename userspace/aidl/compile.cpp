#include "compile.hpp"

#include "checker.hpp"
#include "names.hpp"

namespace trihop::aidl {
namespace {

void check_cpp_names_differ(const std::vector<File*>& files) {
  std::map<std::string, const Declaration*> taken;
  for (const File* file : files) {
    for (const Declaration& each : file->declarations) {
      const auto* first =
          taken.emplace(cat({file->package, ".", each.cpp_name}), &each).first->second;
      if (first == &each) continue;
      fail(each.place, {each.qualified_name, " and ", first->qualified_name, " would both be ",
                        each.cpp_name, " in C++; rename one"});
    }
  }
}

}  // namespace

std::vector<Header> compile(Catalog& catalog, const std::vector<File*>& named,
                            const Release& release, bool with_imports) {
  std::set<const File*> seen;
  std::vector<File*> files;
  const auto reach = [&](File* file) {
    if (seen.insert(file).second) files.push_back(file);
  };
  for (File* file : named) reach(file);
  const std::set<const File*> released = seen;

  Evaluator evaluator(catalog);
  for (std::size_t next = 0; next < files.size(); ++next) {
    File& file = *files[next];
    check(file, catalog, evaluator);
    name_for_cpp(file);
    for (const auto& [name, used] : file.uses) reach(used);
  }
  check_cpp_names_differ(files);

  std::vector<Header> headers;
  for (const Group& group : group_cycles(files)) {
    definition_order(group);  // A type that contains itself is an error wherever it is defined.
    for (const File* file : group) {
      const bool is_import = !released.contains(file);
      if (is_import && !with_imports) continue;
      headers.push_back({path_for(file->top().qualified_name, ".hpp"),
                         write_header(*file, group, release, released), is_import});
    }
  }
  return headers;
}

}  // namespace trihop::aidl
