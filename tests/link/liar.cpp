#include "tests/link/liar.hpp"

#include <linux/sockios.h>
#include <sys/ioctl.h>

#include "channel/channels.hpp"
#include "link/connection/context.hpp"
#include "link/connection/outbox.hpp"
#include "os/poll.hpp"
#include "os/random.hpp"
#include "tests/support/traffic.hpp"

namespace trihop::test {
namespace {

constexpr unsigned target_threads = 2;

Handler target_handler(Target::Record& record, std::atomic<int>& alive) {
  struct Kept {
    std::mutex mutex;
    std::weak_ptr<Object> object;
    DeathLink link;
  };
  return [&record, rest = Traffic::handler(alive), kept = std::make_shared<Kept>()](
             Code code, Reader& request, Parcel& reply) {
    if (code > Target::reread) return rest(code, request, reply);
    record.caller = calling_identity();
    record.handled.add();
    if (code == Target::repeat) echo(code, request, reply);
    if (code == Target::make) reply.write_object(object(echo, &record.destroyed));
    while (code == Target::bounce && request.remaining() != 0) {
      reply.write_object(request.read_object());
    }
    if (code == Target::call_back) {
      const Ref back = request.read_object();
      record.callback_status = status_of([&] { ask(back, 1); });
      record.called_back.add();
    }
    if (code == Target::stall) record.resumed.await();
    if (code == Target::gush) reply = pattern(Parcel::max_size);
    if (code == Target::keep || code == Target::pass_on) {
      const std::scoped_lock lock(kept->mutex);
      if (code == Target::pass_on) return reply.write_object(kept->object.lock());
      const Ref given = request.read_object();
      kept->object = given;
      kept->link = given->on_death([&record] { record.mourned.add(); });
    }
    if (code == Target::reread) {
      const auto bytes = request.read_bytes(request.remaining());
      const std::vector first(bytes.begin(), bytes.end());
      std::this_thread::sleep_for(200us);
      EXPECT_TRUE(same(first, bytes)) << "the sender changed a request under its handler";
    }
  };
}

/// Fills in the header's counts, and returns the body.
std::vector<std::byte> pack(Message& message) {
  std::vector<std::byte> body(message.data_size);
  for (const std::span<const std::byte> part :
       {std::as_bytes(std::span(message.keys)), std::as_bytes(std::span(message.table)),
        std::as_bytes(std::span(message.releases))}) {
    body.insert(body.end(), part.begin(), part.end());
  }
  Header& header = message.header;
  if (header.size == 0) header.size = body.size();
  if (header.objects == 0) header.objects = message.table.size();
  if (header.releases == 0) header.releases = message.releases.size();
  if (header.fds == 0) header.fds = message.fds.size();
  return body;
}

Message unpack(const Header& header, std::span<const std::byte> body) {
  Message message{.header = header, .data_size = body.size() - link::table_size(header)};
  for (std::size_t index = 0; index < header.objects; ++index) {
    message.table.push_back(link::item_at<TableEntry>(body.subspan(message.data_size), index));
  }
  const auto releases = body.last(header.releases * sizeof(link::Release));
  for (std::size_t index = 0; index < header.releases; ++index) {
    message.releases.push_back(link::item_at<link::Release>(releases, index));
  }
  return message;
}

}  // namespace

Target::Target(World& world, const std::function<void()>& prepare)
    : record(world.shared<Record>()),
      peer(world.serve(target_handler(record, world.shared<std::atomic<int>>()), target_threads,
                       prepare)),
      world_(world) {
  Peer& first = world.run([&] {
    warm_up(world.context(), target_threads);
    expect_unharmed();
  });
  first.finish();
  linger();
  at_start_ = Usage::of(peer.pid());
  // On shm, a thread makes an eventfd when it first calls on a lane.
  if (family_of(world) == link::Family::shm) at_start_.descriptors += target_threads;
}

void Target::expect_unharmed() {
  std::atomic<int> alive = 0;
  {
    Traffic traffic(world_.context(), 1, alive);
    for (int step = 0; step < 40; ++step) traffic.step();
    traffic.drain();
  }
  await([&] { return alive == 0; });
}

void Target::expect_unharmed_and_clean() {
  expect_unharmed();
  world_.close_runtime();
  at_start_.await_return(peer.pid());
}

std::vector<Way> ways(const World& world) {
  std::vector all{Way::call_by_socket, Way::post_by_socket, Way::lane};
  if ((traits(world).lacks & shared_memory) == 0) all.push_back(Way::stream);
  return all;
}

link::Family family_of(const World& world) {
  const std::string& name = world.options.transport;
  if (name.starts_with("shm")) return link::Family::shm;
  if (name.starts_with("uring")) return link::Family::uring;
  return name == "handoff" ? link::Family::handoff : link::Family::socket;
}

Liar::Liar(World& world, link::Address address)
    : family_(family_of(world)),
      address_(os::Secrets().next() | 2),
      socket_(address == link::context_address ? link::Context({family_}, world.options).connect()
                                               : os::connect_to(link::socket_address(address))) {
  if (!socket_) throw std::runtime_error("nobody listens");
}

channel::Channel& Liar::channel() {
  if (channel_) return *channel_;
  // To its peer, a lane of uring is a socket like any other.
  channel_ = family_ == link::Family::shm       ? channel::make_shm(channel::Waiting::block)
             : family_ == link::Family::handoff ? channel::make_handoff(false)
                                                : channel::make_socket();
  waiter_ = channel_->make_waiter();
  return *channel_;
}

Header Liar::stamped(Header header) const {
  if (header.version == 0) header.version = link::wire_version;
  if (header.family == 0) header.family = std::to_underlying(family_);
  return header;
}

bool Liar::say(Message message) {
  std::vector<std::byte> bytes = pack(message);
  if (message.header.kind == kind::one_way) {
    bytes.resize(bytes.size() + sizeof(link::Trailer));
    message.header.size += sizeof(link::Trailer);
  }
  const Header header = stamped(message.header);
  bytes.insert(bytes.begin(), bytes_of(header).begin(), bytes_of(header).end());
  ++said_;
  return say_bytes(bytes, message.fds);
}

bool Liar::say_bytes(std::span<const std::byte> bytes, std::span<const int> fds) {
  for (;;) {
    const os::Transfer sent = os::send_some(socket_.get(), std::array{os::to_iovec(bytes)}, fds);
    if (sent.bytes != 0) fds = {};
    bytes = bytes.subspan(sent.bytes);
    if (bytes.empty() || sent.closed) return !sent.closed;
    if (!os::poll_until(socket_.get(), POLLOUT, within(patience()))) {
      throw std::runtime_error("the server does not read");
    }
  }
}

std::optional<Message> Liar::hear(std::initializer_list<std::uint8_t> kinds) {
  for (;;) {
    while (const std::optional<link::Packet> packet = inbox_.front()) {
      Message message = unpack(packet->header, packet->body);
      inbox_.pop();
      if (std::ranges::count(kinds, message.header.kind) != 0) return message;
      if (message.header.kind != kind::open_lane) continue;
      say({.header = {.kind = kind::lane_verdict,
                      .code = static_cast<std::uint32_t>(Status::busy)}});
    }
    if (!os::poll_until(socket_.get(), POLLIN, within(patience()))) {
      throw std::runtime_error("the server does not answer");
    }
    if (inbox_.read(socket_.get()) == link::Inbox::Read::end) return std::nullopt;
  }
}

Liar::Line& Liar::open(Way way, const std::function<void(std::vector<Fd>&)>& tamper) {
  if (way != Way::lane && way != Way::stream) return lines_.emplace_back(way);
  std::vector<Fd> fds;
  Line made{way};
  if (way == Way::lane) {
    made.lane = channel().open_lane(socket_.get(), fds);
  } else {
    made.stream = channel().open_stream(fds);
    while (made.stream->ring.widen()) {
    }
  }
  if (fds.size() > 1) made.memory = Fd::duplicate((made.lane ? fds.front() : fds.back()).get());
  if (tamper) tamper(fds);
  say({.header = {.kind = made.lane ? kind::open_lane : kind::open_stream},
       .fds = link::numbers_of(fds)});
  const std::optional<Message> verdict = hear({kind::lane_verdict, kind::stream_verdict});
  made.taken = verdict && verdict->header.code == 0;
  return lines_.emplace_back(std::move(made));
}

Liar::Line& Liar::open_raw() {
  std::pair<Fd, Fd> ends = os::socket_pair(SOCK_STREAM);
  Line& line = open(Way::lane, [&](auto& fds) { fds.at(0) = std::move(ends.second); });
  line.socket = std::move(ends.first);
  return line;
}

void Liar::send(Line& line, Message message) {
  Header& header = message.header;
  if (header.kind == 0) header.kind = is_one_way(line.way) ? kind::one_way : kind::call;
  if (header.chain == 0) header.chain = address_;
  if (header.serial == 0) header.serial = ++serial_;
  if (!line.lane && !line.stream) return static_cast<void>(say(std::move(message)));

  if (line.lane && !message.fds.empty()) {
    say({.header = {.kind = kind::descriptors, .chain = header.chain, .serial = header.serial},
         .fds = message.fds});
  }
  if (header.after == 0) header.after = said_;
  const std::vector<std::byte> body = pack(message);
  const channel::Outgoing outgoing{header, body, {}, line.called && header.kind == kind::reply};
  if (line.stream) {
    return await([&] {
      return line.stream->write(outgoing) == channel::Stream::Room::found || expelled(Deadline());
    });
  }
  line.lane->send(*waiter_, outgoing, os::at_once);
  if (family_ == link::Family::handoff) line.lane->wait(*waiter_, os::at_once);  // Announces it.
}

std::optional<Message> Liar::receive(Line& line) {
  if (!line.lane) return hear({kind::call, kind::reply});
  await([&] {
    return line.lane->peek() != nullptr || expelled(Deadline()) ||
           line.lane->wait(*waiter_, within(10ms)) == link::Wake::message;
  });
  if (line.lane->peek() == nullptr) return std::nullopt;
  const Header header = *line.lane->peek();
  std::vector<std::byte> body(header.size);
  line.lane->take(*waiter_, {body, {}});
  line.called = header.kind == kind::call;
  return unpack(header, body);
}

link::Name Liar::obtain(Code code) {
  Line& line = open(Way::call_by_socket);
  send(line, {.header = {.code = code}});
  return receive(line).value().table.at(0).name;
}

void Liar::entrust() {
  Line& line = open(Way::call_by_socket);
  send(line, {.header = {.code = Target::keep},
              .data_size = room,
              .table = {{0, Attached::senders, own(1)}}});
  ASSERT_EQ(receive(line).value().header.code, 0U);
}

void Liar::skim(std::size_t size) {
  std::vector<std::byte> unread(size);
  os::receive_bytes(socket_.get(), unread);
}

bool Liar::all_read() const {
  int unread = 0;
  return ::ioctl(socket_.get(), SIOCOUTQ, &unread) == 0 && unread == 0;
}

bool Liar::has_unread() const { return os::poll_until(socket_.get(), POLLIN, os::at_once); }

bool Liar::expelled(Deadline deadline) {
  return os::poll_until(socket_.get(), POLLRDHUP, deadline);
}

}  // namespace trihop::test
