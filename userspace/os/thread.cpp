#include "os/thread.hpp"

#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <system_error>

#include "trihop/error.hpp"

namespace trihop::os {

Scheduling Scheduling::current() noexcept {
  constexpr std::uint64_t reset_on_fork = 1;
  Scheduling result;
  Attributes own;
  ::syscall(SYS_sched_getattr, 0, &own, sizeof own, 0);
  if ((own.flags & reset_on_fork) != 0 || own.policy == SCHED_DEADLINE) {
    if (own.policy != SCHED_BATCH && own.policy != SCHED_IDLE) own.policy = SCHED_OTHER;
    own.nice = std::max(own.nice, 0);
    own.priority = 0;
  }
  result.attributes_ = {.policy = own.policy, .nice = own.nice, .priority = own.priority};
  ::syscall(SYS_sched_getaffinity, 0, sizeof result.cpus_, &result.cpus_);
  return result;
}

void Scheduling::adopt() const noexcept {
  // Asking is much cheaper than setting, and there is seldom a difference.
  const Scheduling now = current();
  if (now.attributes_ != attributes_) ::syscall(SYS_sched_setattr, 0, &attributes_, 0);
  if (!CPU_EQUAL(&now.cpus_, &cpus_)) ::sched_setaffinity(0, sizeof cpus_, &cpus_);
}

bool Scheduling::operator==(const Scheduling& other) const noexcept {
  return attributes_ == other.attributes_ && CPU_EQUAL(&cpus_, &other.cpus_);
}

Thread::Thread(const char* name, const Scheduling* scheduling, std::function<void()> body)
    : state_(new State{name, scheduling, std::move(body)}) {
  sigset_t blocked;
  ::sigfillset(&blocked);
  for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS}) {
    ::sigdelset(&blocked, fault);
  }
  // The C library sets the new thread's mask in any case, so this costs no system call.
  pthread_attr_t attributes;
  ::pthread_attr_init(&attributes);
  int error = ::pthread_attr_setsigmask_np(&attributes, &blocked);
  if (error == 0) error = ::pthread_create(&state_->handle, &attributes, run, state_.get());
  ::pthread_attr_destroy(&attributes);
  if (error == 0) return;
  throw Error(Status::busy, "cannot start a thread: " + std::generic_category().message(error) +
                                "; the limit may be `ulimit -u`, `ulimit -v` or a control "
                                "group's pids.max");
}

void* Thread::run(void* state) noexcept {
  const State& own = *static_cast<const State*>(state);
  if (own.scheduling != nullptr) own.scheduling->adopt();
  ::prctl(PR_SET_NAME, own.name);
  own.body();
  return nullptr;
}

void Thread::join() noexcept {
  if (!state_) return;
  if (is_current()) return abandon();
  ::pthread_join(state_->handle, nullptr);
  state_.reset();
}

}  // namespace trihop::os
