#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include "vm/vm.hpp"

/// Finds the files that come with trihop, and the programs that it runs.
namespace trihop::vm {

/// A file that is installed with the program, or that lies in its build folder. The build for
/// another architecture is in turn such a file: a folder, or a link, named after it.
std::filesystem::path shipped(const std::filesystem::path& name, Arch arch = this_arch);

std::optional<std::filesystem::path> find_on_path(const std::string& program);

}  // namespace trihop::vm
