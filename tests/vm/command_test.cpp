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
#include "tests/vm/command.hpp"
#include "vm/kernel_log.hpp"
#include "vm/qemu.hpp"

namespace trihop::vm {
namespace {

using namespace std::chrono_literals;

TEST_F(Command, RefusesBadUsage) {
  expect_failure({"--kernel", "5.4", "--", "true"}, 2, "choose 6.1, 6.12, 6.18, latest");
  expect_failure({"--kernel", "/bin/sh", "--", "true"}, 2, "kernel image; give");
  expect_failure({"--arch", "riscv", "--", "true"}, 2, "choose x86_64 or arm64");
  expect_failure({"--arch", "arm64", "--kernel", "debug", "--", "true"}, 2, "only on x86_64");
  expect_failure({"--accel", "hvf", "--", "true"}, 2, "choose auto, kvm or tcg");
  expect_failure({"--accel", "kvm", "--count-instructions", "--", "true"}, 2, "only the emulator");
  expect_failure({"--kernel", top / "input", "--", "true"}, 2, "kernel image; give");
  expect_failure({"--cpus", "0", "--", "true"}, 2, "--cpus must be from 1");
  expect_failure({"--timeout", "-1", "--", "true"}, 2, "--timeout must be from 0");
  expect_failure({"--writable", "missing", "--", "true"}, 2, "not a folder");
  expect_failure({}, 2, "no command");
  environment["TRIHOP_ACCEL"] = "fast";
  expect_failure({"--", "true"}, 2, "'fast' in TRIHOP_ACCEL");
}

TEST_F(Command, ListsKernelsAndWhichAreCached) {
  const fs::path headers = top / "trihop/linux-latest/build/include/generated";
  fs::create_directories(headers);
  fs::create_directories(top / "trihop/linux-6.18.draft");
  os::write_file(headers / "utsrelease.h", "#define UTS_RELEASE \"9.1+deb\"\n");
  environment["XDG_CACHE_HOME"] = top;
  ASSERT_EQ(run({"--list-kernels"}), 0) << error();
  EXPECT_TRUE(
      line_with(output(), {"latest  x86_64"}).value_or("").contains(" 9.1+deb in " + top.string()));
  EXPECT_TRUE(line_with(output(), {"latest  arm64"}).value_or("").ends_with(" no"));
  EXPECT_TRUE(line_with(output(), {"6.18    x86_64"}).value_or("").ends_with(" no"));
}

TEST_F(Command, SaysThatQemuIsMissingBeforeAnyWork) {
  environment = {{"PATH", current}, {"XDG_CACHE_HOME", top / "cache"}};
  expect_failure({"--", "true"}, 1, "apt-get install qemu-system-");
  EXPECT_FALSE(fs::exists(top / "cache"));
}

TEST_F(Command, SaysThatTheCacheIsUnwritable) {
  environment = {{"XDG_CACHE_HOME", top / "input"}};
  expect_failure({"--", "true"}, 1, "set XDG_CACHE_HOME");
}

/// A cache of its own, and an apt-get that is a script.
class Download : public Command {
 protected:
  /// Lock files stay.
  [[nodiscard]] bool cache_is_empty() const {
    return std::ranges::all_of(fs::directory_iterator(top / "trihop"),
                               [](const auto& file) { return file.path().extension() == ".lock"; });
  }
};

TEST_F(Download, ThatFailsLeavesNothing) {
  replace_program("apt-get", "echo no route; exit 100");
  expect_failure({"--", "true"}, 1, "--kernel PATH");
  EXPECT_TRUE(error().contains("no route"));
  EXPECT_TRUE(cache_is_empty());
}

// The lists are trihop's own, and apt must check them against Debian's keys alone.
TEST_F(Download, RefusesAMirrorWithoutDebiansSignature) {
  const fs::path mirror =
      fs::temp_directory_path() / top.extension().string().replace(0, 1, "mirror-");
  const fs::path suite = mirror / "dists/stable-backports";
  fs::create_directories(suite);
  os::write_file(suite / "Release", "Suite: stable-backports\nComponents: main\n");
  environment = {{"XDG_CACHE_HOME", top}, {"TRIHOP_DEBIAN_MIRROR", "file:" + mirror.string()}};
  expect_failure({"--kernel", "latest", "--", "true"}, 1, "is not signed");
  EXPECT_TRUE(cache_is_empty());
  fs::remove_all(mirror);
}

Fd watch(const std::string& pid) {
  return Fd(static_cast<int>(os::check(::syscall(SYS_pidfd_open, std::stoi(pid), 0), "no pidfd")));
}

bool ends(const Fd& process) {
  return os::poll_until(process.get(), POLLIN, os::Clock::now() + 60s);
}

TEST_F(Download, EndsWhenTrihopIsKilled) {
  replace_program("apt-get",
                  R"(cd "$XDG_CACHE_HOME"; echo $$ >pid.new; mv pid.new pid; exec sleep 600)");
  os::Process trihop = start({"--", "true"});
  ASSERT_TRUE(test::eventually([&] { return fs::exists(top / "pid"); }));
  const Fd download = watch(os::read_file(top / "pid"));
  trihop.signal(SIGKILL);
  EXPECT_TRUE(ends(download));
  EXPECT_TRUE(test::eventually([&] { return cache_is_empty(); }));
}

class EachGuest : public Command, public testing::WithParamInterface<std::string> {};
INSTANTIATE_TEST_SUITE_P(On, EachGuest, testing::Values("6.1", "6.12", "latest"));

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
  const std::string release = last_line(os::read_file(current / "release"));
  EXPECT_TRUE(GetParam() == "latest" || release.starts_with(GetParam() + "."));
  EXPECT_TRUE(error().contains("(" + release + ")")) << error();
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

TEST_F(Guest, AHaltIsNoticed) {
  // reboot(2) with LINUX_REBOOT_CMD_HALT leaves QEMU running.
  const std::string halt =
      "syscall " + std::to_string(SYS_reboot) + ", 0xfee1dead, 672274793, 0xcdef0123";
  expect_failure({"--", "perl", "-e", "$ENV{TRIHOP_VM_MODE} and " + halt}, 1,
                 "reboot: System halted\"");
}

TEST_F(Guest, TheRealMonitorTellsOfAMachineThatDoesNotRun) {
  const std::string qemu = qemu_program(this_arch);
  replace_program(qemu, "exec /usr/bin/" + qemu + R"( -S "$@")");
  environment.erase("XDG_CACHE_HOME");
  expect_failure({"--accel", "tcg", "--", "true"}, 1, "in the state \"prelaunch\"");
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
