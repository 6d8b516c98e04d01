// What is special to `handoff` in the public API. tests/conformance has the rest.
#include <sched.h>
#include <sys/mount.h>
#include <unistd.h>

#include <csignal>
#include <sstream>

#include "os/file.hpp"
#include "os/poll.hpp"
#include "os/syscall.hpp"
#include "tests/driver/side.hpp"
#include "transports/table.hpp"
#include "trihop/runtime.hpp"

namespace trihop::test {
namespace {

/// Replies with its thread's priority and its caller's uid.
class Mirror final : public LocalObject {
  void on_call(Code /*code*/, Reader& /*request*/, Parcel& answer) override {
    answer.write<std::int32_t>(priority_of().first);
    answer.write<std::int32_t>(priority_of().second);
    answer.write<std::uint32_t>(calling_identity().uid);
  }
};

/// A `Mirror` in a child process, and a connection to it.
class Served {
 public:
  explicit Served(Options options) {
    options.transport = "handoff";
    if (options.context.empty()) options.context = transports::private_context("handoff");
    os::Pipe ready;
    server_ = os::Process::fork([&]() -> int {
      Runtime runtime(options);
      runtime.set_context_object(std::make_shared<Mirror>());
      ready.write_end = {};
      for (;; runtime.serve_pending()) {
        os::poll_until(options.max_threads == 0 ? runtime.poll_fd() : -1, POLLIN, os::never);
      }
    });
    ready.write_end = {};
    os::poll_until(ready.read_end.get(), POLLIN, os::never);
    object = runtime_.emplace(Options{"handoff", options.context}).context_object();
  }

  std::pair<Priority, uid_t> ask() const {
    Parcel answer;
    object->call(1, {}, answer);
    Reader reader(answer);
    const Priority priority{reader.read<std::int32_t>(), reader.read<std::int32_t>()};
    return {priority, reader.read<std::uint32_t>()};
  }

 private:
  os::Process server_;
  std::optional<Runtime> runtime_;

 public:
  Ref object;
};

/// On a thread of its own, whose priority and waiters end with it.
void on_a_thread(const std::function<void()>& body) { std::async(std::launch::async, body).get(); }

using Handoff = Module;

TEST_F(Handoff, HandlersInheritPriorityIfTheServerOptsIn) {
  const Priority own = priority_of();
  const Priority urgent{SCHED_FIFO, 10};
  for (const unsigned threads : {0U, 4U}) {
    for (const bool inherit : {false, true}) {
      on_a_thread([&] {
        const Served served({.max_threads = threads, .inherit_priority = inherit});
        for (const Priority& priority : {urgent, urgent, own, urgent}) {
          set_priority(priority);
          EXPECT_EQ(served.ask().first, inherit ? priority : own) << threads << " threads";
        }
      });
    }
  }
}

TEST_F(Handoff, TheFirstCallToAContextInheritsIfItsOwnerDoesWhoeverHadItBefore) {
  const Priority own = priority_of();
  const Priority urgent{SCHED_FIFO, 10};
  const std::string name = transports::private_context("handoff");
  for (const std::string& context : {name, testing::TempDir() + name}) {
    for (const bool inherit : {true, false, true}) {
      on_a_thread([&] {
        const Served served({.context = context, .inherit_priority = inherit});
        for (const bool rival_inherits : {false, true}) {
          Runtime rival(
              {.transport = "handoff", .context = context, .inherit_priority = rival_inherits});
          EXPECT_EQ(status_of([&] { rival.set_context_object(std::make_shared<Mirror>()); }),
                    Status::already_exists);
        }
        set_priority(urgent);
        EXPECT_EQ(served.ask().first, inherit ? urgent : own) << context;
      });
    }
  }
  ::unlink((testing::TempDir() + name).c_str());
}

TEST_F(Handoff, ACallHasTheUidOfItsMomentAndNotOfTheConnection) {
  on_a_thread([] {
    const Served served({});
    EXPECT_EQ(served.ask().second, 0U);
    ASSERT_EQ(::seteuid(1000), 0);
    EXPECT_EQ(served.ask().second, 1000U);
    ASSERT_EQ(::seteuid(0), 0);
  });
}

TEST_F(Handoff, WithoutTheModuleItSaysHowToLoadIt) {
  os::Process child = os::Process::fork([] {
    os::check(::unshare(CLONE_NEWNS), "making a mount namespace");
    os::check(::mount(nullptr, "/dev", nullptr, MS_PRIVATE, nullptr), "keeping mounts private");
    os::check(::mount("none", "/dev", "tmpfs", 0, nullptr), "hiding /dev");
    return transports::obstacle("handoff").value_or("").contains("modprobe trihop") ? 0 : 1;
  });
  EXPECT_EQ(child.wait(), 0);
}

/// The lines that the whole guest's `events` leave while `action` runs.
std::vector<std::string> traced(const std::string& events, const std::function<void()>& action) {
  const std::string tracing = "/sys/kernel/tracing/";
  write_setting(tracing + "tracing_on", "0");
  write_setting(tracing + "trace", "");
  write_setting(tracing + "set_event", events);
  write_setting(tracing + "tracing_on", "1");
  action();
  write_setting(tracing + "tracing_on", "0");
  std::istringstream text(os::read_file(tracing + "trace"));
  write_setting(tracing + "set_event", "");
  std::vector<std::string> lines;
  for (std::string line; std::getline(text, line);) {
    if (!line.starts_with('#')) lines.push_back(line);
  }
  return lines;
}

using Traced = Module;

TEST_F(Traced, ARoundTripIsTwoSystemCalls) {
  on_a_thread([] {
    const Served served({});
    const auto ping = [&] {
      for (int each = 0; each < 1000; ++each) served.object->ping();
    };
    ping();
    // The margin is for turning the trace on and off.
    const std::size_t system_calls = traced("raw_syscalls:sys_enter", ping).size();
    EXPECT_GE(system_calls, 2000U);
    EXPECT_LE(system_calls, 2050U);
  });
}

TEST_F(Traced, TracepointsFollowACall) {
  Side client;
  Side server;
  ASSERT_EQ(server.accept(client.open()), 0);
  client.last = {.code = 5, .size = 64};
  const auto converse = [&] {
    pin_to(0);  // Two CPUs' clocks may disagree on the order.
    client.step(call);
    server.step(wait);
    server.step(reply);
    std::ignore = server.close();
    client.step(wait);
    client.step(call);
  };
  const std::vector<std::string> lines = traced("trihop:*", [&] { on_a_thread(converse); });
  const std::vector<std::pair<std::string, std::string>> expected{
      {"trihop_call", "depth=1 code=5 size=64"}, {"trihop_receive", "depth=1 reply=0"},
      {"trihop_reply", "depth=1 code=0 size=0"}, {"trihop_receive", "depth=1 reply=1"},
      {"trihop_call", "depth=1 code=5 size=64"}, {"trihop_abort", "depth=1"}};
  ASSERT_EQ(lines.size(), expected.size());
  for (std::size_t each = 0; each < lines.size(); ++each) {
    const auto& [event, fields] = expected[each];
    EXPECT_TRUE(lines[each].contains(event) && lines[each].ends_with(fields)) << lines[each];
  }
}

}  // namespace
}  // namespace trihop::test
