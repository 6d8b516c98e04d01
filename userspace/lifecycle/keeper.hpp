#pragma once

#include <functional>

#include "lifecycle/zygote/arguments.hpp"

namespace trihop::lifecycle {

/// Makes a new child process the zygote, which serves the manager at `sockets`. It has no other
/// descriptor above the standard three but `System::Setup::journal`'s.
using ZygoteBody = std::function<void(zygote::Sockets sockets)>;

/// The body that runs the zygote's program, and fills in the sockets. Throws if the program is not
/// there.
ZygoteBody zygote_program(zygote::Arguments arguments);

/// Keeps a zygote running as a child of this process until the manager's ends of `sockets` close,
/// and returns its status when every app is gone.
int keep_zygote(zygote::Sockets sockets, const ZygoteBody& body);

}  // namespace trihop::lifecycle
