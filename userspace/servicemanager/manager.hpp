#pragma once

#include <functional>
#include <string>

#include "trihop/dialect.hpp"
#include "trihop/object.hpp"

namespace trihop::servicemanager {

/// Hears, once for each kind and on any thread, of clients that speak another dialect.
using Warn = std::function<void(const std::string& warning)>;

/// An object that serves `IServiceManager`, with no names yet. It refuses a request whose arguments
/// are not exactly those of the method that `dialect` gives its code.
Ref make_manager(AndroidDialect dialect, Warn warn = {});

}  // namespace trihop::servicemanager
