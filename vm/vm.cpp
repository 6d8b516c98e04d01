#include "vm/vm.hpp"

#include <cstdio>
#include <cstdlib>

#include "trihop/error.hpp"
#include "vm/assemble.hpp"
#include "vm/cache.hpp"
#include "vm/kvm.hpp"
#include "vm/session.hpp"
#include "vm/shipped.hpp"

namespace trihop::vm {
namespace {

namespace fs = std::filesystem;
using Verdict = Acceleration::Verdict;

/// KVM boots a guest in a second or two, or not at all.
std::chrono::seconds boot_limit(Mode mode) {
  const char* variable = std::getenv("TRIHOP_BOOT_TIMEOUT");
  const int given = variable != nullptr ? std::atoi(variable) : 0;
  if (given > 0) return std::chrono::seconds(given);
  return std::chrono::seconds(mode == Mode::kvm ? 12 : 300);
}

Accel accel_of(const Options& options) { return options.accel ? *options.accel : parse_accel(""); }

/// What can be said without a boot.
Acceleration known_acceleration(const Options& options) {
  const Accel accel = accel_of(options);
  if (accel == Accel::tcg) return {Verdict::emulated, "tcg was asked for"};
  if (const auto reason = kvm_obstacle(options.arch)) return {Verdict::emulated, *reason};
  const auto trial = accel == Accel::automatic ? recall_kvm_trial(options) : std::nullopt;
  if (!trial) return {Verdict::untried, "KVM has not been tried with the kernel " + options.kernel};
  if (trial->failure.empty()) return {Verdict::kvm, ""};
  return {Verdict::emulated, "KVM could not boot it: " + trial->failure};
}

/// Waits for a boot with KVM, and remembers what it shows about KVM.
std::optional<Session::Failure> await_kvm(Session& session, const Options& options) {
  auto failure = session.await_boot(boot_limit(Mode::kvm));
  remember_kvm_trial(options, {failure && !failure->init_gave_up ? failure->cause : ""});
  return failure;
}

/// Boots a guest that runs nothing.
Acceleration try_kvm(Options options) {
  options.module = false;
  Session session(options, assemble(options, fetch_kernel(options), Mode::kvm, {}));
  const auto failure = await_kvm(session, options);
  if (!failure || failure->init_gave_up) return {Verdict::kvm, ""};
  return {Verdict::emulated, "KVM could not boot it: " + failure->cause};
}

void announce(const Kernel& kernel, const std::string& how) {
  const std::string release = kernel.release();
  const std::string name = kernel.name + (release.empty() ? "" : " (" + release + ")");
  std::fprintf(stderr, "trihop: booting kernel %s, %s\n", name.c_str(), how.c_str());
}

[[noreturn]] void fail_boot(const std::string& what, const Session::Failure& failure,
                            const std::string& remedy = {}) {
  throw Error(failure.timed_out ? Status::timed_out : Status::failed,
              what + ": " + failure.cause + remedy + "\nThe guest's log:\n" + failure.log);
}

}  // namespace

std::optional<std::string> obstacle(const Options& options) {
  auto cache = cache_obstacle(options);
  const Accel accel = accel_of(options);
  if (options.count_instructions && options.accel == Accel::kvm) {
    throw Error(Status::bad_value, "only the emulator counts instructions; leave out --accel kvm");
  }
  if (const std::string qemu = qemu_program(options.arch); !find_on_path(qemu)) {
    return "QEMU is missing (no " + qemu + " on PATH); run `sudo apt-get install qemu-system-" +
           (options.arch == Arch::arm64 ? "arm`" : "x86`");
  }
  if (accel == Accel::kvm && !options.count_instructions) {
    if (const auto reason = kvm_obstacle(options.arch)) {
      return "KVM was asked for, but " + *reason + "; use --accel auto or tcg";
    }
  }
  if (const fs::path init = shipped("guest-init", options.arch); !fs::exists(init)) {
    if (options.arch == this_arch)
      return init.string() + " is missing; build or install trihop again";
    const std::string arch(name_of(options.arch));
    return "there is no " + arch + " build of trihop at " + shipped(arch).string() +
           "; in a checkout, `scripts/run` makes one when it is given --arch " + arch;
  }
  return cache;
}

Acceleration acceleration(const Options& options) {
  Acceleration known = known_acceleration(options);
  if (known.verdict != Verdict::untried) return known;
  if (needs_download(options)) {
    return {Verdict::untried,
            "/dev/kvm opens, and the first guest will show whether KVM can boot it"};
  }
  return try_kvm(options);
}

Mode mode_for(const Options& options) {
  if (options.count_instructions) return Mode::counted;
  if (accel_of(options) == Accel::kvm) return Mode::kvm;
  Acceleration found = known_acceleration(options);
  if (found.verdict == Verdict::untried) {
    found = try_kvm(options);
    if (found.verdict == Verdict::emulated) {
      std::fprintf(stderr, "trihop: the guest will be emulated, as %s\n", found.reason.c_str());
    }
  }
  return found.verdict == Verdict::kvm ? Mode::kvm : Mode::emulated;
}

int run(const Options& options, const std::vector<std::string>& command) {
  if (command.empty()) throw Error(Status::bad_value, "no command to run; give one after --");
  if (const auto reason = obstacle(options)) throw Error(Status::unsupported, *reason);
  writable_folders(options);  // Refuses a wrong one before any download.
  const Kernel kernel = fetch_kernel(options);

  Acceleration known = known_acceleration(options);
  if (!options.count_instructions && known.verdict != Verdict::emulated) {
    Session session(options, assemble(options, kernel, Mode::kvm, command));
    announce(kernel, "with KVM");
    const auto failure = await_kvm(session, options);
    if (!failure) return session.run();
    if (failure->init_gave_up) fail_boot("the guest did not start", *failure);
    if (accel_of(options) == Accel::kvm) {
      fail_boot("KVM cannot boot the guest", *failure, "; use --accel auto or tcg");
    }
    known.reason = "KVM could not boot it: " + failure->cause;
  }

  const Mode mode = options.count_instructions ? Mode::counted : Mode::emulated;
  Session session(options, assemble(options, kernel, mode, command));
  announce(kernel, mode == Mode::counted ? "emulated, counting instructions"
                                         : "emulated (" + known.reason + ")");
  if (const auto failure = session.await_boot(boot_limit(mode))) {
    fail_boot("the guest did not start", *failure);
  }
  return session.run();
}

fs::path build_tree(const Options& options) {
  if (const auto reason = cache_obstacle(options)) throw Error(Status::unsupported, *reason);
  const fs::path tree = fetch_kernel(options).build_tree();
  if (!fs::exists(tree))
    throw Error(Status::not_found, "found no build tree for " + options.kernel);
  return fs::canonical(tree);
}

}  // namespace trihop::vm
