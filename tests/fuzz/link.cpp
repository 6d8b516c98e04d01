// Messages of every kind, sent to a real link by its socket and by lanes of the socket channel.
#include "link/link.hpp"

#include <unistd.h>

#include "channel/channels.hpp"
#include "link/connection/context.hpp"
#include "os/poll.hpp"
#include "os/process.hpp"
#include "os/random.hpp"
#include "os/unix_socket.hpp"
#include "tests/fuzz/fuzz.hpp"

namespace trihop::fuzz {
namespace {

using namespace link;
using namespace std::chrono_literals;

/// Makes objects, returns what it is given, and calls it back.
class Subject final : public LocalObject {
  void on_call(Code code, Reader& request, Parcel& reply) override {
    if (code % 4 == 0) return reply.write_object(std::make_shared<Subject>());
    if (code % 4 == 1) return reply.write_fd(request.read_fd().get());
    const Ref object = request.read_object();
    reply.write_object(object);
    if (code % 4 == 3 && object) object->ping(code % 8 == 3 ? no_deadline : within(1ms));
  }
};

/// The link under test, at a context that no other program has.
class Server {
 public:
  Server() { transport_->set_context_object(std::make_shared<Subject>()); }
  ~Server() { transport_->shut_down(); }
  [[nodiscard]] Fd connect() const { return Context({Family::socket}, options_).connect(); }

 private:
  Options options_{.context = std::to_string(os::Secrets().next()), .max_threads = 2};
  std::shared_ptr<Transport> transport_ = open(channel::make_socket(), {Family::socket}, options_);
};

/// Keys are random, so an input names objects by the order in which it came to know them. It cannot
/// name an address either, which keeps the server from dialling other programs.
class Client {
 public:
  Client(Fd connection, Input input)
      : input_(input),
        names_{context_name, {os::Secrets().next() | 2, 1}, {os::Secrets().next() | 2, 2}} {
    require(static_cast<bool>(connection));
    sockets_.push_back(std::move(connection));
    open_lane();
  }

  void run() {
    for (int steps = 0; steps < 16 && !input_.empty(); ++steps) {
      const auto step = input_.take();
      if (step % 16 == 0) {
        open_lane();
      } else {
        send_anything(step / 16 % sockets_.size(), step % 4 == 3);
      }
    }
    // Whatever was said, the server must hear the end of it and hang up. While all of its threads
    // wait for this client, it is one of those that has to notice.
    ::shutdown(connection(), SHUT_WR);
    require(os::poll_until(connection(), POLLRDHUP, within(60s)));
  }

 private:
  [[nodiscard]] int connection() const { return sockets_.front().get(); }
  Name any_name() { return names_[input_.take() % names_.size()]; }

  template <class Item>
  static void append(std::vector<std::byte>& body, const Item& item) {
    const auto bytes = std::as_bytes(std::span(&item, 1));
    body.insert(body.end(), bytes.begin(), bytes.end());
  }

  void write(int socket, Header header, std::span<const std::byte> body, std::span<const int> fds) {
    header.version ^= wire_version;
    header.family ^= std::to_underlying(Family::socket);
    const std::array parts{os::to_iovec(std::as_bytes(std::span(&header, 1))), os::to_iovec(body)};
    os::send_some(socket, parts, fds);
    if (socket == connection()) ++said_;
  }

  void open_lane() {
    auto [near, far] = os::socket_pair(SOCK_STREAM);
    write(connection(), {.kind = kind::open_lane, .fds = 1}, {}, std::array{far.get()});
    sockets_.push_back(std::move(near));
    listen(connection(), 5ms);
  }

  /// Fills in the header's counts.
  std::vector<std::byte> any_body(Header& header) {
    std::vector<std::byte> body;
    if (header.kind == kind::acquire || header.kind == kind::pin) {
      for (int keys = input_.take() % 3; keys > 0; --keys) append(body, any_name().key);
    } else {
      body.resize(4 * (input_.take() % 32));
      header.objects = input_.take() % 4;
      header.releases = input_.take() % 8 / 6;
    }
    for (int each = 0; each < header.objects; ++each) {
      append(body, TableEntry{input_.take(), Attached{input_.take() % 6U}, any_name()});
    }
    if (header.releases != 0) {
      append(body, Release{any_name().key, input_.take() % 3U, input_.take() % 3U});
    }
    header.size = body.size();
    return body;
  }

  void send_anything(std::size_t way, bool garbled) {
    const int socket = sockets_[way].get();
    Header header{.kind = static_cast<std::uint8_t>(kind::call + input_.take() % 15),
                  .flags = input_.take(),
                  .target = any_name().key,
                  .chain = chain_,
                  .code = input_.take(),
                  .serial = serial_};
    std::vector<std::byte> body = any_body(header);
    std::vector<int> fds(input_.take() % 3, pipe_.read_end.get());
    header.fds = fds.size();
    if (way != 0 && !fds.empty()) {
      write(connection(),
            {.kind = kind::descriptors, .chain = chain_, .serial = serial_, .fds = header.fds}, {},
            std::exchange(fds, {}));
    }
    header.after = said_;
    const Header honest = header;
    if (garbled) garble(header);
    // A pin with no pipe lasts for a minute, and so many would pile up.
    if (header.kind == kind::pin && (header.fds == 0 || (header.flags & flag::fds_lost) != 0))
      return;
    if (header.size == honest.size && header.objects == honest.objects &&
        header.releases == honest.releases) {
      if (way == 0 && header.kind == kind::one_way) {
        append(body, Trailer{input_.take() / 192U});
        header.size += sizeof(Trailer);
      }
      write(socket, header, body, fds);
    } else {
      // Only zeroes follow a false count, so that no stray bytes are taken for an address.
      write(socket, header, std::vector<std::byte>(body.size()), fds);
      ::shutdown(socket, SHUT_WR);
    }
    listen(socket, header.kind == kind::call || header.kind == kind::reply ? 5ms : 200us);
  }

  void garble(Header& header) {
    header.fds ^= input_.take();
    header.serial ^= input_.take();
    header.after ^= input_.take();
    header.size ^= input_.take<std::uint32_t>();
    header.objects ^= input_.take<std::uint16_t>();
    header.releases ^= input_.take();
    header.family ^= input_.take();
    header.version ^= input_.take();
  }

  /// Learns names, the chain and the serial from the server's next messages, if they come soon.
  void listen(int socket, std::chrono::microseconds patience) {
    std::array<pollfd, 2> fds{{{socket, POLLIN, 0}, {connection(), POLLRDHUP, 0}}};
    os::poll_until(fds, within(patience));
    std::array<std::uint8_t, 4096> bytes{};
    Input messages(bytes.data(),
                   os::receive_bytes(socket, std::as_writable_bytes(std::span(bytes))).bytes);
    while (!messages.empty()) {
      const auto header = messages.take<Header>();
      const auto body = messages.bytes(header.size);
      if (body.size() != header.size) return;
      if (header.objects != 0)
        names_.push_back(item_at<TableEntry>(body.last(table_size(header)), 0).name);
      if (header.kind != kind::call) continue;
      chain_ = header.chain;
      serial_ = header.serial;
    }
  }

  Input input_;
  os::Pipe pipe_;
  std::vector<Fd> sockets_;  // The connection, and then the lanes.
  std::vector<Name> names_;
  std::uint64_t chain_ = 1;
  std::uint32_t serial_ = 0;
  std::uint32_t said_ = 0;
};

}  // namespace
}  // namespace trihop::fuzz

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  static const trihop::fuzz::Server server;
  trihop::fuzz::Client(server.connect(), {data, size}).run();
  return 0;
}
