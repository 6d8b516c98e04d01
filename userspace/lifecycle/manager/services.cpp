#include "lifecycle/manager/services.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace trihop::lifecycle {
namespace {

bool needed(const ServiceRecord& service) {
  const auto keeps_alive = [](const auto& client) { return client.second == Bind::auto_create; };
  return service.started || std::ranges::any_of(service.bindings, [&](const auto& binding) {
           return std::ranges::any_of(binding.clients, keeps_alive);
         });
}

bool same_binding(const Intent& one, const Intent& other) {
  return std::tie(one.package, one.service, one.action, one.categories) ==
         std::tie(other.package, other.service, other.action, other.categories);
}

BindingRecord& binding_of(ServiceRecord& service, std::int32_t id) {
  const auto found = std::ranges::find(service.bindings, id, &BindingRecord::id);
  if (found == service.bindings.end() || !found->progress.requested) {
    throw Error(Status::bad_value, service.component.name + " has no such binding");
  }
  return *found;
}

void check_room(const ServiceRecord& service, std::size_t count, std::string_view of) {
  if (count < rule::most_records) return;
  throw Error(Status::illegal_state, fmt::format("{} has {} {} already, which is the limit",
                                                 service.component.name, count, of));
}

void add_start(ServiceRecord& service, std::optional<Intent> intent) {
  service.last_start_id = service.last_start_id % INT32_MAX + 1;
  service.pending.push_back({service.last_start_id, std::move(intent)});
}

void forget_starts(ServiceRecord& service) {
  service.started = false;
  service.pending.clear();
  service.delivered.clear();
}

/// After a crash: what was delivered is pending again, ahead of what never was.
void requeue_starts(ServiceRecord& service) {
  const bool dropped = service.delivered.remove_if([](const StartRecord& start) {
    return start.unanswered >= rule::start_tries;
  }) > 0;
  service.pending.splice(service.pending.begin(), service.delivered);
  if (service.pending.empty() && (service.stop_if_killed || dropped)) service.started = false;
}

Dump::State state_of(const ServiceRecord& service) {
  if (service.token) return Dump::State::running;
  if (service.process != nullptr) return Dump::State::pending;
  return service.restart_at != os::never ? Dump::State::restarting : Dump::State::stopped;
}

}  // namespace

Services::Services(Processes& processes, Alarm& alarm, const Observer& observe,
                   std::function<DeathLink(const Ref&)> watch,
                   std::function<void(std::string)> note)
    : processes_(processes),
      alarm_(alarm),
      observe_(observe),
      watch_(std::move(watch)),
      note_(std::move(note)) {}

ServiceRecord& Services::record(const Component& component, const Caller& caller) {
  auto found = records_.find(&component);
  if (found == records_.end()) found = records_.emplace(&component, ServiceRecord{component}).first;
  found->second.limit = caller.background ? rule::background_limit : rule::foreground_limit;
  return found->second;
}

void Services::start(const Component& component, Intent intent, const Caller& caller) {
  ServiceRecord& service = record(component, caller);
  check_room(service, service.pending.size() + service.delivered.size(), "unfinished starts");
  service.started = true;
  service.stop_if_killed = false;
  add_start(service, std::move(intent));
  if (service.token) return deliver_starts(service);
  bring_up(service);
}

bool Services::stop(const Component& component) {
  const auto found = records_.find(&component);
  return found != records_.end() && found->second.started &&
         stop_self(found->second, IManager::any_start);
}

bool Services::stop_self(ServiceRecord& service, std::int32_t start_id) {
  if (start_id != IManager::any_start && start_id != service.last_start_id) {
    auto& starts = service.delivered;
    if (start_id < service.last_start_id) {
      starts.remove_if([&](const StartRecord& start) { return start.id <= start_id; });
    }
    return false;
  }
  forget_starts(service);
  review(service);
  return true;
}

void Services::bind(const Component& component, Intent intent,
                    const Remote<IConnection>& connection, Bind mode, const Caller& caller) {
  // What can fail comes first, so that it leaves no record half made.
  const auto known = clients_.find(connection.object().get());
  DeathLink death = known == clients_.end() ? watch_(connection.object()) : DeathLink{};
  ServiceRecord& service = record(component, caller);
  // A named service is the same one with or without its package.
  if (!intent.service.empty()) intent.package = component.package.name;
  auto binding = std::ranges::find_if(
      service.bindings, [&](const auto& each) { return same_binding(each.intent, intent); });
  if (binding == service.bindings.end()) {
    check_room(service, service.bindings.size(), "distinct bindings");
    service.last_binding_id = service.last_binding_id % INT32_MAX + 1;
    binding = service.bindings.insert(binding, {service.last_binding_id, std::move(intent)});
  }
  check_room(service, binding->clients.size(), "clients of one intent");

  ClientRecord& client = clients_[connection.object().get()];
  if (!client.connection) client = {connection, std::move(death)};
  client.services.insert(&service);
  const auto [entry, is_new] = binding->clients.emplace(&client, mode);
  if (mode == Bind::auto_create) entry->second = mode;

  if (service.token) {
    const std::optional<Ref>& published = binding->progress.published;
    if (is_new && published) tell(client, service, IConnection::State::connected, *published);
    request_binding(service, *binding);
  } else if (mode == Bind::auto_create) {
    bring_up(service);
  }
}

bool Services::unbind(const Object* connection) {
  const auto entry = clients_.extract(connection);
  if (!entry) return false;
  ClientRecord& client = entry.mapped();
  for (ServiceRecord* service : client.services) {
    for (BindingRecord& binding : service->bindings) {
      binding.clients.erase(&client);
      if (binding.clients.empty()) release_binding(*service, binding);
    }
    review(*service);
  }
  return true;
}

void Services::bring_up(ServiceRecord& service) {
  if (service.process != nullptr) return;
  service.restart_at = os::never;
  try {
    service.process = &processes_.obtain(service.component);
  } catch (const Error& error) {
    note_(fmt::format("{} gets no process for now: {}", service.component.name, error.what()));
    return schedule_restart(service, false);
  }
  service.process->services.push_back(&service);
  if (service.process->thread) create(service);
}

void Services::attached(ProcessRecord& process) {
  const Package& package = *process.package;
  processes_.send<&IAppThread::bind_application>(process, process.name,
                                                 ClassInfo{package.application, package.library});
  for (ServiceRecord* service : process.services) create(*service);
}

void Services::create(ServiceRecord& service) {
  const ServiceDeclaration& declared = service.component.service;
  service.token = std::make_shared<Token>(service.component, service.process->start_seq, service);
  service.created = alarm_.now();
  const ClassInfo info{declared.name, declared.library};
  observe_(Step::create_sent, declared.name);
  processes_.ask<&IAppThread::schedule_create_service>(service, Callback::create, info);
  for (BindingRecord& binding : service.bindings) request_binding(service, binding);
  if (service.started && service.pending.empty()) add_start(service, std::nullopt);
  deliver_starts(service);
}

void Services::deliver_starts(ServiceRecord& service) {
  for (StartRecord& start : service.pending) {
    const std::int32_t flags = (start.redeliver ? IAppThread::start_flag_redelivery : 0) |
                               (start.unanswered++ > 0 ? IAppThread::start_flag_retry : 0);
    processes_.ask<&IAppThread::schedule_service_args>(service, Callback::start, start.intent,
                                                       flags, start.id);
  }
  service.delivered.splice(service.delivered.end(), service.pending);
}

void Services::start_answered(ServiceRecord& service, std::int32_t start_id, StartMode mode) {
  if (start_id == service.last_start_id) service.stop_if_killed = mode != StartMode::sticky;
  const auto start = std::ranges::find(service.delivered, start_id, &StartRecord::id);
  if (start == service.delivered.end()) return;  // A stop has overtaken the answer.
  if (mode == StartMode::redeliver_intent) {
    start->unanswered = 0;
    start->redeliver = true;
  } else {
    service.delivered.erase(start);
  }
}

/// Asks for onBind or onRebind, if the binding has clients and one of them is due.
void Services::request_binding(ServiceRecord& service, BindingRecord& binding) {
  BindingRecord::Progress& progress = binding.progress;
  if (binding.clients.empty() || (progress.requested && !progress.wants_rebind)) return;
  const bool rebind = std::exchange(progress.wants_rebind, false);
  progress.requested = progress.bound = true;
  processes_.ask<&IAppThread::schedule_bind_service>(
      service, rebind ? Callback::rebind : Callback::bind, binding.id, binding.intent, rebind);
}

void Services::release_binding(ServiceRecord& service, BindingRecord& binding) {
  if (!std::exchange(binding.progress.bound, false)) return;
  processes_.ask<&IAppThread::schedule_unbind_service>(service, Callback::unbind, binding.id,
                                                       binding.intent);
}

void Services::published(ServiceRecord& service, std::int32_t binding_id, Ref object) {
  BindingRecord& binding = binding_of(service, binding_id);
  const Ref& kept = binding.progress.published.emplace(std::move(object));
  for (const auto& [client, mode] : binding.clients) {
    tell(*client, service, IConnection::State::connected, kept);
  }
}

void Services::unbind_finished(ServiceRecord& service, std::int32_t binding_id, bool wants_rebind) {
  BindingRecord& binding = binding_of(service, binding_id);
  binding.progress.wants_rebind = wants_rebind;
  request_binding(service, binding);  // A client may have come while onUnbind ran.
}

void Services::review(ServiceRecord& service) {
  if (!needed(service)) {
    ProcessRecord* process = service.process;
    if (service.token) {
      for (BindingRecord& binding : service.bindings) release_binding(service, binding);
      processes_.ask<&IAppThread::schedule_stop_service>(service, Callback::destroy);
    }
    leave_process(service);
    service.restart_at = os::never;
    service.restart_delay = {};
    service.last_start_id = 0;
    if (process != nullptr) retire_if_spent(*process);
  }
  // One that the running instance has seen stays, since onBind must not run for it again.
  service.bindings.remove_if([](const BindingRecord& binding) {
    return binding.clients.empty() && !binding.progress.requested;
  });
  if (!service.started && service.bindings.empty()) records_.erase(&service.component);
}

/// Ends the instance, if there is one, as far as the records and the clients go.
void Services::leave_process(ServiceRecord& service) {
  for (BindingRecord& binding : service.bindings) {
    if (!std::exchange(binding.progress, {}).published) continue;
    for (const auto& [client, mode] : binding.clients) {
      tell(*client, service, IConnection::State::disconnected);
    }
  }
  if (const auto token = std::exchange(service.token, nullptr)) token->service = nullptr;
  if (auto* process = std::exchange(service.process, nullptr))
    std::erase(process->services, &service);
}

void Services::retire_if_spent(ProcessRecord& process) {
  if (process.isolated && process.services.empty() && process.executing.empty()) {
    processes_.remove(process);
  }
}

void Services::crashed(ProcessRecord& process) {
  for (ServiceRecord* service : std::exchange(process.services, {})) {
    const bool was_running = service->token != nullptr;
    ++service->crashes;
    leave_process(*service);
    requeue_starts(*service);
    if (needed(*service)) schedule_restart(*service, was_running);
    review(*service);
  }
}

void Services::schedule_restart(ServiceRecord& service, bool was_running) {
  const os::Instant now = alarm_.now();
  if (was_running && now - service.created >= rule::stable_after) service.restart_delay = {};
  service.restart_delay = std::clamp(service.restart_delay * rule::restart_factor,
                                     rule::first_restart_delay, rule::longest_restart_delay);
  service.restart_at = now + service.restart_delay;
  alarm_.ring_by(service.restart_at);
}

void Services::give_up(ServiceRecord& service, const std::string& why) {
  leave_process(service);
  for (const BindingRecord& binding : service.bindings) {
    for (const auto& [client, mode] : binding.clients) {
      if (client->services.erase(&service) == 0) continue;
      tell(*client, service, IConnection::State::died, nullptr, why);
    }
  }
  std::erase_if(clients_, [](const auto& entry) { return entry.second.services.empty(); });
  records_.erase(&service.component);
}

void Services::give_up(ProcessRecord& process, const std::string& why) {
  for (ServiceRecord* service : std::exchange(process.services, {})) give_up(*service, why);
}

void Services::give_up(const Package& package, const std::string& why) {
  for (auto next = records_.begin(); next != records_.end();) {
    ServiceRecord& service = (next++)->second;
    if (&service.component.package == &package) give_up(service, why);
  }
}

void Services::tell(ClientRecord& client, const ServiceRecord& service, IConnection::State state,
                    const Ref& object, const std::string& why) {
  if (client.unreachable) return;
  try {
    client.connection.call<&IConnection::connected>(service.component.name, state, object, why);
  } catch (const Error& error) {
    // The object's owner may be what has died; a dead client has its own notice.
    if (error.status() != Status::busy) return;
    client.unreachable = true;
    alarm_.ring_by(alarm_.now());  // To unbind it here would change what the caller walks through.
  }
}

void Services::run_timers() {
  for (auto next = clients_.begin(); next != clients_.end();) {
    const auto& [connection, client] = *next++;
    if (client.unreachable) unbind(connection);
  }
  for (auto& [component, service] : records_) {
    if (service.restart_at <= alarm_.now()) bring_up(service);
    alarm_.ring_by(service.restart_at);
  }
}

void Services::dump(Dump& into) const {
  for (const auto& [component, service] : records_) {
    Dump::Service& entry = into.services.emplace_back(
        Dump::Service{.component = component->name,
                      .state = state_of(service),
                      .pid = service.process != nullptr ? service.process->pid : 0,
                      .started = service.started,
                      .last_start_id = service.last_start_id,
                      .pending_starts = static_cast<std::int32_t>(service.pending.size()),
                      .delivered_starts = static_cast<std::int32_t>(service.delivered.size()),
                      .crashes = service.crashes});
    if (entry.state == Dump::State::restarting) {
      entry.restart_in_ms =
          std::chrono::ceil<std::chrono::milliseconds>(service.restart_at - alarm_.now()).count();
    }
    for (const BindingRecord& binding : service.bindings) {
      entry.bindings.push_back({binding.intent.action,
                                static_cast<std::int32_t>(binding.clients.size()),
                                binding.progress.published.has_value()});
    }
  }
}

}  // namespace trihop::lifecycle
