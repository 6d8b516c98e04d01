#include "lifecycle/zygote/child.hpp"

#include <grp.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <cstring>

#include "lifecycle/app/app.hpp"
#include "os/syscall.hpp"
#include "transports/invitations.hpp"

namespace trihop::lifecycle::zygote {
namespace {

/// glibc has every thread make each of these calls, by a signal that no mask blocks.
void become(const Birth& birth, uid_t uid, std::string_view libraries, ClassLoader& loader) {
  for (; !libraries.empty(); libraries.remove_prefix(libraries.find('\0') + 1)) {
    loader.hold(std::string(libraries.substr(0, libraries.find('\0'))));
  }
  if (::getgroups(0, nullptr) != 0) os::check(::setgroups(0, nullptr), "cannot drop its groups");
  os::check(::setresgid(uid, uid, uid), "cannot change its gid");
  os::check(::setresuid(uid, uid, uid), "cannot change its uid");
  die_with(birth.zygote);  // The change has cancelled the first request.
}

void specialise(const Birth& birth, const Packet& packet, ClassLoader& loader) {
  ::prctl(PR_SET_NAME, packet.request.name.data());
  if (packet.request.uid != birth.uid) become(birth, packet.request.uid, packet.paths, loader);
}

/// Takes now the faults that the heap of a start would cause.
void fault_in_heap() {
  constexpr std::size_t size = 16 << 10;
  const auto memory = std::make_unique_for_overwrite<char[]>(size);
  ::explicit_bzero(memory.get(), size);
}

[[noreturn]] void give_up(const Birth& birth, uid_t uid, const std::exception& error) {
  std::fprintf(stderr, "trihop: an app cannot start as uid %u: %s%s\n", uid, error.what(),
               uid != birth.uid ? "; if that uid is the cause, --keep-uid runs apps as root" : "");
  ::_exit(1);
}

}  // namespace

void die_with(pid_t parent) {
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (::getppid() != parent) ::_exit(1);
}

void run_cold(const Birth& birth, Packet& packet) noexcept {
  try {
    ClassLoader loader;
    specialise(birth, packet, loader);
    birth.observe(Step::app_connects, {});
    Runtime runtime = Invitations::accept(birth.options, std::move(packet.fds[0]));
    AppThread(runtime, loader, birth.observe).run(packet.request.start_seq);
  } catch (const std::exception& error) {
    give_up(birth, packet.request.uid, error);
  }
}

void run_pooled(const Birth& birth, Packet& packet, PathRoom& room) noexcept {
  packet.request.uid = birth.uid;
  try {
    ::prctl(PR_SET_NAME, packet.request.name.data());
    const Fd orders = std::move(packet.fds[0]);
    Options options = birth.options;
    options.eager = true;
    Runtime runtime = Invitations::accept(options, std::move(packet.fds[1]));
    ClassLoader loader;
    AppThread thread(runtime, loader, birth.observe);
    runtime.context_object()->ping();
    fault_in_heap();
    birth.observe(Step::app_pooled, {});

    if (!packet.receive(orders.get(), room)) ::_exit(0);
    birth.observe(Step::app_runs, {});
    specialise(birth, packet, loader);
    birth.observe(Step::app_connects, {});
    Invitations::renew_identity_by_next_call(runtime);
    thread.run(packet.request.start_seq);
  } catch (const std::exception& error) {
    give_up(birth, packet.request.uid, error);
  }
}

}  // namespace trihop::lifecycle::zygote
