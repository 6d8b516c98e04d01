#pragma once

#include <optional>
#include <vector>

#include "bench/run/compare.hpp"
#include "vm/vm.hpp"

namespace trihop::bench {

/// Where a run takes place.
struct Itinerary {
  Machine machine;           ///< This one.
  std::optional<Plan> here;  ///< Unset if only guests measure.
  std::vector<vm::Options> guests;
};

/// Throws if the options are wrong, or if something that they name can run nowhere.
Itinerary choose_machines(const CompareOptions& options);

/// Why something that the user named is in none of the rows.
std::optional<std::string> unmet(const Selection& selection, const Run& run);

}  // namespace trihop::bench
