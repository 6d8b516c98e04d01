#pragma once

#include <poll.h>

#include <array>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "os/process.hpp"
#include "vm/vm.hpp"

namespace trihop::vm {

std::string qemu_program(Arch arch);

struct Machine {
  Arch arch;
  Mode mode;
  int cpus;
  int memory_mib;
  std::filesystem::path image;
  Fd initramfs;
  std::vector<std::string> writable;
};

/// A running QEMU. It ends with this object, and with this process.
class Qemu {
 public:
  explicit Qemu(const Machine& machine);

  /// The host's end of the guest's serial port.
  [[nodiscard]] int port() const { return port_.get(); }

  /// Call `attend` when any of these is ready.
  [[nodiscard]] std::array<pollfd, 4> signs_of_life() const;
  /// Reads what QEMU and the console have to say. If the guest can run no further, it returns why.
  std::optional<std::string> attend();

  /// Stops QEMU, and returns the kernel's console and then QEMU's own messages.
  std::string stop();

 private:
  struct Stream {
    /// Returns the lines that have become whole.
    std::string_view read();

    Fd fd;
    std::string text;
    std::size_t seen = 0;
  };

  void command(std::string_view name) const;

  Fd port_;
  Stream console_;
  Stream messages_;
  Stream monitor_;
  os::Process process_;
};

}  // namespace trihop::vm
