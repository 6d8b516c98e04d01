#pragma once

#include <string>
#include <vector>

#include "bench/results/results.hpp"

namespace trihop::bench {

enum class Style { plain, markdown };

/// Lines of cells, the first line being the header.
using Table = std::vector<std::vector<std::string>>;

/// Aligns the first `text_columns` to the left and the others to the right.
std::string render(const Table& table, Style style, std::size_t text_columns = 1);

/// What `compare` prints: for each machine, a table per workload, and then what was skipped.
std::string tabulate(const Run& run, Style style);

}  // namespace trihop::bench
