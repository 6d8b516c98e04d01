#pragma once

#include <algorithm>
#include <string>

#include "trihop/lifecycle/IManager.hpp"

/// The interfaces between clients, the activity manager and apps are in lifecycle/aidl.
namespace trihop::lifecycle {

/// Whether no process is starting up or running a callback.
inline bool idle(const Dump& dump) {
  return std::ranges::all_of(dump.processes, [](const Dump::Process& process) {
    return process.attached && process.executing == 0;
  });
}

/// The service's name or else the action: what to call an intent in a message.
inline const std::string& subject_of(const Intent& intent) {
  return intent.service.empty() ? intent.action : intent.service;
}

}  // namespace trihop::lifecycle
