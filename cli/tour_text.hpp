#pragma once

#include <string>

#include "lifecycle/tour.hpp"

namespace trihop::cli {

/// A table of the steps from the first start or bind on, and what its phases took.
std::string timeline_text(const lifecycle::Tour::Report& report);
std::string object_text(const lifecycle::Tour::BoundObject& object);
std::string dump_text(const lifecycle::Dump& dump);

}  // namespace trihop::cli
