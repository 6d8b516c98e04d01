#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace trihop::transports {

/// Throws `Status::bad_value`, listing the known names, unless `name` is a transport.
void check_name(std::string_view name);

/// Why this machine cannot run a transport, with the remedy; nothing if it can.
std::optional<std::string> obstacle(std::string_view name);

/// A value for `Options::context` that keeps a benchmark or a test apart from other programs.
/// For binder that is the default device, since only an administrator can add one.
std::string private_context(std::string_view name);

/// Does now what the first runtime of a process would, on any transport, so that no fork has to.
void preload();

}  // namespace trihop::transports
