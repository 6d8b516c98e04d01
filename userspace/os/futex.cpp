#include "os/futex.hpp"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>

namespace trihop::os {
namespace {

int with_scope(int operation, Scope scope) {
  return scope == Scope::process ? operation | FUTEX_PRIVATE_FLAG : operation;
}

}  // namespace

bool futex_wait(Futex& word, std::uint32_t value, Scope scope, Instant deadline) noexcept {
  const timespec until = to_timespec(deadline.time_since_epoch());
  return ::syscall(SYS_futex, &word, with_scope(FUTEX_WAIT_BITSET, scope), value,
                   deadline == never ? nullptr : &until, nullptr, FUTEX_BITSET_MATCH_ANY) == 0 ||
         errno != ETIMEDOUT;
}

void futex_wake(Futex& word, Scope scope) noexcept {
  ::syscall(SYS_futex, &word, with_scope(FUTEX_WAKE, scope), 1, nullptr, nullptr, 0);
}

}  // namespace trihop::os
