#include "lifecycle/tour.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>

#include "lifecycle/app/client.hpp"
#include "lifecycle/system.hpp"
#include "transports/table.hpp"

namespace trihop::lifecycle {
namespace {

using namespace std::chrono_literals;

struct Visitor final : ServiceConnection {
  void on_service_connected(const std::string& /*component*/, const Ref& service) override {
    object = service;
  }
  std::optional<Ref> object;
};

Tour::BoundObject question(const Ref& object) {
  using State = Tour::BoundObject::State;
  if (!object) return {State::null};
  try {
    return {State::answers, object->interface(within(20s))};
  } catch (const Error& error) {
    return {State::fails, error.what()};
  }
}

void check(const ServiceDeclaration& service) {
  if (!service.enabled) {
    throw Error(Status::bad_value,
                service.name + " is disabled; remove android:enabled=\"false\" from the manifest");
  }
  if (!service.library.empty() && ::access(service.library.c_str(), R_OK) != 0) {
    throw Error(Status::bad_value, fmt::format("cannot load the class {} from {}: {}", service.name,
                                               service.library, std::strerror(errno)));
  }
  try {
    Parcel().write_string(service.name + service.process + service.library);
  } catch (const Error&) {
    throw Error(Status::bad_value, "a library's path and a placeholder's value must be UTF-8");
  }
}

/// Runs the looper until nothing is left to do, or something has failed. It asks rarely, so that a
/// start is usually over before the first question can disturb it.
Dump settle(const Client& client, Looper& looper, const Journal& journal,
            const std::function<bool()>& waiting) {
  for (;;) {
    for (const Deadline tick = within(50ms); looper.run_one(tick);) continue;
    Dump dump = client.manager().call<&IManager::dump>();
    if ((idle(dump) && !waiting()) || !dump.incidents.empty() || journal.full()) return dump;
  }
}

}  // namespace

Tour::Report Tour::run() && {
  transports::check_name(options.transport);
  const ServiceDeclaration declared = find_service(package, service);
  check(declared);
  Intent sent = intent;
  sent.package = package.name;
  sent.service = declared.name;
  if (options.context.empty()) options.context = transports::private_context(options.transport);

  const Journal journal(4096);
  const Observer observe = journal.observer();
  System::Setup setup{.options = options, .pool = pool, .observe = observe, .journal = &journal};
  setup.packages.push_back(std::move(package));
  if (keep_uid) setup.separate_uids = false;
  const System system(std::move(setup));
  Runtime runtime(options);
  const auto looper = std::make_shared<Looper>();
  Client client(Remote<IManager>(runtime.context_object()), looper, observe);
  client.manager().object()->ping();  // An Android app is connected before its first start, too.
  if (pool > 0) {
    settle(client, *looper, journal, [&, limit = within(60s)] {
      const auto ready =
          std::ranges::count(journal.entries(), Step::app_pooled, &Journal::Entry::step);
      return std::cmp_less(ready, pool) && !os::passed(limit);
    });
  }

  const auto visitor = std::make_shared<Visitor>();
  Report report{.component = bind ? client.bind_service(sent, visitor, Bind::auto_create)
                                  : client.start_service(sent),
                .library = declared.library};
  report.records = settle(client, *looper, journal, [&] { return bind && !visitor->object; });
  if (visitor->object) report.object = question(*visitor->object);
  report.failures = report.records.incidents;
  if (report.failures.empty()) {
    bind ? client.unbind_service(visitor) : client.stop_service(sent);
    report.failures = settle(client, *looper, journal, [] { return false; }).incidents;
  }
  report.steps = journal.entries();
  report.steps_missing = journal.full();
  return report;
}

}  // namespace trihop::lifecycle
