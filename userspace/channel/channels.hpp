#pragma once

#include "channel/channel.hpp"

/// The four channels. One that cannot run here throws `Status::unsupported`, with the remedy.
namespace trihop::channel {

/// Lanes and streams in shared memory, whose ends wake each other through eventfds.
std::unique_ptr<Channel> make_shm(Waiting waiting);
/// The same, but the trihop module wakes the peer and waits for it in one system call.
std::unique_ptr<Channel> make_handoff(bool inherit_priority);
/// Lanes that are Unix stream sockets, driven by sendmsg, poll and recv.
std::unique_ptr<Channel> make_socket();
/// The same, but driven by an io_uring for each thread.
std::unique_ptr<Channel> make_uring();

}  // namespace trihop::channel
