#include "link/connection/connection.hpp"

namespace trihop::link {
namespace {

using namespace std::chrono_literals;

/// Reads in one turn, so that a flood does not keep a thread from the other peers.
constexpr int reads_per_turn = 16;
/// More than it takes to read all that a socket can hold.
constexpr int turns_to_empty = 1024;
/// How long a release waits for a message to carry it.
constexpr auto release_delay = 5ms;

}  // namespace

Connection::Connection(Reactor& reactor, Pool& pool, Threads& threads, const Settings& settings,
                       const std::function<Fd()>& open)
    : reactor_(reactor),
      pool_(pool),
      threads_(threads),
      outbox(open, settings.family, reactor.channel().epoll(), subscription_.token(),
             [this] {
               one_way.announce();
               notify(0);
             }),
      one_way(reactor.channel(), outbox, settings),
      family_(settings.family),
      dead_(outbox.fd() < 0) {}

void Connection::start(std::optional<Identity> peer, std::unique_ptr<Receiver> receiver) {
  if (peer) renew_peer(*peer);
  receiver_ = std::move(receiver);
  lease_ = std::shared_ptr<void>(this, [self = shared_from_this()](void* /*unused*/) mutable {
    self->references.clear();
    self->expected.clear();
    self.reset();
  });
  try {
    subscription_.on_event([self = shared_from_this()](Thread& thread) { self->receive(thread); });
    outbox.listen();
  } catch (...) {
    abandon();
    throw;
  }
}

void Connection::fail() const {
  if (dead() && refusal_) throw Error(*refusal_);
  throw Error(Status::dead_object, "the object's process, or the connection to it, is gone");
}

std::shared_ptr<void> Connection::lease() {
  const std::scoped_lock lock(mutex_);
  return lease_;
}

void Connection::receive(Thread& self) noexcept {
  const std::scoped_lock lock(reading);
  if (!read_some(self)) return;
  try {
    outbox.listen();  // The rest is an event again, behind the other peers'.
  } catch (const Error&) {
    finish();
  }
}

bool Connection::catch_up(Thread& self, std::uint32_t count) {
  const std::scoped_lock lock(reading);
  // Whoever the socket's event goes to reads any rest.
  for (int turn = 0; turn < turns_to_empty && !has_read(count) && read_some(self); ++turn) {
  }
  return has_read(count);
}

/// True if there may be more. Any failure ends the connection.
bool Connection::read_some(Thread& self) {
  if (dead()) return false;
  try {
    if (outbox.backlogged()) outbox.flush();
    for (int reads = 0; reads < reads_per_turn && !expelled(); ++reads) {
      const Inbox::Read read = inbox_.read(outbox.fd());
      if (read == Inbox::Read::none) return false;
      if (read == Inbox::Read::end) {
        receiver_->drain_stream();
        finish();
        return false;
      }
      while (std::optional<Packet> packet = inbox_.front()) {
        receiver_->drain_stream();  // What was written before this comes first.
        act_on(self, *packet);
        if (dead()) return false;
        inbox_.pop();
        read_.store(read_.load(std::memory_order_relaxed) + 1);
        notify(packet->header.kind == kind::reply ? packet->header.chain : 0);
      }
      receiver_->drain_stream();  // And what has had to wait for these.
    }
    if (!expelled()) return true;
  } catch (const Inbox::OtherVersion& other) {
    refuse("the other process speaks version " + std::to_string(other.version) +
           " of trihop's wire protocol, and this one version " + std::to_string(wire_version) +
           "; link both with the same release");
  } catch (const Violation&) {
    expelled_.store(true);
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): we are out of memory.
  }
  finish();
  return false;
}

void Connection::act_on(Thread& self, Packet& packet) {
  const Header& header = packet.header;
  if (header.family != std::to_underlying(family_)) {
    return refuse("the process at this context uses another transport");
  }
  if ((header.flags & flag::attested) != 0) renew_peer(packet.sender);
  switch (header.kind) {
    case kind::reply:
      on_releases(header, packet.body);
      return expected.on_reply(packet);
    case kind::descriptors:
      return expected.on_descriptors(packet);
    case kind::notice:
      return on_releases(header, packet.body);
    case kind::verdict:
      if (header.target == the_stream) return one_way.on_verdict(header.code == 0);
      return lanes.on_verdict(header.target, header.code == 0);
    case kind::room:
      return one_way.on_room(header.target);
    case kind::refusal:
      // Only a process that has never answered can refuse. Any other is simply gone.
      if (read_ == 0 && static_cast<Status>(header.code) == Status::busy) {
        refusal_.emplace(Status::busy,
                         "the other process is full: it has no descriptor left, or too many "
                         "connections with this one; raise its `ulimit -n`, or try again later");
      }
      return finish();
    default:
      return receiver_->receive(self, packet);
  }
}

/// A peer can hand its socket to another process, or run a set-user-ID program that writes to it.
/// Neither may make it someone else, and above all not root.
void Connection::renew_peer(Identity sender) {
  if (!began_as_root_) {
    began_as_root_ = sender.uid == 0;
  } else if (sender.pid != peer().pid || (sender.uid == 0 && !*began_as_root_)) {
    return;
  }
  peer_.store(sender);
}

/// The peer learns from the refusal's header what this end speaks.
void Connection::refuse(const std::string& why) {
  constexpr Status status = Status::unsupported;
  if (read_ != 0) {  // It has been understood before, so it cannot evade its death notice this way.
    expelled_.store(true);
    return finish();
  }
  refusal_.emplace(status, why);
  try {
    outbox.send({.kind = kind::refusal, .code = static_cast<std::uint32_t>(status)});
  } catch (const Error&) {  // NOLINT(bugprone-empty-catch): it sees the connection close.
  }
  finish();
}

bool Connection::await(Thread& self, os::Instant deadline, const std::function<bool()>& done,
                       Chain chain) {
  {
    const std::scoped_lock lock(mutex_);
    waiting_.push_back({self.shared_from_this(), chain});
  }
  const bool in_time = pool_.wait_until(self, deadline, [&] { return dead() || done(); });
  const std::scoped_lock lock(mutex_);
  std::erase_if(waiting_, [&](const Waiting& each) { return each.thread.get() == &self; });
  return in_time;
}

void Connection::notify(Chain chain) {
  const std::scoped_lock lock(mutex_);
  for (const Waiting& each : waiting_) {
    if (each.chain == 0 || each.chain == chain) each.thread->kick();
  }
}

void Connection::offer_lane() {
  const std::scoped_lock lock(reading);  // Keeps the socket open.
  if (!dead()) lanes.offer(outbox.fd(), lease());
}

void Connection::release(const Release& release) noexcept {
  try {
    std::unique_lock lock(mutex_);
    if (dead()) return;
    releases_.push_back(release);
    has_releases_.store(true, std::memory_order_relaxed);
    const bool can_wait = pool_.has_workers() && releases_.size() < max_releases;
    if (can_wait && std::exchange(releases_timed_, true)) return;
    lock.unlock();
    try {
      if (can_wait) {
        return reactor_.after(release_delay,
                              [self = shared_from_this()] { self->send_releases(); });
      }
    } catch (const Error&) {  // NOLINT(bugprone-empty-catch): without a timer, it goes now.
    }
    send_releases();
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): it stays held until we exit.
  }
}

std::vector<Release> Connection::take_releases() {
  const std::scoped_lock lock(mutex_);
  const auto count = static_cast<std::ptrdiff_t>(std::min(releases_.size(), max_releases));
  std::vector<Release> taken(releases_.end() - count, releases_.end());
  releases_.resize(releases_.size() - count);
  has_releases_.store(!releases_.empty(), std::memory_order_relaxed);
  return taken;
}

void Connection::send_releases() {
  {
    const std::scoped_lock lock(mutex_);
    releases_timed_ = false;
  }
  for (std::vector<Release> some; !(some = take_releases()).empty();) {
    const auto table = std::as_bytes(std::span(some));
    outbox.send({{.kind = kind::notice,
                  .size = static_cast<std::uint32_t>(table.size()),
                  .releases = static_cast<std::uint8_t>(some.size())},
                 {},
                 table});
  }
  if (outbox.backlogged()) pool_.start();  // Or nobody might ever send the rest.
}

void Connection::on_releases(const Header& header, std::span<const std::byte> body) {
  table_size(header);
  const auto bytes = body.last(header.releases * sizeof(Release));
  for (std::size_t index = 0; index < header.releases; ++index) {
    references.release(item_at<Release>(bytes, index));
  }
}

void Connection::on_overtaking_releases(const Header& header, std::span<const std::byte> body) {
  const std::scoped_lock lock(reading);
  if (!dead()) receiver_->drain_stream();
  on_releases(header, body);
}

void Connection::add_death_recipient(std::weak_ptr<RemoteObject> proxy) {
  const std::scoped_lock lock(mutex_);
  if (dead()) fail();
  if (death_recipients_.size() == death_recipients_.capacity()) {
    std::erase_if(death_recipients_, [](const auto& each) { return each.expired(); });
  }
  death_recipients_.push_back(std::move(proxy));
}

void Connection::close(Thread& self) noexcept {
  outbox.hang_up();
  const std::scoped_lock lock(reading);
  while (read_some(self)) {  // Nothing more can be added.
  }
  finish();
}

void Connection::expel() noexcept {
  expelled_.store(true);
  abandon();
}

void Connection::abandon() noexcept {
  const std::scoped_lock lock(reading);
  finish();
}

/// Under `reading`. Whoever calls it keeps the connection alive.
void Connection::finish() noexcept {
  std::shared_ptr<void> own_lease;
  std::vector<std::weak_ptr<RemoteObject>> recipients;
  {
    const std::scoped_lock lock(mutex_);
    if (dead_.exchange(true)) return;
    own_lease.swap(lease_);
    recipients.swap(death_recipients_);
  }
  outbox.hang_up();
  outbox.close();
  subscription_.end();
  inbox_ = {};
  expected.close();
  lanes.close();
  one_way.close();
  receiver_->close();
  threads_.kick_all();
  if (recipients.empty() || refusal_) return;  // A process that refused us is not gone.
  pool_.push([&pool = pool_, recipients = std::move(recipients)] {
    for (const auto& each : recipients) {
      if (const auto proxy = pool.stopping() ? nullptr : each.lock()) proxy->announce_death();
    }
  });
}

}  // namespace trihop::link
