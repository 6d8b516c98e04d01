#pragma once

#include <map>
#include <span>

#include "lifecycle/manager/alarm.hpp"
#include "lifecycle/manager/pool.hpp"
#include "lifecycle/manager/records.hpp"

namespace trihop::lifecycle {

/// A caller, as far as its rights go.
struct Caller {
  const Package* package = nullptr;
  bool privileged = false;  ///< Root or the manager's own user, and not an app.
  bool isolated = false;
  bool background = false;  ///< An app, since those have nothing but services here.
};

/// The apps' processes: who they are, and what they have been asked.
class Processes {
 public:
  Processes(std::span<const Package> packages, bool separate_uids, ZygoteSocket& zygote, Pool& pool,
            Alarm& alarm);

  /// The process that a service belongs in, which is launched if there is none.
  ProcessRecord& obtain(const Component& component);
  ProcessRecord* find(std::int64_t start_seq);
  void set_pid(ProcessRecord& process, pid_t pid);
  /// Kills a process that has no services, if it still lives, and forgets it.
  void remove(ProcessRecord& process);
  /// Kills a process, but leaves its record until the zygote reports the end.
  void cut_off(ProcessRecord& process);

  [[nodiscard]] Caller identify(const Identity& identity) const;

  /// Sends one way. It never fails: a process that does not take the call is killed.
  template <auto Member, class... Arguments>
  void send(ProcessRecord& process, const Arguments&... arguments) {
    try {
      if (!process.unreachable) process.thread.call<Member>(arguments...);
    } catch (const Error&) {
      cut_off(process);
    }
  }

  /// Asks a running service for a callback, which it has a limited time to answer.
  template <auto Member, class... Arguments>
  void ask(const ServiceRecord& service, Callback callback, const Arguments&... arguments) {
    send<Member>(*service.process, service.token, arguments...);
    expect(service, callback);
  }
  /// Notes an answer. Throws if nothing of the kind was asked.
  void answered(ProcessRecord& process, const Token& token, Callback callback);

  /// When the process will have taken too long, and over which callback; null means to attach.
  struct Due {
    os::Instant time;
    const Execution* execution;
  };
  static Due due(const ProcessRecord& process);

  /// The start numbers of all, in order; a copy, so that any can be removed along the way.
  [[nodiscard]] std::vector<std::int64_t> all() const;
  void dump(Dump& into) const;

 private:
  void expect(const ServiceRecord& service, Callback callback);
  uid_t free_isolated_uid();

  std::span<const Package> packages_;
  bool separate_uids_;
  uid_t own_uid_;
  std::vector<std::string> libraries_;  // By package, as an `Assignment` has them.
  ZygoteSocket& zygote_;
  Pool& pool_;
  Alarm& alarm_;

  uid_t isolated_count_ = 0;
  std::map<std::int64_t, ProcessRecord> records_;
  std::map<std::pair<const Package*, std::string_view>, ProcessRecord*> by_name_;
  std::map<pid_t, ProcessRecord*> by_pid_;
};

}  // namespace trihop::lifecycle
