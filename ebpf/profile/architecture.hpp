#pragma once

#include <cstdint>

/// All that unwinding has to know about the processor. Registers have their DWARF numbers.
namespace trihop::profile::architecture {

#if defined(__x86_64__)
inline constexpr int fp = 6;
inline constexpr int sp = 7;
inline constexpr bool has_link_register = false;
inline constexpr std::uint64_t address_bits = ~std::uint64_t{0};
#elif defined(__aarch64__)
inline constexpr int fp = 29;
inline constexpr int sp = 31;
inline constexpr bool has_link_register = true;
/// Pointer authentication puts a signature above these.
inline constexpr std::uint64_t address_bits = (std::uint64_t{1} << 48) - 1;
#else
#error "The profiler knows the registers of x86-64 and arm64."
#endif

}  // namespace trihop::profile::architecture
