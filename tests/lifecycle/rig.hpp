#pragma once

#include "lifecycle/app/client.hpp"
#include "lifecycle/system.hpp"
#include "tests/lifecycle/probes/probes.hpp"
#include "tests/support/scenario.hpp"

namespace trihop::test {

using lifecycle::Dump;
using lifecycle::IManager;
using lifecycle::Step;
using Lines = std::vector<std::string>;
using Extras = std::map<std::string, std::string>;

/// An intent for a probe. A probe logs each callback, and obeys these extras of a start:
///
/// | `tag`                      | is logged                                             |
/// | `mode`                     | "not_sticky" or "redeliver" is the result             |
/// | `start`, `bind`, `stop`    | does so to the probe of that name, and logs a refusal |
/// | `stop_self`                | with that id, or "any"                                |
/// | `do`                       | "throw", "dump", or "wait" for `Rig::gate`            |
///
/// Its onUnbind asks for onRebind if the action is "again"; with "null" it has no object.
Intent to(const std::string& name, Extras extras = {}, const std::string& action = {});

/// A client's connection, which logs what it hears under a name.
class Listener final : public ServiceConnection {
 public:
  explicit Listener(std::string name) : name_(std::move(name)) {}
  void on_service_connected(const std::string& component, const Ref& service) override;
  void on_service_disconnected(const std::string& component) override;
  void on_binding_died(const std::string& component, const std::string& why) override;

  Remote<Witness> object;
  std::string reason;

 private:
  std::string name_;
};

/// A system of three packages of probes, whose manager's clock stands still until it is moved.
/// Its zygote is a fork of this process, so `observe` hears of the steps of all processes.
class Rig {
 public:
  using Change = std::function<void(lifecycle::System::Setup&)>;
  explicit Rig(World& world, const lifecycle::Observer& observe = lifecycle::unobserved,
               const Change& change = {});

  std::string start(const std::string& name, Extras extras = {});
  std::shared_ptr<Listener> bind(const std::string& listener, const Intent& intent,
                                 Bind mode = Bind::auto_create);

  /// Expects exactly these new lines in the log, and then waits until all apps are idle. The order
  /// counts among lines with the same first word, since one thread writes those.
  void expect(const Lines& lines, std::source_location where = std::source_location::current());
  /// The same, without waiting for the apps to be idle.
  void expect_soon(const Lines& lines,
                   std::source_location where = std::source_location::current());
  /// Waits until all apps are idle, and gives the new lines.
  Lines drain();

  Dump dump();
  std::optional<Dump::Service> record(const std::string& name);
  pid_t pid(const std::string& name) { return record(name).value().pid; }
  void advance(std::chrono::milliseconds time);
  /// Kills a service's process, and waits until the manager knows.
  void kill(const std::string& name);
  void await_state(const std::string& name, Dump::State state);
  void force_stop();
  /// Waits until the pool has so many forked processes, and gives their pids.
  std::vector<pid_t> full_pool(std::size_t size);

  /// Adds a line to the log, from any process.
  static void log(const std::string& line);
  Counter& gate;

 private:
  Lines unread();

  std::atomic<os::Instant>& now_;
  lifecycle::Journal log_{4096};
  std::size_t read_ = 0;
  std::shared_ptr<lifecycle::Looper> looper_ = std::make_shared<lifecycle::Looper>();

 public:
  lifecycle::System system;
  lifecycle::Client client;
  const Remote<IManager>& manager = client.manager();
};

/// Whether the process has ended and been reaped.
bool gone(pid_t pid);

}  // namespace trihop::test
