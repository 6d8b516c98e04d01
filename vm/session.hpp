#pragma once

#include <chrono>
#include <optional>
#include <string>

#include "vm/protocol.hpp"
#include "vm/qemu.hpp"

namespace trihop::vm {

/// One boot of a guest, and at most one command in it.
class Session {
 public:
  Session(const Options& options, const Machine& machine);

  struct Failure {
    /// One line, from what the log shows.
    std::string cause;
    std::string log;
    /// Init ran and said what it lacks, so no other way of running the guest would help.
    bool init_gave_up = false;
    bool timed_out = false;
  };

  /// Waits until the guest is set up. The command has not begun, whatever this returns.
  std::optional<Failure> await_boot(std::chrono::seconds limit);

  /// Starts the command, carries its streams, and returns its exit status. Throws if the guest
  /// fails meanwhile.
  int run();

 private:
  /// Carries frames until one of the kind `awaited` has come or the guest has ended. Returns false
  /// if the time ran out first.
  bool relay(Kind awaited, std::chrono::seconds limit);
  void take(const Frame& frame);
  void send(Kind kind, std::string_view body = {}) const;

  const Options* options_;
  Qemu qemu_;
  Port port_;
  bool port_is_open_ = true;
  bool wants_input_ = false;
  bool ready_ = false;
  std::optional<int> status_;
  /// Why the guest can run no further.
  std::optional<std::string> end_;
};

}  // namespace trihop::vm
