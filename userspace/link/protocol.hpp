#pragma once

#include "channel/channel.hpp"

/// What two links say to each other.
///
/// Everything is a message with a `Header`, and any message can travel on the connection's socket.
/// Calls and replies may take a lane instead, and one-way calls a stream. Those could overtake the
/// socket, so their `after` says how many of its messages must be read first.
namespace trihop::link {

using namespace channel;
using namespace std::chrono_literals;

/// `Header::version`, which every version has in the first byte that it sends.
inline constexpr std::uint8_t wire_version = 2;

/// `Header::family`: transports of one family can talk to each other.
enum class Family : std::uint8_t { shm = 1, handoff, uring, socket };

/// The values of `Header::kind`.
namespace kind {
enum : std::uint8_t {
  call = 1,
  one_way,      ///< On the socket, its body ends with a `Trailer`.
  reply,        ///< To the call with this `chain` and `serial`. Its `code` is a `Status`.
  descriptors,  ///< Those of the message on a lane with this `chain` and `serial`. None withdraws.
  notice,       ///< Only its flags and releases matter.
  acquire,      ///< Asks for references to the keys in its body. A pin's pipe may come along.
  pin,          ///< Keeps the keys in its body alive until the pipe that comes along hangs up.
  open_lane,    ///< Its descriptors make the other end. One at a time is on offer.
  open_stream,
  lane_verdict,  ///< Its `code` is a `Status`.
  stream_verdict,
  want_room,  ///< The stream is full.
  room,       ///< One-way calls that cost `target` in all have been delivered.
  refusal,    ///< The connection is not wanted, for the `Status` in `code`.
};
}  // namespace kind

/// The bits of `Header::flags`.
namespace flag {
enum : std::uint8_t {
  nested = 1,     ///< A handler made this call, so a thread may be waiting in its chain.
  timed = 2,      ///< The caller may stop listening, so nested calls must not use its lane.
  attested = 4,   ///< Who the kernel says sent this is the peer from now on.
  fds_lost = 8,   ///< The descriptors could not be sent after all.
  both_ways = 16  ///< With `open_stream`: open one back.
};
}  // namespace flag

/// Zero, unless the sender has taken the call back while some of it was still in its own queue.
using Trailer = std::uint32_t;

/// Names a call and all that are nested in it, through any number of processes. Never 0.
using Chain = std::uint64_t;

/// Where a process with objects listens: a random number, or that of the context.
using Address = std::uint64_t;
inline constexpr Address context_address = 0;
/// Set in the address of a process whose handlers do not take on their callers' priority.
inline constexpr Address keeps_priority = 1;

/// An object's name at its owner. It is random, and only holders learn it.
using Key = std::uint64_t;
/// Whoever came in through the context may call its object, which is never counted.
inline constexpr Key context_key = 0;

struct Name {
  Address address;
  Key key;
  auto operator<=>(const Name&) const = default;
};
inline constexpr Name context_name{context_address, context_key};

enum class Attached : std::uint32_t {
  fd,         ///< The message's next descriptor.
  senders,    ///< The receiver has a reference from now on.
  receivers,  ///< It comes home.
  thirds,     ///< The receiver acquires it from its owner. The last descriptor is the pin's pipe.
  dead,
};

/// A body is a parcel's bytes, `Header::objects` of these, and `Header::releases` of the next.
struct TableEntry {
  std::uint32_t offset;
  Attached what;
  Name name;
};

/// Gives a reference back; see `References`.
struct Release {
  Key key;
  std::uint64_t received;
  std::uint64_t sent_home;
};

inline constexpr std::size_t max_releases = 128;
static_assert(Parcel::max_objects * sizeof(TableEntry) + max_releases * sizeof(Release) <
              max_table);

/// How many bytes of a message's body are not the parcel's. Throws if they cannot be.
inline std::size_t table_size(const Header& header) {
  const std::size_t size = header.objects * sizeof(TableEntry) + header.releases * sizeof(Release);
  if (header.objects > Parcel::max_objects || size > header.size ||
      header.size - size > Parcel::max_size || header.fds > Parcel::max_fds + 1) {
    fail_violation("a message past a parcel's limits");
  }
  return size;
}

/// The item at `index` in a body, whose bytes need not be aligned for it.
template <class Item>
Item item_at(std::span<const std::byte> bytes, std::size_t index) {
  Item item;
  std::memcpy(&item, bytes.data() + index * sizeof item, sizeof item);
  return item;
}

/// For each connection and direction: calls without a reply, and also lanes.
inline constexpr std::size_t max_calls = 256;

/// A receiver takes one-way calls from the socket and the stream as they come, so that they hold up
/// nothing else. A sender adds none while those that await their handlers cost this much.
inline constexpr std::uint64_t one_way_room = 1 << 20;

inline std::uint64_t cost_of(const Header& header) {
  return sizeof(Header) + header.size + header.fds * (one_way_room / Parcel::max_fds);
}

/// Whether the count `after` has been reached. Both wrap around.
inline bool reached(std::uint32_t count, std::uint32_t after) {
  return static_cast<std::int32_t>(count - after) >= 0;
}

}  // namespace trihop::link
