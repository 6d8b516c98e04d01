#pragma once

#include <cstdint>
#include <cstring>
#include <span>

#include "trihop/object.hpp"

/// A message as every channel lays it out: the header, a parcel's bytes, the link's table.
namespace trihop::channel {

/// A channel looks only at `size`. link/protocol.hpp says what the rest means.
struct Header {
  std::uint8_t version;
  std::uint8_t family;
  std::uint8_t kind;
  std::uint8_t flags;
  std::uint32_t size;  ///< Bytes in the body: a multiple of four, at most `max_body`.
  std::uint64_t target;
  std::uint64_t chain;
  std::uint32_t code;
  std::uint32_t serial;
  std::uint32_t after;
  std::uint16_t objects;
  std::uint8_t releases;
  std::uint8_t fds;
};
static_assert(sizeof(Header) == 40);

inline constexpr std::size_t max_table = std::size_t{28} << 10;
inline constexpr std::size_t max_body = Parcel::max_size + max_table;
inline constexpr std::size_t max_message = sizeof(Header) + max_body;
/// Memory for messages up to this size is kept. Larger ones' is given back when it lies idle.
inline constexpr std::size_t kept_bytes = std::size_t{16} << 10;

/// A message on its way out. `header.size` agrees with the spans.
struct Outgoing {
  Header header;
  std::span<const std::byte> data;
  std::span<const std::byte> table;
  bool reply = false;  ///< On a lane: it answers the innermost open call.
};

/// Where a message is received. The sizes of the spans add up to the header's.
struct Incoming {
  std::span<std::byte> data;
  std::span<std::byte> table;
  Identity* caller = nullptr;  ///< It is overwritten if the kernel attests who made this call.
};

/// Thrown when the other end breaks the protocol. It costs that peer its connection.
struct Violation : Error {
  using Error::Error;
};

/// Out of line, so that the call path needs no stack frame for it.
[[noreturn, gnu::cold, gnu::noinline]] inline void fail_violation(const char* what) {
  throw Violation(Status::dead_object,
                  std::string("the peer broke the protocol and was disconnected: ") + what);
}

inline void copy_bytes(std::byte* to, const std::byte* from, std::size_t size) {
  // For the usual small parcel, two overlapping moves beat a call into libc.
  if (size >= 32 && size <= 64) {
    std::memcpy(to, from, 32);
    std::memcpy(to + size - 32, from + size - 32, 32);
  } else if (size != 0) {
    std::memcpy(to, from, size);
  }
}

inline void write_message(std::byte* to, const Outgoing& message) {
  std::byte* body = to + sizeof(Header);
  copy_bytes(body, message.data.data(), message.data.size());
  if (!message.table.empty()) [[unlikely]] {
    std::memcpy(body + message.data.size(), message.table.data(), message.table.size());
  }
  std::memcpy(to, &message.header, sizeof(Header));
}

/// Copies a header that the peer may be rewriting, and checks the copy.
inline void read_header(Header& header, const std::byte* from) {
  std::memcpy(&header, from, sizeof header);
  asm volatile("" : "+m"(header));  // The compiler must not go back to `from` for any field.
  if (header.size > max_body || header.size % 4 != 0) fail_violation("a false message size");
}

inline void read_body(const Incoming& into, const std::byte* message) {
  const std::byte* body = message + sizeof(Header);
  copy_bytes(into.data.data(), body, into.data.size());
  if (!into.table.empty()) [[unlikely]] {
    std::memcpy(into.table.data(), body + into.data.size(), into.table.size());
  }
}

}  // namespace trihop::channel
