#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string_view>

namespace trihop::lifecycle {

/// The moments that can be observed, roughly in the order in which they come.
enum class Step : std::uint8_t {
  manager_runs,
  zygote_runs,
  start_sent,
  start_received,
  bind_sent,
  bind_received,
  spawn_sent,
  spawn_received,
  app_runs,
  app_connects,
  attach_sent,
  attach_received,
  create_sent,
  create_received,
  application_on_create,
  stand_in_made,
  on_create,
  create_done,
  on_start_command,
  start_done,
  on_bind,
  bind_done,
  on_service_connected,
  on_service_disconnected,
  stop_sent,
  unbind_sent,
  on_unbind,
  unbind_done,
  on_rebind,
  rebind_done,
  on_destroy,
  destroy_done,
  incident,
  app_reaped,
  refill_sent,
  app_pooled,
};
inline constexpr std::size_t step_count = static_cast<std::size_t>(Step::app_pooled) + 1;

/// Hears of each step, on the thread and in the process that takes it. `subject` names a service or
/// a process, or describes an incident.
using Observer = std::function<void(Step step, std::string_view subject)>;

inline void unobserved(Step /*step*/, std::string_view /*subject*/) {}

}  // namespace trihop::lifecycle
