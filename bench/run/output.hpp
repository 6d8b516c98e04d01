#pragma once

#include <filesystem>

#include "bench/run/findings.hpp"

/// The folder that a run leaves behind.
namespace trihop::bench {

/// Makes the folder. Throws `Status::bad_value` if results could not be written to it.
void check_writable(const std::filesystem::path& folder);

/// Writes the results, the samples if there are any, the stacks and the report, and returns the
/// report's path. The run gets its command, its date and its profiles' subfolders.
std::filesystem::path write_files(Findings& findings, const std::filesystem::path& folder);

}  // namespace trihop::bench
