#pragma once

#include <sys/prctl.h>

#include "link/protocol.hpp"

#if __has_include(<sys/sdt.h>)
#define SDT_USE_VARIADIC
#define STAP_SDT_ARG_CONSTRAINT nr  // libbpf 1.1 cannot read every kind of memory operand.
#include <sys/sdt.h>
#define TRIHOP_PROBE(name, ...) STAP_PROBEV(trihop, name, __VA_ARGS__)
#else
#define TRIHOP_PROBE(name, ...) [](auto...) {}(__VA_ARGS__)
#endif

/// The USDT probes that `trihop trace` attaches to. Detached, each is one no-op instruction.
namespace trihop::link::probe {

using Word = std::uint64_t;

/// Probes are attached file by file. A tracer that follows this process sees the passing name, and
/// so learns that this program has some before the first one fires. Once is enough, for forks too.
inline void announce() {
  [[maybe_unused]] static const bool announced = [] {
    std::array<char, 16> name{};
    return ::prctl(PR_GET_NAME, name.data()) == 0 && ::prctl(PR_SET_NAME, "trihop:probes") == 0 &&
           ::prctl(PR_SET_NAME, name.data()) == 0;
  }();
}

// A call is known by its chain and its serial, whichever way it travels.

inline Word is_one_way(const Header& call) { return call.kind == kind::one_way ? 1 : 0; }

[[gnu::always_inline]] inline void sent(const Header& call) {
  TRIHOP_PROBE(sent, call.chain, Word{call.serial});
}
[[gnu::always_inline]] inline void receive(const Header& call, Word size) {
  TRIHOP_PROBE(receive, call.chain, Word{call.serial}, Word{call.code}, size, is_one_way(call));
}
/// The handler has returned, of a one-way call too.
[[gnu::always_inline]] inline void reply(const Header& call, Word size, Status status) {
  TRIHOP_PROBE(reply, call.chain, Word{call.serial}, size,
               Word{static_cast<std::uint32_t>(status)});
}

/// Fires `call` now and `done` at the end of its scope.
struct Span {
  [[gnu::always_inline]] Span(const Header& call, Word size)
      : chain(call.chain), serial(call.serial) {
    TRIHOP_PROBE(call, chain, serial, Word{call.code}, size, is_one_way(call));
  }
  [[gnu::always_inline]] ~Span() {
    TRIHOP_PROBE(done, chain, serial, Word{static_cast<std::uint32_t>(status)});
  }
  Span(const Span&) = delete;

  Word chain;
  Word serial;
  Status status{1};  ///< Unless it is set: the call failed in this process.
};

}  // namespace trihop::link::probe
