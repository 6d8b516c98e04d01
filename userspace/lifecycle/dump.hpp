#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <tuple>
#include <vector>

namespace trihop::lifecycle {

/// A copy of the activity manager's records.
struct Dump {
  struct Process {
    std::string name;
    std::int32_t pid = 0;  ///< 0 until it is forked.
    std::uint32_t uid = 0;
    std::int64_t start_seq = 0;
    bool attached = false;
    bool isolated = false;
    std::int32_t executing = 0;  ///< Callbacks that it has not yet answered.
    static constexpr std::tuple fields{&Process::name,      &Process::pid,      &Process::uid,
                                       &Process::start_seq, &Process::attached, &Process::isolated,
                                       &Process::executing};
  };

  struct Binding {
    std::string action;
    std::int32_t clients = 0;
    bool published = false;
    static constexpr std::tuple fields{&Binding::action, &Binding::clients, &Binding::published};
  };

  enum class State : std::int32_t {
    stopped,  ///< Only passive bindings wait for it.
    pending,  ///< Its process has yet to attach.
    running,
    restarting,
  };

  struct Service {
    std::string component;
    State state = State::stopped;
    std::int32_t pid = 0;
    bool started = false;
    std::int32_t last_start_id = 0;
    std::int32_t pending_starts = 0;
    std::int32_t delivered_starts = 0;  ///< Unanswered, or kept for redelivery.
    std::int32_t crashes = 0;
    std::int64_t restart_in_ms = 0;
    std::vector<Binding> bindings;
    static constexpr std::tuple fields{
        &Service::component,        &Service::state,         &Service::pid,
        &Service::started,          &Service::last_start_id, &Service::pending_starts,
        &Service::delivered_starts, &Service::crashes,       &Service::restart_in_ms,
        &Service::bindings};
  };

  std::vector<Process> processes;
  std::vector<Service> services;
  std::vector<std::string> incidents;  ///< The latest crashes and failures, oldest first.
  std::vector<std::int32_t> pool;      ///< The pids of pooled processes; 0 until one is forked.
  static constexpr std::tuple fields{&Dump::processes, &Dump::services, &Dump::incidents,
                                     &Dump::pool};
};

/// Whether no process is starting up or running a callback.
inline bool idle(const Dump& dump) {
  return std::ranges::all_of(dump.processes, [](const Dump::Process& process) {
    return process.attached && process.executing == 0;
  });
}

}  // namespace trihop::lifecycle
