#pragma once

#include <span>
#include <string>
#include <vector>

#include "lifecycle/zygote/wire.hpp"
#include "trihop/runtime.hpp"

namespace trihop::lifecycle::zygote {

/// The value of an LD_BIND_NOW that is meant for the zygote alone, and which it therefore removes.
inline constexpr auto bind_now_marker = "trihop-zygote";

/// The command line of the zygote's program.
struct Arguments {
  Sockets sockets;
  bool loads_libraries = false;  ///< Whether any app will.
  int journal = -1;  ///< The descriptor of a `Journal`, if the steps are to be recorded.
  Options options;   ///< But for `eager` and `context_uid`, which do not apply to apps.

  [[nodiscard]] std::vector<std::string> words() const;
  /// Throws `Status::bad_value` unless `words` came from the same version of trihop.
  static Arguments parse(std::span<char*> words);
};

}  // namespace trihop::lifecycle::zygote
