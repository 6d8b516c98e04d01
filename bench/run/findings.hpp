#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "bench/results/results.hpp"
#include "bench/run/plan.hpp"

/// What a machine is asked and what it answers. Both travel between the host and a guest.
namespace trihop::bench {

/// Which workloads get flame graphs. The headline is the cold start and the phone's traffic.
enum class Profiles { none, headline, all };

struct Request {
  Selection selection;
  Profiles profiles = Profiles::none;
  bool samples = false;
  std::vector<Machine> earlier;  ///< Those that have run already; only their names travel.
};

struct FoldedStacks {
  std::string on_cpu;
  std::string off_cpu;
};

/// Only the host writes files.
struct Findings {
  Run run;
  std::vector<FoldedStacks> stacks;   ///< One for each of `run.profiles`.
  std::string samples;                ///< Lines of samples.csv.
  std::vector<std::string> failures;  ///< What went wrong, as opposed to what could not be tried.

  void append(const Findings& more);
};

std::string pack(const Request& request);
std::string pack(const Findings& findings);
/// These throw `Status::failed` if the bytes are not whole.
Request unpack_request(std::string_view bytes);
Findings unpack_findings(std::string_view bytes);

}  // namespace trihop::bench
