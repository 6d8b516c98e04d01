#pragma once

#include "link/protocol.hpp"

namespace trihop::link {

/// How a transport uses the link, besides its channel.
struct Settings {
  Family family;
  /// Lanes pass on a caller's priority, so a call to a process that wants that waits for one.
  bool lanes_lend_priority = false;
  /// Bursts of one-way calls share system calls, at the risk of dying with the sender.
  bool batches = false;
  /// From `Options`: lanes and streams are made at their first use, without waiting for more.
  bool eager = false;
};

}  // namespace trihop::link
