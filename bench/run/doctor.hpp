#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "bench/results/results.hpp"

namespace trihop::bench {

struct Diagnosis {
  std::string subject;
  std::string problem;  ///< With the remedy; empty if there is none.
  bool unsure = false;  ///< It could not be tried, and `problem` says why.
};

/// What would disturb timings, going by proc/ and sys/ under `root`.
std::vector<Diagnosis> find_noise(const Machine& machine, const std::filesystem::path& root = "/");

/// What `trihop doctor` prints.
std::string doctor();

}  // namespace trihop::bench
