#pragma once

#include "channel/channel.hpp"
#include "channel/memory/spinner.hpp"

namespace trihop::channel {

/// Lanes and streams in shared memory, whose ends wake each other through eventfds.
std::unique_ptr<Channel> make_shm(Waiting waiting);

}  // namespace trihop::channel
