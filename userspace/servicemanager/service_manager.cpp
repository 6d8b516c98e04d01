#include "trihop/service_manager.hpp"

#include <thread>

#include "os/time.hpp"
#include "servicemanager/manager.hpp"
#include "servicemanager/protocol.hpp"

namespace trihop {
namespace {

using namespace std::chrono_literals;
using servicemanager::Method;
using servicemanager::Release;

/// Throws `error` as what it means for a call to the manager.
[[noreturn]] void explain(const Error& error, Release release) {
  const std::string cause = error.what();
  switch (error.status()) {
    case Status::dead_object:
      throw Error(error.status(),
                  "there is no service manager; start `trihop servicemanager` with the same "
                  "transport and context");
    case Status::busy:
      throw Error(error.status(), "the service manager cannot be called just now: " + cause);
    case Status::timed_out:
      throw Error(error.status(), "the service manager did not answer in time");
    case Status::bad_parcel:
    case Status::unknown_code:
    case Status::wrong_interface:
      throw Error(error.status(),
                  "the context object does not answer as a service manager of "
                  "Android " +
                      AndroidDialect{release}.name() + " does (" + cause +
                      "); it may speak another dialect, so try another --android "
                      "or Options::dialect");
    default:
      throw;
  }
}

/// Calls the manager, and gives what `read` makes of the result.
template <class Read, class... Arguments>
auto ask(Runtime& runtime, Release release, Method method, Deadline deadline, Read read,
         const Arguments&... arguments) {
  Parcel request;
  request.write_interface(servicemanager::descriptor);
  (Codec<Arguments>::write(request, arguments), ...);
  try {
    Parcel reply;
    runtime.context_object()->call(code_of(method, release), request, reply, deadline);
    Reader result(reply);
    detail::rethrow_exception(result);
    return read(result);
  } catch (const Error& error) {
    explain(error, release);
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
  runtime_->set_context_object(servicemanager::make_manager({release_, runtime_->dialect().build}));
}

void ServiceManager::add(const std::string& name, const Ref& object, Deadline deadline) const {
  persist(deadline, [&] {
    // Android 11 takes the `add` of 16 for a request to be notified, whereas `find` fails there.
    static_cast<void>(find(name, deadline));
    ask(
        *runtime_, release_, Method::add_service, deadline, [](Reader& /*nothing*/) {}, name,
        object, false, servicemanager::default_priority);
  });
}

Ref ServiceManager::get(const std::string& name, Deadline deadline) const {
  return persist(deadline, [&] {
    if (Ref object = find(name, deadline)) return object;
    throw Error(Status::not_found, "there is no service named '" + name + "'; start its program");
  });
}

Ref ServiceManager::find(const std::string& name, Deadline deadline) const {
  const auto read = [this](Reader& result) {
    return read_service(result, Method::check_service, release_);
  };
  return ask(*runtime_, release_, Method::check_service, deadline, read, name);
}

std::vector<std::string> ServiceManager::list(Deadline deadline) const {
  const auto read = [](Reader& result) { return Codec<std::vector<std::string>>::read(result); };
  return ask(*runtime_, release_, Method::list_services, deadline, read,
             servicemanager::all_priorities);
}

}  // namespace trihop
