#pragma once

#include <atomic>
#include <cstdint>

#include "os/time.hpp"

namespace trihop::os {

using Futex = std::atomic<std::uint32_t>;
static_assert(Futex::is_always_lock_free && sizeof(Futex) == 4);

enum class Scope : bool { process, shared };

/// Sleeps while `word` is `value`. It may return for no reason; false means the deadline passed.
bool futex_wait(Futex& word, std::uint32_t value, Scope scope, Instant deadline) noexcept;

/// Wakes one sleeper.
void futex_wake(Futex& word, Scope scope) noexcept;

}  // namespace trihop::os
