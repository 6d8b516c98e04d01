#pragma once

#include <filesystem>

#include "bench/report/markup.hpp"
#include "bench/results/results.hpp"

namespace trihop::report {

/// Writes one machine's flame graphs as SVG files, and returns the page's viewer for them; empty if
/// the machine has no profiles. The first workload's files are also put in the folder above theirs.
Markup flame_graphs(const bench::Run& run, const bench::Machine& machine,
                    const std::filesystem::path& folder);

}  // namespace trihop::report
