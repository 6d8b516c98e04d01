#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "bench/results/results.hpp"

namespace trihop::report {

using bench::Profiled;

/// Writes report.html into `folder`, the charts into charts/ there, and each flame graph as SVG
/// beside its folded file. Returns the path of report.html.
std::filesystem::path write(const bench::Run& run, const std::vector<Profiled>& profiles,
                            const std::filesystem::path& folder);

}  // namespace trihop::report
