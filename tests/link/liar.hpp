#pragma once

#include <list>

#include "link/connection/inbox.hpp"
#include "tests/support/scenario.hpp"

namespace trihop::test {

using link::Attached;
using link::Header;
using link::TableEntry;
namespace kind = link::kind;

/// What an object takes in a parcel.
inline constexpr std::size_t room = 28;

/// A server for liars to talk to, and an honest connection to it.
class Target {
 public:
  enum : Code {
    repeat = 1,
    bounce,     ///< Returns the request's objects.
    make,       ///< Returns a new object.
    call_back,  ///< Calls the request's object, and notes the status in `Record`.
    stall,      ///< Waits for `Record::resumed`.
    keep,       ///< Keeps the request's object, and counts its death in `Record::mourned`.
    pass_on,    ///< Returns that object.
    gush,       ///< Returns the largest parcel.
    reread,     ///< Expects the request to stay as it is.
  };
  struct Record {
    Counter handled;
    Counter destroyed;
    Counter called_back;
    Counter resumed;
    Counter mourned;
    std::atomic<Identity> caller;
    std::atomic<Status> callback_status;
  };

  /// Starts the server, which first runs `prepare`. It opens no runtime in this process.
  explicit Target(World& world, const std::function<void()>& prepare = {});

  /// Expects that an honest client is served, in every way.
  void expect_unharmed();
  /// Once the liars have gone: also expects that the server has kept nothing of theirs.
  void expect_unharmed_and_clean();

  Record& record;
  Peer& peer;

 private:
  World& world_;
  Usage at_start_;
};

/// A message that says whatever it likes. Any field of the header that is zero gets its true value.
struct Message {
  Header header{.code = Target::repeat};
  std::size_t data_size = 0;
  std::vector<TableEntry> table;
  std::vector<int> fds;
  std::vector<link::Key> keys;
  std::vector<link::Release> releases;
};

/// How a call travels.
enum class Way : std::uint8_t { call_by_socket, post_by_socket, lane, stream };
inline bool is_one_way(Way way) { return way == Way::post_by_socket || way == Way::stream; }
/// Those that the transport has.
std::vector<Way> ways(const World& world);

link::Family family_of(const World& world);

/// A client that speaks the link's protocol by hand, on a connection of its own.
class Liar {
 public:
  /// Connects to the context, or else to the process that has `address`.
  explicit Liar(World& world, link::Address address = link::context_address);

  /// A way to the server, as its opener has it.
  struct Line {
    Way way;
    bool taken = true;  ///< The server's verdict.
    std::shared_ptr<channel::Lane> lane;
    std::unique_ptr<channel::Stream> stream;
    Fd memory;  ///< On channels that have some.
    Fd socket;  ///< With `open_raw`.
    bool called = false;
  };
  /// Opens a lane or a stream, if the way needs one, and waits for the verdict. `tamper` may change
  /// the descriptors that the server gets.
  Line& open(Way way, const std::function<void(std::vector<Fd>&)>& tamper = {});
  /// On a channel without shared memory: opens a lane whose socket the liar writes itself.
  Line& open_raw();

  /// Sends on the connection's socket, waiting for room. False if the server has hung up.
  bool say(Message message);
  bool say_bytes(std::span<const std::byte> bytes, std::span<const int> fds = {});
  /// `header`, with the version and the family unless it has them.
  [[nodiscard]] Header stamped(Header header) const;
  /// Reads the socket up to a message of one of these kinds, and declines any lane. Nothing if the
  /// server has hung up.
  std::optional<Message> hear(std::initializer_list<std::uint8_t> kinds);

  /// Unless the message has a kind, it gets the way's.
  void send(Line& line, Message message);
  /// The next call or reply, or nothing if the lane or the connection has closed.
  std::optional<Message> receive(Line& line);
  /// The name of the object that a call to the context object returns.
  link::Name obtain(Code code);

  /// Has the server keep an object of the liar's.
  void entrust();
  /// Takes some bytes from the socket, after which nothing can be heard.
  void skim(std::size_t size);

  /// Whether the server has taken from the socket all that was said.
  [[nodiscard]] bool all_read() const;
  /// Whether the socket has something to hear.
  [[nodiscard]] bool has_unread() const;
  /// Whether the server has hung up by the deadline.
  bool expelled(Deadline deadline = within(patience()));

  /// A name for an object of the liar's own. Nobody listens at its address.
  [[nodiscard]] link::Name own(link::Key key) const { return {address_, key}; }

 private:
  channel::Channel& channel();

  link::Family family_;
  link::Address address_;
  Fd socket_;
  link::Inbox inbox_;
  std::uint32_t said_ = 0;
  std::uint32_t serial_ = 0;
  std::unique_ptr<channel::Channel> channel_;
  std::unique_ptr<channel::Waiter> waiter_;
  std::list<Line> lines_;
};

template <class Item>
std::span<const std::byte> bytes_of(const Item& item) {
  return std::as_bytes(std::span(&item, 1));
}

}  // namespace trihop::test
