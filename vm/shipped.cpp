#include "vm/shipped.hpp"

#include <unistd.h>

#include <cstdlib>
#include <sstream>

namespace trihop::vm {
namespace {

namespace fs = std::filesystem;

fs::path this_program() { return fs::read_symlink("/proc/self/exe"); }

fs::path prefix_for(Arch arch) {
  if (arch == this_arch) return this_program().parent_path().parent_path();
  return fs::weakly_canonical(shipped(name_of(arch)));
}

}  // namespace

fs::path shipped(const fs::path& name, Arch arch) { return prefix_for(arch) / "lib/trihop" / name; }

fs::path own_program(Arch arch) {
  return prefix_for(arch) / this_program().lexically_relative(prefix_for(this_arch));
}

std::optional<fs::path> find_on_path(const std::string& program) {
  const char* path = std::getenv("PATH");
  std::istringstream folders(path != nullptr ? path : "/usr/bin:/bin");
  for (std::string folder; std::getline(folders, folder, ':');) {
    fs::path file = fs::path(folder) / program;
    if (::access(file.c_str(), X_OK) == 0) return file;
  }
  return std::nullopt;
}

}  // namespace trihop::vm
