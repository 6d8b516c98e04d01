#pragma once

#include <sys/types.h>

#include <array>
#include <cstddef>
#include <cstdint>

/// The packets between the activity manager and the zygote. Both name an app by its start number,
/// which unlike a pid is never reused.
namespace trihop::lifecycle::zygote {

/// One side's ends of two socket pairs.
struct Sockets {
  /// Requests go to the zygote, and births come back. The manager reads those only when it needs a
  /// pid, so they wake no thread in the middle of a start.
  int requests = -1;
  int news = -1;  ///< All other news.
};

struct Request {
  enum class Kind : std::uint32_t {
    /// Fork an app. Its invitation comes along, if the transport has them.
    spawn,
    /// Fork a process for the pool. The socket on which it will get its own `spawn` comes along,
    /// and then the invitation.
    spawn_pooled,
    kill,
  } kind;
  uid_t uid;
  std::int64_t start_seq;
  std::array<char, 16> name;  ///< For the kernel, which keeps no more.
};

/// In the packet of a `spawn`, the request is followed by the paths of the package's libraries, if
/// the app is to change its uid. Each path ends with a zero.
inline constexpr std::size_t room_for_paths = std::size_t{64} << 10;

struct News {
  enum class Kind : std::uint32_t {
    ready,        ///< A zygote takes requests. `value` is its pid.
    born,         ///< `value` is the pid. The app sends this itself, so it precedes the attach.
    ended,        ///< `value` is the status, as a shell gives it.
    not_forked,   ///< `value` is the errno.
    zygote_died,  ///< So have all apps. Another zygote takes the requests that are left.
  } kind;
  std::int32_t value;
  std::int64_t start_seq;
};

void tell(int socket, const News& news);

}  // namespace trihop::lifecycle::zygote
