#pragma once

#include <string>
#include <vector>

#include "trihop/fd.hpp"

namespace trihop::vm {

/// The files of the same names in protocol.hpp.
struct Layout {
  std::vector<std::string> modules;
  std::vector<std::string> writable;
  std::vector<std::string> sysroot;
};

/// Loads the modules and makes the host's files the root, with everything mounted that programs
/// expect. The initramfs is out of reach afterwards.
void set_up_system(const Layout& layout);

/// Opens the serial port that leads to the host.
Fd open_port();

/// Prints the kernel stack of every program's threads on the console.
void log_tasks();

}  // namespace trihop::vm
