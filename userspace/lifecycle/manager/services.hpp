#pragma once

#include <map>

#include "lifecycle/manager/processes.hpp"

namespace trihop::lifecycle {

/// The rules of a service's life: when it is created, started, bound, destroyed and restarted.
/// A service has a record only while it is started, bound or running.
class Services {
 public:
  /// `watch` links to a client's death, which must lead to `unbind`. `note` keeps an incident.
  Services(Processes& processes, Alarm& alarm, const Observer& observe,
           std::function<DeathLink(const Ref&)> watch, std::function<void(std::string)> note);

  // What clients ask.
  void start(const Component& component, Intent intent, const Caller& caller);
  bool stop(const Component& component);
  void bind(const Component& component, Intent intent, const Remote<IConnection>& connection,
            Bind mode, const Caller& caller);
  bool unbind(const Object* connection);

  // What running services say.
  void start_answered(ServiceRecord& service, std::int32_t start_id, StartMode mode);
  void published(ServiceRecord& service, std::int32_t binding_id, Ref object);
  void unbind_finished(ServiceRecord& service, std::int32_t binding_id, bool wants_rebind);
  bool stop_self(ServiceRecord& service, std::int32_t start_id);

  // What happens to processes. After `crashed` and `give_up`, the process has no services.
  void attached(ProcessRecord& process);
  void crashed(ProcessRecord& process);
  void give_up(ProcessRecord& process, const std::string& why);
  /// Forgets a service with its starts and bindings, and tells its app nothing.
  void give_up(ServiceRecord& service, const std::string& why);
  void give_up(const Package& package, const std::string& why);
  /// Ends an isolated process that has no work left. Others stay for the next start.
  void retire_if_spent(ProcessRecord& process);

  /// Does what is due, and sets the alarm for the rest.
  void run_timers();
  void dump(Dump& into) const;

 private:
  ServiceRecord& record(const Component& component, const Caller& caller);
  void bring_up(ServiceRecord& service);
  void create(ServiceRecord& service);
  void deliver_starts(ServiceRecord& service);
  void request_binding(ServiceRecord& service, BindingRecord& binding);
  void release_binding(ServiceRecord& service, BindingRecord& binding);
  /// Brings down a service that nothing needs any more. That may destroy its record.
  void review(ServiceRecord& service);
  void leave_process(ServiceRecord& service);
  void schedule_restart(ServiceRecord& service, bool was_running);
  void tell(ClientRecord& client, const ServiceRecord& service, IConnection::State state,
            const Ref& object = nullptr, const std::string& why = {});

  Processes& processes_;
  Alarm& alarm_;
  const Observer& observe_;
  std::function<DeathLink(const Ref&)> watch_;
  std::function<void(std::string)> note_;
  std::map<const Component*, ServiceRecord> records_;
  std::map<const Object*, ClientRecord> clients_;
};

}  // namespace trihop::lifecycle
