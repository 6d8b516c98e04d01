#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>
#include <map>
#include <random>

#include "os/file.hpp"
#include "os/poll.hpp"
#include "os/process.hpp"
#include "os/syscall.hpp"
#include "tests/support/transports.hpp"

namespace trihop::vm {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;
using Words = std::vector<std::string>;

/// Runs `trihop vm` in a folder under /tmp, which the guest's own /tmp must not hide.
class Command : public testing::Test {
 protected:
  Command() {
    std::string name = "/tmp/trihop vm,test.XXXXXX";
    if (::mkdtemp(name.data()) == nullptr) os::fail("cannot make a folder");
    top = name;
    current = top / "current";
    fs::create_directory(current);
    os::write_file(top / "input", "");
  }
  ~Command() override { fs::remove_all(top); }

  os::Process start(Words arguments) {
    arguments.insert(arguments.begin(), {TRIHOP_BINARY_DIR "/bin/trihop", "vm"});
    return os::Process::spawn(arguments, [&] {
      fs::current_path(current);
      for (const auto& [name, value] : environment) ::setenv(name.c_str(), value.c_str(), 1);
      ::dup2(::open((top / "input").c_str(), O_RDONLY), STDIN_FILENO);
      ::dup2(::creat((top / "output").c_str(), 0600), STDOUT_FILENO);
      ::dup2(::creat((top / "error").c_str(), 0600), STDERR_FILENO);
    });
  }
  int run(Words arguments) { return start(std::move(arguments)).wait(); }
  [[nodiscard]] std::string output() const { return os::read_file(top / "output"); }
  [[nodiscard]] std::string error() const { return os::read_file(top / "error"); }

  void expect_failure(Words arguments, int status, const std::string& message) {
    EXPECT_EQ(run(std::move(arguments)), status) << error();
    EXPECT_TRUE(error().contains(message)) << error();
  }

  fs::path top;
  fs::path current;
  std::map<std::string, std::string> environment;
};

TEST_F(Command, RefusesBadUsage) {
  expect_failure({"--kernel", "5.4", "--", "true"}, 2, "choose 6.1, 6.12, 6.18, latest");
  expect_failure({"--kernel", "/bin/sh", "--", "true"}, 2, "not an x86 kernel image");
  expect_failure({"--kernel", top / "input", "--", "true"}, 2, "not an x86 kernel image");
  expect_failure({"--cpus", "0", "--", "true"}, 2, "--cpus must be from 1");
  expect_failure({"--timeout", "-1", "--", "true"}, 2, "--timeout must be from 0");
  expect_failure({"--writable", "missing", "--", "true"}, 2, "not a folder");
  expect_failure({}, 2, "no command");
}

TEST_F(Command, SaysThatQemuIsMissingBeforeAnyWork) {
  environment = {{"PATH", current}, {"XDG_CACHE_HOME", top / "cache"}};
  expect_failure({"--", "true"}, 1, "apt-get install qemu-system-x86");
  EXPECT_FALSE(fs::exists(top / "cache"));
}

TEST_F(Command, SaysThatTheCacheIsUnwritable) {
  environment = {{"XDG_CACHE_HOME", top / "input"}};
  expect_failure({"--", "true"}, 1, "set XDG_CACHE_HOME");
}

/// A cache of its own, and an apt-get that is a script.
class Download : public Command {
 protected:
  void replace_apt_get(const std::string& script) {
    os::write_file(top / "apt-get", "#!/bin/sh\n" + script + "\n");
    fs::permissions(top / "apt-get", fs::perms::owner_all);
    environment = {{"PATH", top.string() + ":/usr/bin:/bin"}, {"XDG_CACHE_HOME", top}};
  }
  /// Lock files stay.
  [[nodiscard]] bool cache_is_empty() const {
    return std::ranges::all_of(fs::directory_iterator(top / "trihop"),
                               [](const auto& file) { return file.path().extension() == ".lock"; });
  }
};

TEST_F(Download, ThatFailsLeavesNothing) {
  replace_apt_get("echo no route; exit 100");
  expect_failure({"--", "true"}, 1, "--kernel PATH");
  EXPECT_TRUE(error().contains("no route"));
  EXPECT_TRUE(cache_is_empty());
}

Fd watch(const std::string& pid) {
  return Fd(static_cast<int>(os::check(::syscall(SYS_pidfd_open, std::stoi(pid), 0), "no pidfd")));
}

bool ends(const Fd& process) {
  return os::poll_until(process.get(), POLLIN, os::Clock::now() + 60s);
}

TEST_F(Download, EndsWhenTrihopIsKilled) {
  replace_apt_get(R"(cd "$XDG_CACHE_HOME"; echo $$ >pid.new; mv pid.new pid; exec sleep 600)");
  os::Process trihop = start({"--", "true"});
  ASSERT_TRUE(test::eventually([&] { return fs::exists(top / "pid"); }));
  const Fd download = watch(os::read_file(top / "pid"));
  trihop.signal(SIGKILL);
  EXPECT_TRUE(ends(download));
  EXPECT_TRUE(test::eventually([&] { return cache_is_empty(); }));
}

class EachGuest : public Command, public testing::WithParamInterface<std::string> {};
INSTANTIATE_TEST_SUITE_P(On, EachGuest, testing::Values("6.1", "6.12"));

// One boot takes seconds, so this checks many things.
TEST_P(EachGuest, PassesEverythingThrough) {
  std::string input(300'000, '\0');
  std::ranges::generate(input, std::minstd_rand());
  os::write_file(top / "input", input);
  fs::create_directory(top / "extra");
  environment = {{"odd name", "a\nb"}};
  os::write_file(top / "script", R"sh(set -eu
    printf '<%s>' "$@" >/dev/stderr
    cat
    uname -r >release
    tr '\0' '|' </proc/$$/environ >environment
    echo kept >../extra/file
    echo lost >../scratch
    if touch /usr/trihop-test 2>/dev/null; then exit 1; fi
    stat -c %a /dev/binder /dev/binder7 /dev/trihop >modes
    ls /sys/class/net >network
    test -f "$TRIHOP_VM_MODULE" -a -d /sys/kernel/tracing/events/binder -a -w /dev/shm
    test -f /sys/fs/cgroup/cgroup.procs -a -f /sys/kernel/btf/trihop
    test "$(cat /sys/devices/system/cpu/online)" = 0-1
    unshare --user true
    sleep 1000 &
    exit 42)sh");

  ASSERT_EQ(run({"--kernel", GetParam(), "--writable", "../extra", "--", "bash", top / "script", "",
                 "a b", "'\"$x\n", "--help", "[a,b]", "--"}),
            42)
      << error();
  EXPECT_TRUE(output() == input);
  EXPECT_TRUE(error().ends_with("\n<><a b><'\"$x\n><--help><[a,b]><-->")) << error();
  EXPECT_TRUE(os::read_file(current / "release").starts_with(GetParam() + "."));
  EXPECT_TRUE(os::read_file(current / "environment").contains("odd name=a\nb|"));
  EXPECT_EQ(os::read_file(current / "modes"), "666\n666\n666\n");
  EXPECT_EQ(os::read_file(current / "network"), "lo\n");
  EXPECT_EQ(os::read_file(top / "extra/file"), "kept\n");
  EXPECT_FALSE(fs::exists(top / "scratch"));
}

// Each switch patches the scheduler, which the other CPU keeps running. QEMU 7.2 gets about one in
// ten wrong.
TEST_P(EachGuest, SurvivesPatchingItsOwnCode) {
  const std::string script = R"sh(set -e
    taskset -c 1 yes | taskset -c 1 dd bs=64 of=/dev/null &
    taskset -cp 0 $$
    for _ in {1..25}; do
      for on in 1 0; do echo $on >/sys/kernel/tracing/events/sched/sched_switch/enable; done
    done)sh";
  EXPECT_EQ(run({"--kernel", GetParam(), "--timeout", "200", "--", "bash", "-c", script}), 0)
      << error();
}

class Guest : public Command {};

TEST_F(Guest, CountsOnOneCpuAndReportsASignal) {
  EXPECT_EQ(
      run({"--count-instructions", "--", "sh", "-c", "echo $TRIHOP_VM_MODE $(nproc); kill $$"}),
      128 + SIGTERM)
      << error();
  EXPECT_EQ(output(), "counted 1\n");
}

TEST_F(Guest, AWarningFailsACommandThatSucceeds) {
  expect_failure({"--", "sh", "-c", "echo '<4>WARNING: CPU: 0 PID: 1 at here' >/dev/kmsg"}, 1,
                 "WARNING: CPU: 0 PID: 1 at here");
}

TEST_F(Guest, APanicShowsTheLog) {
  expect_failure({"--", "sh", "-c", "test $TRIHOP_VM_MODE && echo c >/proc/sysrq-trigger"}, 1,
                 "sysrq_handle_crash");
}

TEST_F(Guest, AHangShowsTheTasks) {
  expect_failure({"--timeout", "1", "--", "sleep", "1000"}, 1, "timed out after 1 s");
  EXPECT_TRUE(error().contains("\ntask ")) << error();
}

TEST_F(Guest, EndsWhenTrihopIsKilled) {
  ASSERT_EQ(run({"--print-build-tree"}), 0) << error();
  for (const int signal : {SIGINT, SIGKILL}) {
    std::signal(SIGINT, SIG_DFL);  // A shell's background jobs inherit it as ignored.
    os::Process trihop = start({"--no-module", "--", "sleep", "1000"});
    const std::string pid = std::to_string(trihop.pid());
    const fs::path children = fs::path("/proc") / pid / "task" / pid / "children";
    ASSERT_TRUE(test::eventually(
        [&] { return error().contains("booting") && !os::read_file(children).empty(); }));
    const Fd qemu = watch(os::read_file(children));
    trihop.signal(signal);
    EXPECT_EQ(trihop.wait(), 128 + signal);
    EXPECT_TRUE(ends(qemu));
    fs::remove(top / "error");
  }
}

}  // namespace
}  // namespace trihop::vm
