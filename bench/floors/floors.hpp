#pragma once

#include "bench/harness/trial.hpp"

/// Workloads in bare loops, with no object model and no distrust of the other end.
namespace trihop::bench::floors {

/// Both ends spin. The call's number is the payload's first word, so 64 bytes are one cache line.
Round spin(const Trial& trial);
/// The same, but an end sleeps on a futex, and is woken only if it does.
Round futex(const Trial& trial);
/// `spin`, with the four copies that keep both ends' bytes private: into and out of shared memory,
/// each way.
Round copy(const Trial& trial);
/// The binder driver, in three ioctls. The server replies straight from its receive buffer.
Round binder(const Trial& trial);

/// A start whose app is forked from a small static program, and starts a serving thread.
Round start_cold(const Trial& trial);
/// The same, with the app forked beforehand, thread and all.
Round start_pooled(const Trial& trial);

}  // namespace trihop::bench::floors
