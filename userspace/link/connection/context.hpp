#pragma once

#include <sys/types.h>

#include <string>

#include "link/settings.hpp"
#include "trihop/runtime.hpp"

namespace trihop::link {

/// Where a process with this address listens.
std::string socket_address(Address address);

/// The socket at which a context's owner listens: a file, or a name in the abstract namespace.
///
/// A first call must wait for a lane if the owner's handlers take on their callers' priority. So
/// that no other has to, such an owner shows it in the socket's name, or in the file's mode.
class Context {
 public:
  Context(const Settings& settings, const Options& options);

  /// Whether this process is one that inherits.
  [[nodiscard]] bool inherits() const { return inherits_; }

  /// Held around `listen`, it keeps two processes from both finding a file stale.
  [[nodiscard]] Fd lock() const;
  /// Empty if the context is taken. A file that a dead owner left behind is replaced.
  Fd listen();
  /// Whether `listen` has left the plain name free. `reserve_plain_name` is empty if that is taken.
  [[nodiscard]] bool has_two_names() const { return inherits_ && !is_file(); }
  [[nodiscard]] Fd reserve_plain_name() const;

  struct Owner {
    Fd socket;  ///< Empty if there is none.
    bool inherits;
  };
  [[nodiscard]] Owner connect() const;
  /// Throws unless the options allow an owner with this uid.
  void check_owner(uid_t uid) const;
  /// Throws, if it can tell more than that there is no owner.
  void explain_absence() const;
  /// Removes the file that `listen` made.
  void leave() const noexcept;

 private:
  [[nodiscard]] bool is_file() const { return !address_.starts_with('@'); }
  Fd listen_at_file();

  bool lends_priority_;
  bool inherits_;
  std::optional<uid_t> owners_uid_;
  std::uint64_t hash_ = 0;
  std::string address_;
  std::pair<dev_t, ino_t> own_file_{};
};

}  // namespace trihop::link
