#pragma once

#include <string>
#include <vector>

#include "vm/cache.hpp"
#include "vm/qemu.hpp"

namespace trihop::vm {

/// The current folder and the others that the options name, parents first. Throws
/// `Status::bad_value` for one that is missing.
std::vector<std::string> writable_folders(const Options& options);

/// Builds the modules, and packs them with the command into a machine that is ready to boot.
Machine assemble(const Options& options, const Kernel& kernel, Mode mode,
                 const std::vector<std::string>& command);

}  // namespace trihop::vm
