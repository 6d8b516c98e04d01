#pragma once

#include <filesystem>
#include <string>
#include <string_view>

#include "bench/results/results.hpp"

namespace trihop::bench {

/// The text of results.json.
std::string to_json(const Run& run);

/// Reads the text of a results.json of this release or an earlier one; fields that it does not
/// know are passed over. Anything else throws `Status::bad_value`, and says what is wrong where.
Run parse_results(std::string_view text);
/// The same from a file, or from the folder that holds it.
Run read_results(const std::filesystem::path& path);

}  // namespace trihop::bench
