#pragma once

#include <unistd.h>

#include <thread>

#include "tests/support/world.hpp"

namespace trihop::test {

/// Where transports differ. Everything else is the same on all of them.
struct Traits {
  static Traits of(std::string_view transport);

  bool one_way_has_pid = true;
  /// Whether one sender's one-way backlog leaves room for other senders'.
  bool one_way_room_per_sender = true;
  /// Whether a context belongs for good to the first uid that served it.
  bool context_remembers_uid = false;
  unsigned lacks = 0;  ///< The `Needs` that it does not meet.
};

/// What a scenario asks of the run. One whose needs are not met is not registered.
enum Needs : unsigned {
  side_by_side = 1,  ///< It mostly waits, so all transports run at once, as one test.
  root = 2,
  pid_namespaces = 4,
  no_thread_sanitizer = 8,
  long_run = 16,  ///< It gets twenty times the usual patience.
  sleep_when_idle = 32,
  a_link = 64,
  shared_memory = 128,
  a_guest = 256,  ///< It changes settings of the whole system.
};

struct Scenario {
  const char* suite;
  const char* name;
  const char* file;
  int line;
  void (*body)(World&);
  unsigned needs;
};
bool add_scenario(const Scenario& scenario) noexcept;
/// The `main` of a program of scenarios.
int run_scenarios(int argc, char** argv, unsigned needs_of_all = 0);

inline Traits traits(const World& world) { return Traits::of(world.options.transport); }

/// Runs `body(index)` on `count` threads at once, and waits for them.
void on_threads(unsigned count, const std::function<void(unsigned)>& body);

/// Leaves time for something that must not happen.
inline void linger() { std::this_thread::sleep_for(30ms); }

}  // namespace trihop::test

/// Defines a test that runs on every transport, in a process of its own, with a `World& world`.
#define SCENARIO(Suite, Name, ...)                                                           \
  void Suite##Name(World& world);                                                            \
  [[maybe_unused]] const bool Suite##Name##Added =                                           \
      add_scenario({#Suite, #Name, __FILE__, __LINE__, Suite##Name, unsigned{__VA_ARGS__}}); \
  void Suite##Name(World& world)

#define EXPECT_STATUS(statement, expected) \
  EXPECT_EQ(status_of([&] { statement; }), Status::expected) << #statement
