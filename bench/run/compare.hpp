#pragma once

#include <string>

#include "bench/run/plan.hpp"

namespace trihop::bench {

struct CompareOptions {
  Selection selection;
  std::string kernel;  ///< Empty: the host, and a guest too if the host lacks what is wanted.
  bool count_instructions = false;
  bool profile = false;
  bool no_profile = false;
  bool samples = false;
  bool markdown = false;
  std::string out = "results";
  bool for_host = false;  ///< This is the guest's part: print the findings, and write no file.
};

/// `trihop compare`; returns its exit status. What can be known to fail throws before any work.
int compare(const CompareOptions& options);

}  // namespace trihop::bench
