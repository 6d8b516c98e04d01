#pragma once

#include "core/transport.hpp"
#include "link/protocol.hpp"

namespace trihop::link {

/// How a transport uses the link, besides its channel.
struct Settings {
  Family family;
  /// The kernel carries the calls on lanes. It says who made each, and can lend their priority.
  bool kernel_lanes = false;
  /// Bursts of one-way calls share system calls, at the risk of dying with the sender.
  bool batches = false;
  /// From `Options`: lanes and streams are made at their first use, without waiting for more.
  bool eager = false;
};

/// Binder's object model, kept in user space, over Unix sockets and a channel.
std::shared_ptr<Transport> open(std::unique_ptr<Channel> channel, Settings settings,
                                const Options& options);

}  // namespace trihop::link
