#pragma once

#include <filesystem>
#include <optional>

#include "vm/vm.hpp"

namespace trihop::vm {

/// The kernel image that a user's path leads to: that file, or the one in a built tree or an
/// unpacked package. Empty if there is none. Throws `Status::bad_value` if there are several, or if
/// it is no image for `arch`.
std::optional<std::filesystem::path> find_image(const std::filesystem::path& path, Arch arch);

}  // namespace trihop::vm
