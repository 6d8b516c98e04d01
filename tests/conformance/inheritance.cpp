// The library's threads take neither the program's signals nor the scheduling of whichever thread
// happened to need them, and a child process that has nothing to do with them breaks nothing.
#include <sched.h>
#include <sys/resource.h>

#include <csignal>

#include "os/file.hpp"
#include "tests/support/scenario.hpp"

namespace trihop::test {
namespace {

std::uint64_t blocked_signals(const std::filesystem::path& thread) {
  const std::string status = os::read_file(thread / "status");
  return std::stoull(status.substr(status.find("SigBlk:") + 7), nullptr, 16);
}

SCENARIO(Signals, GoToTheProgramsThreadsOnly, no_thread_sanitizer) {
  world.serve([](Code, Reader& request, Parcel&) { request.read_object()->post(1, Parcel()); });
  Counter& called = world.counter();
  Parcel reply;
  world.context()->call(1, parcel(object([&](Code, Reader&, Parcel&) { called.add(); })), reply,
                        within(patience()));
  called.await();

  const auto threads = threads_of(::getpid());
  EXPECT_GT(threads.size(), 1U);
  for (const auto& thread : threads) {
    const bool ours = thread.filename() == std::to_string(::getpid());
    for (const int signal : {SIGINT, SIGTERM, SIGCHLD, SIGALRM, SIGUSR1, SIGRTMIN}) {
      EXPECT_EQ(blocked_signals(thread) >> (signal - 1) & 1, ours ? 0U : 1U) << thread << signal;
    }
  }

  sigset_t term;
  ::sigemptyset(&term);
  ::sigaddset(&term, SIGTERM);
  ::pthread_sigmask(SIG_BLOCK, &term, nullptr);
  ::kill(::getpid(), SIGTERM);
  EXPECT_EQ(::sigwaitinfo(&term, nullptr), SIGTERM);
}

std::int32_t allowed_cpus() {
  cpu_set_t cpus{};
  ::sched_getaffinity(0, sizeof cpus, &cpus);
  return CPU_COUNT(&cpus);
}

SCENARIO(Scheduling, OfHandlersIsThatOfTheRuntimesMaker) {
  Counter& entered = world.counter();
  world.serve([kept = std::make_shared<std::vector<Ref>>()](Code code, Reader& request, Parcel&) {
    if (code == 1) return kept->push_back(request.read_object());
    for (const Ref& each : *kept) each->post(1, Parcel());
  });
  const int policy = ::sched_getscheduler(0);
  const int nice = ::getpriority(PRIO_PROCESS, 0);
  const int cpus = allowed_cpus();
  // Only a privileged thread can get back from a higher nice value.
  const bool privileged =
      os::Process::fork([&] {
        return ::setpriority(PRIO_PROCESS, 0, nice + 1) | ::setpriority(PRIO_PROCESS, 0, nice);
      }).wait() == 0;
  const Ref server = world.context();
  constexpr unsigned at_once = 3;
  on_threads(1, [&](unsigned) {
    const sched_param no_priority{};
    ASSERT_EQ(::sched_setscheduler(0, SCHED_BATCH, &no_priority), 0);
    if (privileged) ::setpriority(PRIO_PROCESS, 0, nice + 1);
    cpu_set_t one{};
    CPU_SET(::sched_getcpu(), &one);
    ASSERT_EQ(::sched_setaffinity(0, sizeof one, &one), 0);
    for (unsigned index = 0; index < at_once; ++index) {
      ask(server, 1, object([&](Code, Reader&, Parcel&) {
            EXPECT_EQ(::sched_getscheduler(0), policy);
            EXPECT_EQ(::getpriority(PRIO_PROCESS, 0), nice);
            EXPECT_EQ(allowed_cpus(), cpus);
            entered.add();
            entered.await(at_once);
          }));
    }
  });
  ask(server, 2);
  entered.await(at_once);
  world.close_runtime();
}

SCENARIO(Children, ThatComeAndGoDisturbNoCall, no_thread_sanitizer) {
  Counter& step = world.counter();
  const auto come_and_go = [] {
    EXPECT_EQ(os::Process::fork([] { return 0; }).wait(), 0);
    EXPECT_EQ(os::Process::spawn({"true"}).wait(), 0);
  };
  world.serve([&](Code code, Reader& request, Parcel& reply) {
    if (code == 2) {
      come_and_go();
      step.add();
      step.await(2);
    }
    echo(code, request, reply);
  });
  const Ref server = world.context();
  const DeathLink link = server->on_death([] { ADD_FAILURE() << "the server lives"; });
  on_threads(2, [&](unsigned index) {
    if (index == 0) {
      EXPECT_TRUE(echoes(server, 4096, 1, 2));
      return;
    }
    step.await();
    come_and_go();
    step.add();
  });
  EXPECT_TRUE(echoes(server));
}

}  // namespace
}  // namespace trihop::test
