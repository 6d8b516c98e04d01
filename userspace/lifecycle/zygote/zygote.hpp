#pragma once

#include "lifecycle/steps.hpp"
#include "lifecycle/zygote/wire.hpp"
#include "trihop/runtime.hpp"

/// The zygote forks apps. As on Android, it has no runtime and no threads, and the manager reaches
/// it over a socket.
namespace trihop::lifecycle::zygote {

/// Serves the manager at the other end of `sockets` until they close, and then ends all apps.
/// Apps inherit every other descriptor of this process.
void serve(Sockets sockets, const Options& options, const Observer& observe);

}  // namespace trihop::lifecycle::zygote
