// A script stands in for QEMU, and fails in the ways that the real one does.

#include <gtest/gtest.h>

#include "tests/vm/command.hpp"
#include "vm/protocol.hpp"
#include "vm/qemu.hpp"

namespace trihop::vm {
namespace {

class StandIn : public Command {
 protected:
  StandIn() {
    // The first bytes of an image for either architecture.
    std::string image(4096, '\0');
    image.replace(this_arch == Arch::arm64 ? 0x38 : 0x202, 4,
                  this_arch == Arch::arm64 ? "ARMd" : "HdrS");
    os::write_file(top / "image", image);
    os::write_file(top / "ready", encode(Kind::ready, ""));
    os::write_file(top / "result", encode(Kind::output, "done") + encode(Kind::exited, "7"));
    environment["TRIHOP_ACCEL"] = "";
    environment["TRIHOP_BOOT_TIMEOUT"] = "600";  // So no test passes by running out of time.
  }

  /// Each argument is shell code. `begin` boots and takes the command, and `work` also ends it.
  void behave(const std::string& with_kvm, const std::string& emulating = "work") {
    replace_program(qemu_program(this_arch), R"sh(cd "${0%/*}"
      [[ $* =~ id=port,fd=([0-9]+) ]] && port=${BASH_REMATCH[1]}
      [[ $* =~ id=monitor,fd=([0-9]+) ]] && monitor=${BASH_REMATCH[1]}
      begin() { cat ready >&$port; head -c 8 <&$port >/dev/null; echo -n 'command ' >>history; }
      work() { begin; cat result >&$port; }
      stop() {
        echo '{"timestamp": {}, "event": "STOP"}' >&$monitor
        head -n 3 <&$monitor >/dev/null
        echo '{"return": {"status": "internal-error", "running": false}}' >&$monitor
      }
      if [[ $* == *'-accel kvm'* ]]; then
        echo -n 'kvm ' >>history; )sh" + with_kvm +
                                                 R"sh(
      else
        echo -n 'tcg ' >>history; )sh" + emulating +
                                                 R"sh(
      fi
      exec sleep 1000)sh");
  }

  [[nodiscard]] Words with(const std::string& accel) const {
    return {"--kernel", top / "image", "--no-module", "--accel", accel, "--", "true"};
  }
  [[nodiscard]] std::string history() const { return os::read_file(top / "history"); }
};

struct Fault {
  const char* name;
  const char* script;
  const char* cause;
};

void PrintTo(const Fault& fault, std::ostream* stream) { *stream << fault.name; }

const auto faults = testing::Values(
    Fault{"InternalError", "echo 'KVM internal error. Suberror: 1' >&2",
          "QEMU said \"KVM internal error. Suberror: 1\""},
    Fault{"Stop", "stop", "QEMU stopped the machine, in the state \"internal-error\""},
    Fault{"Exit", "echo 'failed to initialize kvm' >&2; exit 1",
          "QEMU ended with status 1, after \"failed to initialize kvm\""},
    Fault{"Crash", "kill -KILL $$", "QEMU was ended by signal 9"},
    Fault{"Reset", "exit 0", "the guest reset itself or powered off"});

class Faults : public StandIn, public testing::WithParamInterface<Fault> {};
INSTANTIATE_TEST_SUITE_P(Emulated, Faults, faults, testing::PrintToStringParamName());

TEST_P(Faults, AreNamedDuringTheBootAndAfterIt) {
  behave(":", GetParam().script);
  expect_failure(with("tcg"), 1, std::string("did not start: ") + GetParam().cause);
  behave(":", std::string("begin; ") + GetParam().script);
  expect_failure(with("tcg"), 1, std::string("before the command had ended: ") + GetParam().cause);
  EXPECT_EQ(history(), "tcg tcg command ");
}

/// These need a /dev/kvm that opens.
class Kvm : public StandIn {};
class KvmFaults : public Faults {};
INSTANTIATE_TEST_SUITE_P(Under, KvmFaults, faults, testing::PrintToStringParamName());

TEST_P(KvmFaults, LeadToEmulationAndAreRemembered) {
  behave(GetParam().script);
  expect_failure(with("auto"), 7, GetParam().cause);
  EXPECT_EQ(output(), "done");
  expect_failure(with("auto"), 7, GetParam().cause);
  EXPECT_EQ(history(), "kvm tcg command tcg command ");
}

TEST_P(KvmFaults, FailARunThatAskedForKvm) {
  behave(GetParam().script);
  expect_failure(with("kvm"), 1, std::string("KVM cannot boot the guest: ") + GetParam().cause);
  EXPECT_EQ(history(), "kvm ");
}

TEST_P(KvmFaults, NeverRepeatACommand) {
  behave(std::string("begin; ") + GetParam().script);
  expect_failure(with("auto"), 1, GetParam().cause);
  EXPECT_EQ(history(), "kvm command ");
}

TEST_F(Kvm, ThatIsSilentFails) {
  behave(":");
  environment["TRIHOP_BOOT_TIMEOUT"] = "1";
  expect_failure(with("kvm"), 1, "it was silent for 1 s");
  environment["TRIHOP_BOOT_TIMEOUT"] = "600";
  expect_failure(with("auto"), 7, "emulated (KVM could not boot it: it was silent for 1 s)");
}

TEST_F(Kvm, IsUsedAgainOnceItHasWorked) {
  behave("if [[ -e mended ]]; then work; else exit 1; fi");
  EXPECT_EQ(run(with("auto")), 7);
  os::write_file(top / "mended", "");
  EXPECT_EQ(run(with("kvm")), 7);
  EXPECT_EQ(run(with("auto")), 7);
  EXPECT_EQ(history(), "kvm tcg command kvm command kvm command ");
}

TEST_F(Kvm, IsNotBlamedForWhatTheKernelLacks) {
  behave("echo 'init failed: cannot mount 9p'; exit 0");
  expect_failure(with("auto"), 1, "did not start: init failed: cannot mount 9p");
  EXPECT_EQ(history(), "kvm ");
}

TEST_F(Kvm, GivesWayToTheVariableAndThatToTheOption) {
  behave("work");
  environment["TRIHOP_ACCEL"] = "tcg";
  EXPECT_EQ(run({"--kernel", top / "image", "--no-module", "--", "true"}), 7);
  EXPECT_EQ(run(with("auto")), 7);
  EXPECT_EQ(history(), "tcg command kvm command ");
}

TEST_F(StandIn, BootsAnUnpackedPackageWithItsModules) {
  // The initramfs is a descriptor that QEMU inherits.
  behave(":", R"sh([[ $* =~ -initrd\ ([^ ]*) ]]; cp "${BASH_REMATCH[1]}" initramfs; work)sh");
  const fs::path release = top / "package/usr/lib/modules/9.9";
  fs::create_directories(release / "kernel");
  fs::copy(top / "image", release / "vmlinuz");
  os::write_file(release / "kernel/binder_linux.ko", "the package's own binder");
  for (const fs::path& path : {top / "package", release, release / "vmlinuz"}) {
    fs::remove(top / "initramfs");
    ASSERT_EQ(run({"--kernel", path, "--no-module", "--accel", "tcg", "--", "true"}), 7) << error();
    EXPECT_TRUE(os::read_file(top / "initramfs").contains("the package's own binder"));
  }
  const char* other = this_arch == Arch::arm64 ? "x86_64" : "arm64";
  expect_failure({"--kernel", release, "--arch", other, "--", "true"}, 2, "or add --arch");
}

}  // namespace
}  // namespace trihop::vm
