#pragma once

#include <array>
#include <string_view>

#include "lifecycle/zygote/wire.hpp"
#include "trihop/fd.hpp"

namespace trihop::lifecycle::zygote {

using PathRoom = std::array<char, room_for_paths>;

/// A request as it was received. Most touch no memory but the stack's, since each further page that
/// the zygote or a new app writes is a page that is copied.
struct Packet {
  /// Waits for one, whose paths go to `room`. False if the manager has gone.
  bool receive(int socket, PathRoom& room);

  Request request{};
  std::string_view paths;
  std::array<Fd, 2> fds;
  bool lost_fds = false;  ///< This process had no room for them.
};

}  // namespace trihop::lifecycle::zygote
