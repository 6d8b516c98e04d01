#pragma once

#include <filesystem>
#include <string_view>

namespace trihop::os {

/// Programs find their parts at ../lib/trihop, in the build folder as in an installation.
inline std::filesystem::path part_path(std::string_view name) {
  const auto self = std::filesystem::read_symlink("/proc/self/exe");
  return self.parent_path().parent_path() / "lib/trihop" / name;
}

}  // namespace trihop::os
