#pragma once

#include "core/transport.hpp"
#include "link/settings.hpp"

namespace trihop::link {

/// Binder's object model, kept in user space, over Unix sockets and a channel.
std::shared_ptr<Transport> open(std::unique_ptr<channel::Channel> channel, Settings settings,
                                const Options& options);

}  // namespace trihop::link
