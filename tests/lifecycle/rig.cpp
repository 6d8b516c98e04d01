#include "tests/lifecycle/rig.hpp"

#include <fcntl.h>

#include <algorithm>
#include <csignal>

#include "lifecycle/zygote/zygote.hpp"

namespace trihop::test {
namespace {

/// The probes find the rig here: their processes are forked from the one that makes it.
Rig*& current_rig() {
  static Rig* rig = nullptr;  // NOLINT(cppcoreguidelines-avoid-non-const-global-variables)
  return rig;
}

lifecycle::Package package(const std::string& name, const std::string& body) {
  return lifecycle::parse_manifest(
      "<manifest xmlns:a='http://schemas.android.com/apk/res/android' package='t'>" + body +
          "</manifest>",
      {.package = name, .library = TRIHOP_BINARY_DIR "/lib/liblifecycle_probes.so"});
}

std::vector<lifecycle::Package> probe_packages() {
  return {package("t.one", R"(
            <application>
              <service a:name='.A'/>
              <service a:name='.B'>
                <intent-filter><action a:name='go'/><category a:name='b'/></intent-filter>
              </service>
              <service a:name='.Apart' a:process=':apart'>
                <intent-filter a:priority='1'><action a:name='go'/></intent-filter>
                <intent-filter><action a:name='view'/><data a:scheme='http'/></intent-filter>
              </service>
              <service a:name='.Iso' a:isolatedProcess='true'/>
              <service a:name='.Iso2' a:isolatedProcess='true'/>
              <service a:name='.Open' a:exported='true'/>
              <service a:name='.Guarded' a:exported='true' a:permission='t.KEY'/>
              <service a:name='.Missing'/>
              <service a:name='.Off' a:enabled='false'/>
            </application>)"),
          package("t.two", R"(
            <uses-permission a:name='t.KEY'/>
            <application a:name='.App'>
              <service a:name='.Two'><intent-filter><action a:name='go'/></intent-filter></service>
              <service a:name='.B'/>
            </application>)"),
          package("t.three", "<application><service a:name='.Three'/></application>")};
}

class Probe final : public Service {
 public:
  Probe(std::string_view name, Ref (*make_witness)()) : name_(name), make_witness_(make_witness) {}

 private:
  void on_create() override { log("create"); }
  void on_destroy() override { log("destroy"); }
  void on_rebind(const Intent& intent) override { log("rebind", intent.action); }

  Ref on_bind(const Intent& intent) override {
    log("bind", intent.action);
    return intent.action == "null" ? nullptr : make_witness_();
  }

  bool on_unbind(const Intent& intent) override {
    log("unbind", intent.action);
    return intent.action == "again";
  }

  StartMode on_start_command(const Start& start) override {
    Extras extras = start.intent != nullptr ? start.intent->extras : Extras{{"tag", "null"}};
    log("start " + std::to_string(start.id), extras["tag"], start.redelivery ? "redelivery" : "",
        start.retry ? "retry" : "");
    if (extras["do"] == "throw") throw std::runtime_error("a test's exception");
    if (extras["do"] == "wait") current_rig()->gate.await_forever(++waits_);
    try {
      use_others(extras);
    } catch (const Error& error) {
      log(std::string(describe(error.status())));
    }
    if (const std::string& id = extras["stop_self"]; id == "any") {
      context().stop_self();
    } else if (!id.empty()) {
      log(context().stop_self(std::stoi(id)) ? "stops" : "stays");
    }
    if (extras["mode"] == "redeliver") return StartMode::redeliver_intent;
    return extras["mode"] == "not_sticky" ? StartMode::not_sticky : StartMode::sticky;
  }

  void use_others(Extras& extras) {
    if (!extras["start"].empty())
      context().start_service(to(extras["start"], {{"do", extras["then"]}}));
    if (!extras["stop"].empty()) context().stop_service(to(extras["stop"]));
    if (!extras["bind"].empty()) {
      context().bind_service(to(extras["bind"]), std::make_shared<Listener>("of" + name_),
                             Bind::auto_create);
    }
    if (const std::string& pid = extras["look_into"]; !pid.empty()) {
      const bool shut_out = std::ranges::all_of(std::array{"/fd", "/mem"}, [&](const char* part) {
        return !Fd(::open(("/proc/" + pid + part).c_str(), O_RDONLY)) && errno == EACCES;
      });
      log(shut_out ? "is shut out" : "gets in");
    }
    if (extras["do"] == "dump") {
      dynamic_cast<lifecycle::Client&>(context()).manager().call<&IManager::dump>();
    }
  }

  void log(const std::string& event, const auto&... details) {
    std::string line = name_ + ' ' + event;
    ((line += std::string_view(details).empty() ? "" : ' ' + std::string(details)), ...);
    Rig::log(line);
  }

  std::string name_;
  Ref (*make_witness_)();
  std::uint32_t waits_ = 0;
};

struct ProbeApplication final : Application {
  void on_create(Context& context) override {
    Rig::log("App create");
    context.post([] { Rig::log("App task"); });
  }
};

}  // namespace

std::unique_ptr<Service> make_probe(std::string_view name, Ref (*make_witness)()) {
  return std::make_unique<Probe>(name, make_witness);
}
std::unique_ptr<Application> make_probe_application() {
  return std::make_unique<ProbeApplication>();
}

Intent to(const std::string& name, Extras extras, const std::string& action) {
  return {.service = "t." + name, .action = action, .extras = std::move(extras)};
}

void Listener::on_service_connected(const std::string& /*component*/, const Ref& service) {
  object = Remote<Witness>(service);
  Rig::log(name_ + " connected" + (!service ? " null" : service->is_local() ? " local" : ""));
}
void Listener::on_service_disconnected(const std::string& /*component*/) {
  Rig::log(name_ + " disconnected");
}
void Listener::on_binding_died(const std::string& /*component*/, const std::string& why) {
  reason = why;
  Rig::log(name_ + " died");
}

Rig::Rig(World& world, const lifecycle::Observer& observe, const Change& change)
    : gate(world.counter()),
      now_(world.shared<std::atomic<os::Instant>>()),
      system([&] {
        current_rig() = this;
        lifecycle::System::Setup setup{.options = world.options,
                                       .packages = probe_packages(),
                                       .observe = observe,
                                       .zygote =
                                           [&](lifecycle::zygote::Sockets sockets) {
                                             lifecycle::zygote::serve(sockets, world.options,
                                                                      observe);
                                           },
                                       .clock = [this] { return now_.load(); }};
        if (change) change(setup);
        return setup;
      }()),
      client(Remote<IManager>(world.context()), looper_) {}

void Rig::log(const std::string& line) {
  const bool on_main_thread = ::gettid() == ::getpid();
  current_rig()->log_.record({}, on_main_thread ? line : line + " (on the wrong thread)");
}

std::string Rig::start(const std::string& name, Extras extras) {
  return client.start_service(to(name, std::move(extras)));
}

std::shared_ptr<Listener> Rig::bind(const std::string& listener, const Intent& intent, Bind mode) {
  auto connection = std::make_shared<Listener>(listener);
  client.bind_service(intent, connection, mode);
  return connection;
}

Lines Rig::unread() {
  while (looper_->run_one(os::Clock::now())) continue;
  Lines lines;
  const auto entries = log_.entries();
  for (const auto& entry : std::span(entries).subspan(read_)) lines.push_back(entry.subject);
  return lines;
}

void Rig::expect_soon(const Lines& lines, std::source_location where) {
  const testing::ScopedTrace trace(where.file_name(), static_cast<int>(where.line()), "expected");
  Lines found;
  for (const Deadline limit = within(patience());; ::usleep(1000)) {
    found = unread();
    if (found.size() >= lines.size() || os::passed(limit)) break;
  }
  read_ += found.size();
  const auto by_writer = [](const Lines& all) {
    std::map<std::string, Lines> sorted;
    for (const std::string& line : all) sorted[line.substr(0, line.find(' '))].push_back(line);
    return sorted;
  };
  if (by_writer(found) == by_writer(lines)) return;
  EXPECT_EQ(found, lines) << testing::PrintToString(dump().incidents);
  throw std::runtime_error("the rest of the test would only mislead");
}

void Rig::expect(const Lines& lines, std::source_location where) {
  expect_soon(lines, where);
  await([&] { return idle(dump()); }, where);
  expect_soon({}, where);
}

Lines Rig::drain() {
  await([&] { return idle(dump()); });
  Lines lines = unread();
  read_ += lines.size();
  return lines;
}

Dump Rig::dump() { return manager.call<&IManager::dump>(); }

std::optional<Dump::Service> Rig::record(const std::string& name) {
  for (const Dump::Service& service : dump().services) {
    if (service.component.ends_with("/t." + name)) return service;
  }
  return std::nullopt;
}

void Rig::advance(std::chrono::milliseconds time) {
  now_ = now_.load() + time;
  dump();
}

void Rig::kill(const std::string& name) {
  const pid_t victim = pid(name);
  ASSERT_GT(victim, 0);
  ::kill(victim, SIGKILL);
  await([&] { return std::ranges::count(dump().processes, victim, &Dump::Process::pid) == 0; });
}

void Rig::await_state(const std::string& name, Dump::State state) {
  await([&] {
    const auto service = record(name);
    return service && service->state == state;
  });
}

void Rig::force_stop() { manager.call<&IManager::force_stop_package>("t.one"); }

std::vector<pid_t> Rig::full_pool(std::size_t size) {
  std::vector<pid_t> pids;
  await([&] {
    pids = dump().pool;
    return pids.size() == size && std::ranges::count(pids, 0) == 0;
  });
  return pids;
}

bool gone(pid_t pid) { return ::kill(pid, 0) != 0 && errno == ESRCH; }

}  // namespace trihop::test
