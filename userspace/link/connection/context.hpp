#pragma once

#include <sys/types.h>

#include <string>

#include "link/protocol.hpp"

namespace trihop::link {

/// Where a process with this address listens.
std::string socket_address(Address address);

/// The socket at which a context's owner listens: a file, or a name in the abstract namespace.
class Context {
 public:
  /// `context` is as in `Options`.
  Context(Family family, const std::string& context);

  /// Empty if the context is taken. A file that a dead owner left behind is replaced.
  Fd listen();
  /// Empty if there is no owner.
  [[nodiscard]] Fd connect() const;
  /// Throws, if it can tell more than that there is no owner.
  void explain_absence() const;
  /// Removes the file that `listen` made.
  void leave() const noexcept;

 private:
  [[nodiscard]] bool is_file() const { return !address_.starts_with('@'); }
  Fd listen_at_file();

  std::uint64_t hash_ = 0;
  std::string address_;
  std::pair<dev_t, ino_t> own_file_{};
};

}  // namespace trihop::link
