#include <array>
#include <cstdlib>

#include "trihop/error.hpp"
#include "vm/protocol.hpp"
#include "vm/vm.hpp"

namespace trihop::vm {

std::string_view name_of(Arch arch) { return arch == Arch::arm64 ? "arm64" : "x86_64"; }

Arch parse_arch(std::string_view name) {
  if (name.empty()) return this_arch;
  if (name == "x86_64" || name == "amd64") return Arch::x86_64;
  if (name == "arm64" || name == "aarch64") return Arch::arm64;
  throw Error(Status::bad_value,
              "unknown architecture '" + std::string(name) + "'; choose x86_64 or arm64");
}

Accel parse_accel(std::string_view name) {
  const char* variable = name.empty() ? std::getenv("TRIHOP_ACCEL") : nullptr;
  if (variable != nullptr) name = variable;
  if (name.empty() || name == "auto") return Accel::automatic;
  if (name == "kvm") return Accel::kvm;
  if (name == "tcg") return Accel::tcg;
  throw Error(Status::bad_value, "unknown acceleration '" + std::string(name) +
                                     (variable != nullptr ? "' in TRIHOP_ACCEL" : "'") +
                                     "; choose auto, kvm or tcg");
}

std::string_view name_of(Mode mode) {
  constexpr std::array names{"native", "kvm", "emulated", "counted"};
  return names.at(static_cast<std::size_t>(mode));
}

Mode current_mode() {
  const char* name = std::getenv(mode_variable);
  for (const Mode mode : {Mode::kvm, Mode::emulated, Mode::counted}) {
    if (name != nullptr && name == name_of(mode)) return mode;
  }
  return Mode::native;
}

}  // namespace trihop::vm
