#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "bench/results/results.hpp"

namespace trihop::report {

/// Names TRANSPORT.folded and TRANSPORT.offcpu.folded, which this run has written.
struct Profiled {
  std::string transport;
  std::string kernel;  ///< With `mode`, one of the run's machines.
  std::string mode;
  std::filesystem::path subfolder;  ///< Of the output folder; empty if the files are right in it.
  std::string workload;             ///< What was running, such as "call, 64 B, cross".
  std::string clock;                ///< As in `profile::Profile`, like the next two.
  double unknown_share = 0;
  std::uint64_t lost = 0;
};

/// Writes report.html into `folder`, the charts into charts/ there, and each flame graph as SVG
/// beside its folded file. Returns the path of report.html.
std::filesystem::path write(const bench::Run& run, const std::vector<Profiled>& profiles,
                            const std::filesystem::path& folder);

}  // namespace trihop::report
