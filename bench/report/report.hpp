#pragma once

#include <filesystem>

#include "bench/results/results.hpp"

namespace trihop::report {

/// Writes report.html into `folder`, the charts into charts/ there, and each flame graph as SVG
/// beside its folded file. Returns the path of report.html.
std::filesystem::path write(const bench::Run& run, const std::filesystem::path& folder);

}  // namespace trihop::report
