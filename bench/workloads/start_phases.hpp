#pragma once

#include <array>
#include <string_view>

#include "lifecycle/steps.hpp"

namespace trihop::bench {

/// The time from one step of a start until another.
struct Span {
  std::string_view name;
  lifecycle::Step first;
  lifecycle::Step last;
};

/// `total`, and then its phases. Each phase causes the next, so they never overlap.
constexpr std::array<Span, 6> start_phases(bool bound) {
  using enum lifecycle::Step;
  const auto sent = bound ? bind_sent : start_sent;
  return {{{"total", sent, bound ? on_service_connected : start_done},
           {"hop1", sent, bound ? bind_received : start_received},
           {"spawn", spawn_sent, app_runs},
           {"connect", app_connects, attach_sent},
           {"hop2", attach_sent, attach_received},
           {"hop3", create_sent, create_received}}};
}

}  // namespace trihop::bench
