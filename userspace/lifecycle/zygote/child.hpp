#pragma once

#include "lifecycle/steps.hpp"
#include "lifecycle/zygote/packet.hpp"
#include "trihop/runtime.hpp"

/// How a child of the zygote becomes an app. One that cannot says why, and ends with status 1.
namespace trihop::lifecycle::zygote {

/// What every child inherits.
struct Birth {
  const Options& options;
  const Observer& observe;
  pid_t zygote;
  uid_t uid;
};

/// Has the kernel kill this process when its parent ends, and ends it if that has happened.
void die_with(pid_t parent);

/// Takes the request's name and uid, and only then connects.
[[noreturn]] void run_cold(const Birth& birth, Packet& packet) noexcept;

/// Connects, and then waits for a second packet, which says which app it is.
[[noreturn]] void run_pooled(const Birth& birth, Packet& packet, PathRoom& room) noexcept;

}  // namespace trihop::lifecycle::zygote
