#include "trihop/service_manager.hpp"

#include <thread>

#include "os/time.hpp"
#include "servicemanager/registry.hpp"

namespace trihop {
namespace {

using namespace std::chrono_literals;
using servicemanager::Android11;
using servicemanager::Android16;
using Dialect = AndroidDialect::Release;

template <auto Member, class... Arguments>
auto ask(Runtime& runtime, Dialect dialect, Deadline deadline, const Arguments&... arguments) {
  try {
    const Ref manager = runtime.context_object();
    return dialect == Dialect::android16
               ? Remote<Android16>(manager).call_until<Member>(deadline, arguments...)
               : Remote<Android11>(manager).call_until<Member>(deadline, arguments...);
  } catch (const Error& error) {
    switch (error.status()) {
      case Status::dead_object:
        throw Error(error.status(),
                    "there is no service manager; start `trihop servicemanager` with the same "
                    "transport and context");
      case Status::timed_out:
        throw Error(error.status(), "the service manager did not answer in time");
      case Status::bad_parcel:
      case Status::unknown_code:
      case Status::wrong_interface:
        throw Error(error.status(),
                    std::string("the context object is not a service manager of Android ") +
                        (dialect == Dialect::android16 ? "16" : "11 to 14") +
                        "; choose the version that it speaks");
      default:
        throw;
    }
  }
}

/// Repeats `attempt` while the manager or the name is missing, and throws the last reason. It polls
/// because a caller that serves from its own loop could not hear a notification.
template <class Attempt>
auto persist(Deadline deadline, Attempt attempt) {
  std::exception_ptr missing;
  for (std::chrono::nanoseconds pause = 1ms;; pause = std::min(2 * pause, 50'000'000ns)) {
    try {
      return attempt();
    } catch (const Error& error) {
      if (error.status() == Status::dead_object || error.status() == Status::not_found) {
        missing = std::current_exception();
      } else if (error.status() != Status::timed_out || !missing) {
        throw;
      }
    }
    std::this_thread::sleep_until(std::min(within(pause), deadline));
    if (os::passed(deadline)) std::rethrow_exception(missing);
  }
}

}  // namespace

void ServiceManager::host() const {
  const auto registry = std::make_shared<servicemanager::Registry>();
  runtime_->set_context_object(release_ == Release::android16
                                   ? serve<Android16>(registry).object()
                                   : serve<Android11>(registry).object());
}

void ServiceManager::add(const std::string& name, const Ref& object, Deadline deadline) const {
  persist(deadline, [&] {
    // One dialect's `add` is a valid `listen` in the other, whereas `find` fails there.
    static_cast<void>(find(name, deadline));
    ask<&Android11::add>(*runtime_, release_, deadline, name, object, false,
                         servicemanager::default_priority);
  });
}

Ref ServiceManager::get(const std::string& name, Deadline deadline) const {
  return persist(deadline, [&] {
    if (Ref object = find(name, deadline)) return object;
    throw Error(Status::not_found, "there is no service named '" + name + "'; start its program");
  });
}

Ref ServiceManager::find(const std::string& name, Deadline deadline) const {
  return ask<&Android11::find>(*runtime_, release_, deadline, name);
}

std::vector<std::string> ServiceManager::list(Deadline deadline) const {
  return ask<&Android11::list>(*runtime_, release_, deadline, servicemanager::all_priorities);
}

}  // namespace trihop
