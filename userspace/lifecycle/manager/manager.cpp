#include "lifecycle/manager/manager.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cstring>
#include <system_error>

#include "os/poll.hpp"

namespace trihop::lifecycle {
namespace {

constexpr std::size_t most_incidents = 32;
constexpr std::size_t longest_reason = 8192;

struct CallbackTraits {
  std::string_view name;
  Step done;
};

CallbackTraits traits(Callback callback) {
  constexpr std::array<CallbackTraits, 6> all{{{"onCreate", Step::create_done},
                                               {"onStartCommand", Step::start_done},
                                               {"onBind", Step::bind_done},
                                               {"onUnbind", Step::unbind_done},
                                               {"onRebind", Step::rebind_done},
                                               {"onDestroy", Step::destroy_done}}};
  return all.at(static_cast<std::size_t>(callback));
}

[[noreturn]] void refuse(const std::string& why) { throw Error(Status::permission_denied, why); }

std::string describe_end(int status) {
  const char* signal = status > 128 ? ::sigabbrev_np(status - 128) : nullptr;
  return signal != nullptr ? fmt::format("was killed by SIG{}", signal)
                           : fmt::format("exited with status {}", status);
}

}  // namespace

Manager::Manager(const Setup& setup, ZygoteSocket zygote)
    : packages_(setup.packages),
      observe_(setup.observe),
      catalog_(packages_),
      zygote_(std::move(zygote)),
      alarm_(setup.clock),
      pool_(setup.pool_size, zygote_, alarm_, observe_),
      processes_(packages_, setup.separate_uids, zygote_, pool_, alarm_),
      services_(
          processes_, alarm_, observe_, [this](const Ref& each) { return watch_client(each); },
          [this](std::string incident) { note(std::move(incident)); }) {}

Manager::Request Manager::admit(const Intent& intent) const {
  const Identity identity = calling_identity();
  const Caller caller = processes_.identify(identity);
  if (caller.isolated) refuse("an isolated process may not start, stop or bind services");
  const Component* component = catalog_.resolve(intent);
  if (component == nullptr || caller.privileged || caller.package == &component->package) {
    return {component, caller};
  }
  if (!component->service.exported) {
    refuse(
        fmt::format("{} is not exported, so uid {} may not use it", component->name, identity.uid));
  }
  const std::string& permission = component->service.permission;
  if (!permission.empty() &&
      (caller.package == nullptr || !caller.package->uses_permissions.contains(permission))) {
    refuse(fmt::format("{} needs the permission {}, which uid {} lacks; add a <uses-permission>",
                       component->name, permission, identity.uid));
  }
  return {component, caller};
}

void Manager::require_privilege(std::string_view what) const {
  if (processes_.identify(calling_identity()).privileged) return;
  refuse(fmt::format("only root and the manager's own user may {}", what));
}

std::optional<std::string> Manager::start_service(const Intent& intent) {
  observe_(Step::start_received, subject_of(intent));
  const std::scoped_lock lock(mutex_);
  const auto [component, caller] = admit(intent);
  if (component == nullptr) return std::nullopt;
  services_.start(*component, intent, caller);
  return component->name;
}

std::optional<std::string> Manager::bind_service(const Intent& intent,
                                                 const Remote<IConnection>& connection,
                                                 std::int32_t mode) {
  observe_(Step::bind_received, subject_of(intent));
  if (connection.object()->is_local()) {
    throw Error(Status::bad_value, "a binding needs a connection of the client's own");
  }
  const std::scoped_lock lock(mutex_);
  const auto [component, caller] = admit(intent);
  if (component == nullptr) return std::nullopt;
  services_.bind(*component, intent, connection, Bind{mode}, caller);
  return component->name;
}

IManager::Stopped Manager::stop_service(const Intent& intent) {
  const std::scoped_lock lock(mutex_);
  const Component* component = admit(intent).component;
  if (component == nullptr) return Stopped::no_such_service;
  return services_.stop(*component) ? Stopped::yes : Stopped::was_not_started;
}

bool Manager::unbind_service(const Remote<IConnection>& connection) {
  const std::scoped_lock lock(mutex_);
  return services_.unbind(connection.object().get());
}

DeathLink Manager::watch_client(const Ref& connection) {
  // Weak, so that a late notice cannot hit another connection at the same address.
  return connection->on_death([this, weak = std::weak_ptr(connection)] {
    const Ref dead = weak.lock();
    const std::scoped_lock lock(mutex_);
    services_.unbind(dead.get());
  });
}

void Manager::attach_application(const Remote<IAppThread>& thread, std::int64_t start_seq) {
  observe_(Step::attach_received, {});
  const Identity caller = calling_identity();
  const std::scoped_lock lock(mutex_);
  // An app announces its pid before it calls.
  ProcessRecord* process = processes_.find(start_seq);
  while (process != nullptr && process->pid == 0 && hear_birth()) continue;
  if (process == nullptr || process->pid == 0 || caller.pid != process->pid) {
    refuse(fmt::format("the activity manager is not waiting for pid {} to attach", caller.pid));
  }
  if (caller.uid != process->uid) {
    refuse(fmt::format("{} should have uid {}, but its transport attests uid {}", process->name,
                       process->uid, caller.uid));
  }
  if (process->thread) refuse(process->name + " has attached already");
  if (thread.object()->is_local()) {
    throw Error(Status::bad_value, "an app attaches with an object of its own");
  }
  process->death = thread.object()->on_death([this, start_seq] {
    const std::scoped_lock notice_lock(mutex_);
    if (ProcessRecord* dead = processes_.find(start_seq)) processes_.cut_off(*dead);
  });
  process->thread = thread;
  services_.attached(*process);
  settle(*process);
}

void Manager::settle(ProcessRecord& process) {
  if (process.executing.empty()) pool_.refill_soon();
  services_.retire_if_spent(process);
}

Manager::Instance Manager::authenticate(const Ref& token, bool one_way) {
  auto* ours = dynamic_cast<Token*>(token.get());
  if (ours == nullptr) throw Error(Status::bad_value, "unknown service token");
  ProcessRecord* process = processes_.find(ours->start_seq);
  if (process == nullptr) return {*ours, nullptr};
  const Identity caller = calling_identity();
  // Binder attests no pid for a one-way call.
  if (caller.uid != process->uid || (caller.pid != process->pid && !(one_way && caller.pid == 0))) {
    refuse(fmt::format("the token of {} belongs to another process", ours->component.name));
  }
  return {*ours, process};
}

ServiceRecord* Manager::take_answer(const Ref& token, Callback callback, bool one_way) {
  const auto [instance, process] = authenticate(token, one_way);
  if (process == nullptr) return nullptr;
  processes_.answered(*process, instance, callback);
  observe_(traits(callback).done, instance.component.service.name);
  settle(*process);
  return instance.service;
}

void Manager::service_done_executing(const Ref& token, Callback callback, std::int32_t start_id,
                                     std::int32_t mode) {
  const std::scoped_lock lock(mutex_);
  ServiceRecord* service = take_answer(token, callback, true);
  if (service != nullptr && callback == Callback::start) {
    services_.start_answered(*service, start_id, StartMode{mode});
  }
}

void Manager::publish_service(const Ref& token, std::int32_t binding, const Ref& service) {
  const std::scoped_lock lock(mutex_);
  if (ServiceRecord* record = take_answer(token, Callback::bind)) {
    services_.published(*record, binding, service);
  }
}

void Manager::unbind_finished(const Ref& token, std::int32_t binding, bool wants_rebind) {
  const std::scoped_lock lock(mutex_);
  if (ServiceRecord* service = take_answer(token, Callback::unbind)) {
    services_.unbind_finished(*service, binding, wants_rebind);
  }
}

bool Manager::stop_service_token(const Ref& token, std::int32_t start_id) {
  const std::scoped_lock lock(mutex_);
  ServiceRecord* service = authenticate(token).token.service;
  return service != nullptr && services_.stop_self(*service, start_id);
}

void Manager::service_failed(const Ref& token, const std::string& reason) {
  const std::string why = reason.size() <= longest_reason ? reason : "its class cannot be loaded";
  const std::scoped_lock lock(mutex_);
  const auto [instance, process] = authenticate(token);
  if (process == nullptr) return;
  note(why);
  std::erase_if(process->executing, [&](const auto& each) { return each.token == token; });
  if (instance.service != nullptr) services_.give_up(*instance.service, why);
  settle(*process);
}

Dump Manager::dump() {
  const std::scoped_lock lock(mutex_);
  require_privilege("read its records");
  run_timers();  // So that it shows nothing overdue, whatever the clock.
  Dump result{.incidents = {incidents_.begin(), incidents_.end()}};
  processes_.dump(result);
  services_.dump(result);
  return result;
}

void Manager::force_stop_package(const std::string& package) {
  const std::scoped_lock lock(mutex_);
  require_privilege("stop a package");
  const auto found = std::ranges::find(packages_, package, &Package::name);
  if (found == packages_.end()) throw Error(Status::bad_value, "unknown package " + package);
  services_.give_up(*found, package + " was stopped by force");
  for (const std::int64_t seq : processes_.all()) {
    ProcessRecord& process = *processes_.find(seq);
    if (process.package == &*found) processes_.remove(process);
  }
}

void Manager::run() {
  std::array fds{pollfd{.fd = zygote_.fd(), .events = POLLIN},
                 pollfd{.fd = alarm_.fd(), .events = POLLIN}};
  {
    const std::scoped_lock lock(mutex_);
    run_timers();
  }
  for (;;) {
    os::poll_until(fds, os::never);
    const std::scoped_lock lock(mutex_);
    if (fds[0].revents != 0) hear_news();
    if (fds[1].revents != 0) run_timers();
  }
}

/// False if there is none.
bool Manager::hear_birth() {
  const auto birth = zygote_.next_birth();
  if (!birth) return false;
  pool_.born(birth->start_seq, birth->value);
  if (ProcessRecord* app = processes_.find(birth->start_seq))
    processes_.set_pid(*app, birth->value);
  return true;
}

void Manager::hear_news() {
  using Kind = zygote::News::Kind;
  const auto news = zygote_.next_news();
  if (!news) return;
  while (hear_birth()) continue;  // They came first.
  switch (news->kind) {
    case Kind::ready:
    case Kind::born:
      break;
    case Kind::ended:
      lost(news->start_seq, describe_end(news->value));
      observe_(Step::app_reaped, {});
      break;
    case Kind::not_forked:
      lost(news->start_seq, fmt::format("could not be forked: {}; a limit in `ulimit -a` or of "
                                        "its cgroup may have been reached",
                                        std::generic_category().message(news->value)));
      break;
    case Kind::zygote_died:
      note("the zygote died, and a new one takes over");
      pool_.lost_all();
      for (const std::int64_t seq : processes_.all()) lost(seq, "died with the zygote");
      break;
  }
}

void Manager::lost(std::int64_t start_seq, const std::string& how) {
  if (ProcessRecord* process = processes_.find(start_seq)) return crashed(*process, how);
  if (pool_.lost(start_seq)) note("a pooled process " + how);
}

void Manager::run_timers() {
  while (hear_birth()) continue;
  alarm_.clear();
  for (const std::int64_t seq : processes_.all()) {
    ProcessRecord& process = *processes_.find(seq);
    const auto [time, execution] = Processes::due(process);
    if (time > alarm_.now()) {
      alarm_.ring_by(time);
    } else if (execution != nullptr) {
      // Whichever has run out of time, it is the first that holds the main thread.
      const Execution& stuck = process.executing.front();
      crashed(process, fmt::format("was killed, since {} of {} did not return within {} s",
                                   traits(stuck.callback).name, stuck.token->component.service.name,
                                   execution->limit.count()));
    } else {
      const std::string why = fmt::format("{} was killed, since it did not attach within {} s",
                                          process.name, rule::attach_limit.count());
      note(why);
      services_.give_up(process, why);
      processes_.remove(process);
    }
  }
  services_.run_timers();
  try {
    pool_.run_timer();
  } catch (const Error& error) {
    note(fmt::format("the pool cannot be refilled for now: {}", error.what()));
  }
  zygote_.flush();
}

void Manager::crashed(ProcessRecord& process, std::string_view how) {
  note(process.pid != 0 ? fmt::format("{} (pid {}) {}", process.name, process.pid, how)
                        : fmt::format("{} {}", process.name, how));
  services_.crashed(process);
  processes_.remove(process);
}

void Manager::note(std::string incident) {
  observe_(Step::incident, incident);
  if (incidents_.size() == most_incidents) incidents_.pop_front();
  incidents_.push_back(std::move(incident));
}

}  // namespace trihop::lifecycle
