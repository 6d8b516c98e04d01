#pragma once

#include <string>

#include "bench/run/plan.hpp"

namespace trihop::bench {

struct CompareOptions {
  Selection selection;
  /// A list with commas. Empty: the host, and a guest too if the host lacks what is wanted.
  std::string kernel;
  std::string arch;   ///< Empty: this machine's.
  std::string accel;  ///< Empty: what TRIHOP_ACCEL says.
  bool count_instructions = false;
  bool profile = false;
  bool no_profile = false;
  bool samples = false;
  bool verbose = false;
  bool markdown = false;
  std::string out = "results";
  std::vector<std::string> notes;  ///< For `Run::notes`.
};

/// `trihop compare`; returns its exit status. What can be known to fail throws before any work.
int compare(const CompareOptions& options);

/// A guest's part of `compare`: reads a request from standard input, and prints the findings.
void answer_host();

}  // namespace trihop::bench
