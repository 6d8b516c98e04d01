#pragma once

#include <set>

#include "link/objects/stubs.hpp"

namespace trihop::link {

/// Keeps objects alive while they travel from one holder to a third process.
///
/// The holder sends us one end of a new pipe, and the third process the other, along with the
/// objects' names. That process hands its end in when it acquires them. Whichever of them dies
/// first, the pipe hangs up in the end, and the pin is over.
class Pins {
 public:
  explicit Pins(Reactor& reactor) : reactor_(reactor) {}

  /// Without a pipe, or with too many, the stubs are kept for 30 to 60 seconds.
  void add(std::vector<std::shared_ptr<Stub>> stubs, Fd pipe);
  /// Ends those. The others end when the reactor stops.
  void clear();

 private:
  struct Pin;
  void expire();

  Reactor& reactor_;
  std::atomic<std::size_t> pipes_{0};
  std::mutex mutex_;  // Only the reactor's are taken under it.
  std::set<std::shared_ptr<Stub>> this_period_;
  std::set<std::shared_ptr<Stub>> last_period_;
};

}  // namespace trihop::link
