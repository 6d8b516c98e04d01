#include <fcntl.h>
#include <gtest/gtest.h>
#include <linux/android/binder.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <ucontext.h>
#include <unistd.h>

#include <condition_variable>
#include <sstream>
#include <thread>

#include "ebpf/profile/names.hpp"
#include "ebpf/profile/profiler.hpp"
#include "os/file.hpp"
#include "os/mapping.hpp"
#include "os/process.hpp"
#include "os/syscall.hpp"
#include "subject/burn.hpp"

namespace trihop::profile {
namespace {

using namespace std::chrono_literals;
using os::Process;

constexpr unsigned frequency = 997;

void heavy() { burn(300); }
void light() { burn(60); }

// Stays off the CPU for 100 ms. One sleep may not: a busy host can stall a guest between the
// setting of the timer and the switch, and that time counts as the thread's own.
void nap() {
  const auto away = [] {
    timespec ran{};
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &ran);
    return std::chrono::steady_clock::now() - ran.tv_sec * 1s - ran.tv_nsec * 1ns;
  };
  for (const auto end = away() + 105ms; away() < end;) usleep(35'000);
}

// libc's code for this uses the frame pointer's register for something else.
void wait_for_nothing() {
  std::mutex mutex;
  std::unique_lock lock(mutex);
  std::condition_variable().wait_for(lock, 50ms, [] { return false; });
}

void in_child(const char* name, const std::function<void()>& body) {
  Process child = Process::fork([&] {
    prctl(PR_SET_NAME, name);
    body();
    return testing::Test::HasFailure() ? 1 : 0;
  });
  EXPECT_EQ(child.wait(), 0);
}

// The weight of the stacks that hold all of `parts`, in that order.
std::uint64_t weight(const Stacks& stacks, std::initializer_list<std::string_view> parts) {
  std::uint64_t sum = 0;
  std::istringstream lines(stacks.folded);
  for (std::string line; std::getline(lines, line);) {
    std::size_t at = 0;
    for (const std::string_view part : parts) at = line.find(part, at);
    if (at != std::string::npos) sum += std::stoull(line.substr(line.rfind(' ')));
  }
  return sum;
}

Profiler& profiler() {
  static Profiler shared(frequency);
  return shared;
}

TEST(Profile, AttributesTimeOnAndOffTheCpuInProcessesThatHaveExited) {
  const Profile profile = profiler().run([] {
    in_child("a;b\n<c>", [] {
      heavy();
      std::thread(light).join();
      nap();
      std::thread([] { wait_for_nothing(); }).join();
    });
  });
  SCOPED_TRACE(profile.on_cpu.folded + profile.off_cpu.folded);
  const auto in_light = weight(profile.on_cpu, {"a:b?<c>;", ";trihop::profile::light"});
  EXPECT_GT(in_light, 0U);
  EXPECT_GT(weight(profile.on_cpu, {"a:b?<c>;", ";trihop::profile::heavy"}), in_light);
  EXPECT_GE(weight(profile.off_cpu,
                   {";trihop::profile::nap;usleep;", "do_nanosleep_[k]", ";__schedule_[k] "}),
            99'000U);
  EXPECT_GE(weight(profile.off_cpu, {"{lambda", ";trihop::profile::wait_for_nothing;",
                                     "pthread_cond_clockwait", "futex", ";__schedule_[k] "}),
            25'000U);
  EXPECT_EQ(weight(profile.off_cpu, {"testing::"}), 0U) << "frames outside the work are cut";
  EXPECT_EQ(weight(profile.off_cpu, {"Process::fork;", "::nap;"}), 0U) << "and a parent's";
  EXPECT_EQ(profile.lost, 0U);
  EXPECT_LT(profile.unknown_share(), 0.02);
}

TEST(Profile, KnowsWhoStartsAThread) {
  const Profile profile = profiler().run([] {
    const std::clock_t end = std::clock() + CLOCKS_PER_SEC / 4;
    while (std::clock() < end) std::thread([] {}).join();
  });
  EXPECT_GT(weight(profile.on_cpu, {"{lambda", ";pthread_create;", ";kernel_clone_[k]"}), 0U)
      << profile.on_cpu.folded;
}

TEST(Profile, NamesTheFunctionsOfAnExecutedProgram) {
  const Profile profile =
      profiler().run([] { Process::spawn({TRIHOP_BINARY_DIR "/bin/profile-subject"}).wait(); });
  EXPECT_GT(weight(profile.on_cpu, {"profile-subject;main;subject::compute"}), 10U)
      << profile.on_cpu.folded;
}

TEST(Profile, FollowsShortLivesFromForkToExit) {
  // On the host, more than there would be room for if each child had stacks of its own.
  const char* children = std::getenv("TRIHOP_VM_MODE") != nullptr ? "150" : "3000";
  const Profile profile = Profiler(4 * frequency).run([&] {
    Process::spawn({TRIHOP_BINARY_DIR "/bin/profile-nursery", children}).wait();
  });
  SCOPED_TRACE(profile.on_cpu.folded + profile.off_cpu.folded);
  EXPECT_GT(weight(profile.on_cpu, {"nursery;main;", "Process::fork;", ";copy_process_[k]"}), 0U);
  EXPECT_GT(weight(profile.off_cpu, {"nursery;(new, waiting for a CPU) "}), 0U);
  EXPECT_GT(weight(profile.on_cpu, {"subject::live;", "pthread_create"}), 0U);
  EXPECT_GT(weight(profile.off_cpu, {"nursery;subject::nap;usleep;"}), 0U);
  EXPECT_GT(weight(profile.on_cpu, {";do_exit_[k];", ";exit_mmap_[k]"}), 0U);
  EXPECT_EQ(weight(profile.on_cpu, {"perf_event_init_task"}), 0U) << "the profiler's own cost";
  EXPECT_EQ(weight(profile.off_cpu, {"subject::raise;", "subject::live"}), 0U);
  EXPECT_EQ(profile.lost, 0U);
  EXPECT_LT(profile.unknown_share(), 0.02);
}

void at_end_of_stack() { light(); }

TEST(Profile, UnwindsAStackThatEndsRightAbove) {
  constexpr std::size_t size = 64 << 10;
  const os::Mapping stack(2 * size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS);
  os::check(mprotect(stack.data() + size, size, PROT_NONE), "mprotect");
  const Profile profile = profiler().run([&] {
    ucontext_t here;
    ucontext_t there;
    getcontext(&there);
    there.uc_stack = {.ss_sp = stack.data(), .ss_size = size};
    there.uc_link = &here;
    makecontext(&there, at_end_of_stack, 0);
    swapcontext(&here, &there);
  });
  const auto in_light = weight(profile.on_cpu, {"::light"});
  EXPECT_GT(in_light, 0U);
  EXPECT_EQ(weight(profile.on_cpu, {"::at_end_of_stack;", "::light"}), in_light)
      << profile.on_cpu.folded;
}

TEST(Profile, CountsFramesWithoutASymbolAsUnknown) {
  const Profile profile = profiler().run(
      [] { Process::spawn({TRIHOP_BINARY_DIR "/bin/profile-subject-stripped"}).wait(); });
  const auto unnamed = weight(profile.on_cpu, {";[profile-subject-stripped]"});
  EXPECT_GT(unnamed, 10U) << profile.on_cpu.folded;
  EXPECT_GE(profile.on_cpu.unknown_frames, unnamed);
  EXPECT_GT(profile.unknown_share(), 0.02);
}

TEST(Profile, LeavesOutOtherProcessesAndEarlierWork) {
  const auto busy_stranger = [] {
    return Process::fork([] {
      prctl(PR_SET_NAME, "stranger");
      for (;;) {
        burn(5);
        usleep(1000);
      }
      return 0;
    });
  };
  const Process older = busy_stranger();
  Process left_over;
  const auto failing = [&] {
    left_over = busy_stranger();
    heavy();
    throw Error(Status::failed, "the work failed");
  };
  EXPECT_THROW(profiler().run(failing), Error);

  const Profile profile = profiler().run(light);
  EXPECT_GT(weight(profile.on_cpu, {"light"}), 0U);
  EXPECT_EQ(weight(profile.on_cpu, {"heavy"}), 0U);
  EXPECT_EQ(weight(profile.on_cpu, {"stranger"}) + weight(profile.off_cpu, {"stranger"}), 0U);
}

TEST(Profile, IsRightInAndAbovePidNamespaces) {
  const auto in_namespace = [](const char* name, const std::function<void()>& body) {
    in_child("outside", [&] {
      os::check(unshare(CLONE_NEWPID), "unshare");
      in_child(name, body);
    });
  };
  in_namespace("first", [&] {
    EXPECT_EQ(getpid(), 1);
    const Profile profile = Profiler(frequency).run([&] {
      nap();
      in_namespace("second", nap);
    });
    EXPECT_GE(weight(profile.off_cpu, {"first;", "::nap;"}), 99'000U) << profile.off_cpu.folded;
    EXPECT_GE(weight(profile.off_cpu, {"second;", "::nap;"}), 99'000U) << profile.off_cpu.folded;
  });
}

TEST(Profile, SaysWhatIsMissingWithoutPrivilege) {
  EXPECT_EQ(obstacle(), std::nullopt);
  in_child("nobody", [] {
    os::check(setuid(65534), "setuid");
    EXPECT_TRUE(obstacle().value_or("").contains("trihop vm"));
    EXPECT_THROW(Profiler{}, Error);
  });
  EXPECT_THROW(Profiler{0}, Error);
}

TEST(Guest, FramesNameTheirModule) {
  const Fd device(os::check(open("/dev/binder", O_RDWR | O_CLOEXEC), "open /dev/binder"));
  const Profile profile = profiler().run([&] {
    binder_version version{};
    for (int turn = 0; turn < 50'000; ++turn) ioctl(device.get(), BINDER_VERSION, &version);
  });
  EXPECT_GT(weight(profile.on_cpu, {"{lambda", ";ioctl;", ";binder_ioctl [binder_linux]_[k]"}), 0U)
      << profile.on_cpu.folded;
  EXPECT_LT(profile.unknown_share(), 0.02) << profile.on_cpu.folded << profile.off_cpu.folded;
}

// By the text alone, as another tool would count: a frame without a name stands in brackets.
double unknown_share(const std::string& folded) {
  double frames = 0;
  double unknown = 0;
  std::istringstream lines(folded);
  for (std::string line; std::getline(lines, line);) {
    const double count = std::stod(line.substr(line.rfind(' ')));
    for (auto at = line.find(';'); at != std::string::npos; at = line.find(';', at + 1)) {
      frames += count;
      if (line[at + 1] == '[') unknown += count;
    }
  }
  return unknown / frames;
}

TEST(Guest, CompareProfilesBothEndsOfACall) {
  const std::filesystem::path out = "/dev/shm/profile";  // It ends with the guest.
  const std::string trihop = TRIHOP_BINARY_DIR "/bin/trihop";
  Process compare = Process::spawn({trihop, "compare", "--profile", "--workloads=call",
                                    "--transports=binder,uring", "--sizes=64", "--rounds=1",
                                    "--round-ms=1000", "--out", out});
  ASSERT_EQ(compare.wait(), 0);
  for (const std::string stem : {"binder", "binder.offcpu"}) {
    const Stacks stacks{os::read_file(out / (stem + ".folded"))};
    SCOPED_TRACE(stacks.folded);
    for (const char* end : {"client;", "server;"}) {
      EXPECT_GT(weight(stacks, {end, ";trihop::binder::", ";ioctl;", "[binder_linux]_[k]"}), 0U);
    }
    EXPECT_LT(unknown_share(stacks.folded), 0.02);
    EXPECT_TRUE(os::read_file(out / (stem + ".svg")).contains("binder_ioctl"));
  }
  const Stacks uring{os::read_file(out / "uring.folded")};
  EXPECT_GT(weight(uring, {"client;", "sys_io_uring_enter_[k]"}), 0U) << uring.folded;
  EXPECT_EQ(weight(uring, {"[liburing"}), 0U) << uring.folded;
  EXPECT_TRUE(os::read_file(out / "report.html").contains("binder_ioctl"));
}

TEST(FrameName, IsDemangledAndShort) {
  for (const auto& [symbol, name] : std::initializer_list<std::pair<const char*, const char*>>{
           {"memcpy@@GLIBC_2.14", "memcpy"},
           {"finish_task_switch.isra.0", "finish_task_switch"},
           {"_Znot_mangled", "_Znot_mangled"},
           {"_Znwm", "operator new"},
           {"_ZNK1a1b1cEi.cold", "a::b::c"},
           {"_ZNKR1a1bEv", "a::b"},
           {"_ZN1a12_GLOBAL__N_11fB5cxx11Ev", "a::f"},
           {"_ZN1a1fIiEESt6vectorIT_SaIS2_EES2_", "a::f"},
           {"_ZN1a1fIiEERT_v", "a::f"},
           {"_ZN1alsIiEEvT_", "a::operator<<"},
           {"_ZNK1a1bcvbEv", "a::b::operator bool"},
           {"_ZZN1a1fEiENKUlvE_clEv", "a::f::{lambda#1}"},
           {"_ZN1a1bclEv", "a::b::operator()"},
           {"_ZNSt17_Function_handlerIFviiEZN1a1fEiEUliiE_E9_M_invokeERKSt9_Any_dataOiS7_",
            "a::f::{lambda#1}"},
       }) {
    EXPECT_EQ(frame_name(symbol), name);
  }
}

}  // namespace
}  // namespace trihop::profile
