// Peers that flood, hoard, stop halfway or never read.
#include <netinet/in.h>

#include "link/connection/context.hpp"
#include "os/poll.hpp"
#include "tests/link/liar.hpp"
#include "tests/support/pairs.hpp"

namespace trihop::test {
namespace {

/// Runs `greed` in another process, against a server with few descriptors, and expects that a new
/// client is served while that process keeps all it could get.
void expect_room_for_others(World& world, const std::function<void(std::list<Liar>&)>& greed) {
  auto& [sated, over] = world.shared<std::array<Counter, 2>>();
  Target target(world, [] { limit(RLIMIT_NOFILE, 512); });
  Peer& hoarder = world.run([&] {
    limit(RLIMIT_NOFILE, 8192);
    std::list<Liar> liars;
    greed(liars);
    sated.add();
    over.await();
  });
  sated.await();
  target.expect_unharmed();
  over.add();
  hoarder.finish();
  target.expect_unharmed_and_clean();
}

/// Returns once the server has acted on all that the liar has said, or has hung up.
void catch_up(Liar& liar) {
  liar.say({.header = {.kind = kind::want_room}});
  liar.hear({kind::room});
}

SCENARIO(Hoards, OfLanesLeaveDescriptorsForOthers, a_link) {
  expect_room_for_others(world, [&](std::list<Liar>& liars) {
    for (int connection = 0; connection < 3; ++connection) {
      Liar& liar = liars.emplace_back(world);
      for (int lane = 0; lane < 200 && liar.open(Way::lane).taken; ++lane) {
      }
    }
  });
}

SCENARIO(Hoards, OfConnectionsAndStreamsLeaveDescriptorsForOthers, a_link) {
  expect_room_for_others(world, [&](std::list<Liar>& liars) {
    for (int connection = 0; connection < 520; ++connection) {
      Liar& liar = liars.emplace_back(world);
      catch_up(liar);
      if (liar.expelled(Deadline())) continue;
      liar.open(ways(world).back());
      liar.open(Way::lane);
    }
  });
}

SCENARIO(Hoards, OfDescriptorsWithoutAMessageLeaveSomeForOthers, a_link) {
  expect_room_for_others(world, [&](std::list<Liar>& liars) {
    Liar& liar = liars.emplace_back(world);
    for (std::uint32_t serial = 1; serial <= 40; ++serial) {
      liar.say({.header = {.kind = kind::descriptors, .serial = serial},
                .fds = std::vector(serial < 8 ? 128 : 4, STDERR_FILENO)});
    }
    catch_up(liar);
  });
}

SCENARIO(Hoards, OfDescriptorsWithHalfAMessageLeaveSomeForOthers, a_link) {
  expect_room_for_others(world, [&](std::list<Liar>& liars) {
    for (int connection = 0; connection < 8; ++connection) {
      catch_up(liars.emplace_back(world));
    }
    for (Liar& liar : liars) liar.say_bytes(bytes_of(link::wire_version), std::vector(128, 2));
    for (Liar& liar : liars) await([&] { return liar.all_read(); });
    // The server reads one more byte only once it has closed the descriptors that it may not keep.
    for (Liar& liar : liars) liar.say_bytes(bytes_of(link::wire_version));
    for (Liar& liar : liars) await([&] { return liar.all_read(); });
    catch_up(liars.emplace_back(world));
  });
}

SCENARIO(Hoards, OfAddressesDoNotMakeTheServerDialWithoutEnd, a_link) {
  Target target(world);
  {
    Liar liar(world);
    std::vector<Fd> listeners;
    Message call{.header = {.code = Target::bounce}, .data_size = 200 * room};
    for (std::uint32_t at = 0; at < call.data_size; at += room) {
      const link::Address address = liar.own(1).address + std::uint64_t{4} * at;
      listeners.push_back(os::listen_at(link::socket_address(address)));
      call.table.push_back({at, Attached::thirds, {address, 1}});
    }
    Liar::Line& line = liar.open(Way::call_by_socket);
    liar.send(line, call);
    EXPECT_EQ(Status(liar.receive(line).value().header.code), Status::busy);
    const auto is_connected = [](const Fd& listener) {
      const Fd socket(::accept(listener.get(), nullptr, nullptr));
      return socket && !os::poll_until(socket.get(), POLLRDHUP, os::at_once);
    };
    EXPECT_LE(std::ranges::count_if(listeners, is_connected), 128);
  }
  target.expect_unharmed_and_clean();
}

SCENARIO(Hoards, OfPinsEndWithTheirPipe, a_link) {
  Target target(world);
  {
    const os::Pipe pipe;
    {
      Liar liar(world);
      const link::Name name = liar.obtain(Target::make);
      for (int pin = 0; pin < 50; ++pin) {
        liar.say({.header = {.kind = kind::pin}, .fds = {pipe.read_end.get()}, .keys = {name.key}});
      }
    }
    target.expect_unharmed();
    EXPECT_EQ(target.record.destroyed.get(), 0U);
  }
  target.record.destroyed.await();
  target.expect_unharmed_and_clean();
}

SCENARIO(Floods, OfLanesOrUnknownObjectsEndTheConnection, a_link) {
  limit(RLIMIT_NOFILE, 8192);
  Target target(world);
  {
    Liar lanes(world);
    for (std::size_t lane = 0; lane < link::max_calls; ++lane) {
      ASSERT_TRUE(lanes.open(Way::lane).taken) << lane;
    }
    lanes.open(Way::lane);
    EXPECT_TRUE(lanes.expelled());
    Liar guesses(world);
    for (link::Key key = 1; key < 100000; ++key) {
      if (!guesses.say({.header = {.kind = kind::acquire}, .keys = {key}})) break;
    }
    EXPECT_TRUE(guesses.expelled());
  }
  target.expect_unharmed_and_clean();
}

SCENARIO(Floods, OfStreamsEndTheConnection, shared_memory) {
  Target target(world);
  {
    Liar liar(world);
    EXPECT_TRUE(liar.open(Way::stream).taken);
    liar.open(Way::stream);
    EXPECT_TRUE(liar.expelled());
  }
  target.expect_unharmed_and_clean();
}

/// Runs `flood` while the handler of the liar's first call stalls. No other may reach a handler.
void expect_flood_expelled(World& world, Way way,
                           const std::function<void(Liar&, Liar::Line&)>& flood) {
  Target target(world);
  {
    Liar liar(world);
    Liar::Line& line = liar.open(way);
    liar.send(line, {.header = {.code = Target::stall}});
    target.record.handled.await();
    flood(liar, line);
    EXPECT_TRUE(liar.expelled());
  }
  target.record.resumed.add();
  target.expect_unharmed_and_clean();
  EXPECT_EQ(target.record.handled.get(), 1U);
}

SCENARIO(Floods, OfUnansweredCallsEndTheConnection, a_link) {
  expect_flood_expelled(world, Way::call_by_socket, [](Liar& liar, Liar::Line& /*line*/) {
    // In one piece, since nothing is read once both of the server's threads stall.
    const std::vector calls(link::max_calls,
                            liar.stamped({.kind = kind::call, .code = Target::stall}));
    liar.say_bytes(std::as_bytes(std::span(calls)));
  });
}

FRESH_AND_WARM(Floods, OfOneWayCallsPastTheirRoomEndTheConnection, a_link) {
  const Way way =
      pair == Pair::warm && is_one_way(ways(world).back()) ? Way::stream : Way::post_by_socket;
  expect_flood_expelled(world, way, [](Liar& liar, Liar::Line& line) {
    constexpr std::size_t size = 32768;
    for (std::size_t sent = 0; sent <= link::one_way_room; sent += size) {
      EXPECT_FALSE(liar.expelled(Deadline())) << sent;
      liar.send(line, {.data_size = size});
      catch_up(liar);
    }
  });
}

SCENARIO(Floods, OfMessagesLeaveAThreadToOthers, a_link) {
  Target target(world);
  {
    std::array liars{Liar(world), Liar(world), Liar(world)};  // More than the server has threads.
    std::vector<std::jthread> floods;
    floods.reserve(liars.size());
    for (Liar& liar : liars) {
      floods.emplace_back([&liar](const std::stop_token& stop) {
        const std::vector notices(100, liar.stamped({.kind = kind::notice}));
        while (!stop.stop_requested())
          ASSERT_TRUE(liar.say_bytes(std::as_bytes(std::span(notices))));
      });
    }
    target.expect_unharmed();
  }
  target.expect_unharmed_and_clean();
}

SCENARIO(Silence, HalfwayThroughAMessageHoldsNoThread, a_link) {
  Target target(world);
  {
    std::list<Liar> liars;
    for (const std::size_t size : {std::size_t{1}, sizeof(Header) - 1, sizeof(Header)}) {
      Liar& liar = liars.emplace_back(world);
      const Header header =
          liar.stamped({.kind = kind::call, .size = Parcel::max_size, .code = Target::repeat});
      const auto start = bytes_of(header).first(size);
      if ((traits(world).lacks & shared_memory) != 0) {
        os::send_some(liar.open_raw().socket.get(), std::array{os::to_iovec(start)});
      }
      liar.say_bytes(start);
    }
    target.expect_unharmed();
  }
  target.expect_unharmed_and_clean();
}

SCENARIO(Silence, InPlaceOfReadingRepliesHoldsNoThread, a_link) {
  Target target(world);
  {
    std::list<Liar> liars;
    for (std::uint32_t count = 0; count < 8; ++count) {
      Liar& liar = liars.emplace_back(world);
      Liar::Line& line = liar.open(count % 2 == 0 ? Way::lane : Way::call_by_socket);
      const std::uint32_t handled = target.record.handled.get();
      liar.send(line, {.data_size = line.lane ? 100000 : Parcel::max_size});
      target.record.handled.await(handled + 1);
      if (line.lane)
        status_of([&] { liar.send(line, {.header = {.code = 0xbad}}); });  // Out of turn.
    }
    target.expect_unharmed();
  }
  target.expect_unharmed_and_clean();
}

SCENARIO(Silence, OnTheSocketTakesBoundedMemory, a_link) {
  Target target(world);
  {
    Liar liar(world);
    const std::vector questions(1000, liar.stamped({.kind = kind::want_room}));
    for (int sent = 0; sent < 100 && liar.say_bytes(std::as_bytes(std::span(questions))); ++sent) {
    }
    EXPECT_TRUE(liar.expelled());
  }
  target.expect_unharmed_and_clean();
}

SCENARIO(Silence, OnTheSocketHoldsNoThreadThatRepliesOnALane, a_link) {
  Target target(world);
  {
    Liar liar(world);
    const std::array lanes{&liar.open(Way::lane), &liar.open(Way::lane), &liar.open(Way::lane)};
    liar.send(liar.open(Way::call_by_socket), {.data_size = Parcel::max_size});
    await([&] { return liar.has_unread(); });
    // Each reply comes after the rest of that one, which is never read.
    for (Liar::Line* line : lanes) {
      liar.send(*line, {.header = {.code = Target::bounce},
                        .data_size = room,
                        .table = {{0, Attached::senders, liar.own(1)}}});
    }
    target.record.handled.await(1 + lanes.size());
    target.expect_unharmed();
  }
  target.expect_unharmed_and_clean();
}

SCENARIO(Silence, InPlaceOfReadingRepliesTakesBoundedMemory, a_link) {
  Target target(world);
  {
    Liar liar(world);
    Liar::Line& line = liar.open(Way::call_by_socket);
    for (int call = 0; call < 100; ++call) liar.send(line, {.header = {.code = Target::gush}});
    target.record.handled.await(32);
    target.expect_unharmed();
    EXPECT_LT(target.record.handled.get(), 40U);
  }
  target.expect_unharmed_and_clean();
}

SCENARIO(Silence, ThatIsBrokenNowAndThenHoldsNobodyWhoPassesItsObjectOn, a_link | side_by_side) {
  constexpr std::uint32_t replies = 16;
  constexpr std::size_t sip = 65536;
  Target target(world);
  Liar owner(world);
  owner.entrust();
  for (std::uint32_t call = 0; call < replies; ++call) {
    owner.send(owner.open(Way::call_by_socket), {.header = {.code = Target::gush}});
  }
  target.record.handled.await(1 + replies);
  std::atomic<std::size_t> read = 0;
  const std::jthread slowly([&](const std::stop_token& stop) {
    for (; !stop.stop_requested(); read += sip) {
      owner.skim(sip);
      std::this_thread::sleep_for(200ms);
    }
  });
  EXPECT_TRUE(ask<Ref>(world.context(), Target::pass_on));
  EXPECT_LT(read, (replies - 2) * Parcel::max_size);
}

/// A connection over the loopback whose first end blocks its last `close` until the second closes.
std::pair<Fd, Fd> lingering_socket() {
  const Fd listener(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  Fd near(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  sockaddr_in place{.sin_family = AF_INET, .sin_addr = {::htonl(INADDR_LOOPBACK)}};
  auto* address = reinterpret_cast<sockaddr*>(&place);
  socklen_t size = sizeof place;
  os::check(::bind(listener.get(), address, size), "cannot bind");
  os::check(::listen(listener.get(), 1), "cannot listen");
  os::check(::getsockname(listener.get(), address, &size), "cannot find the port");
  os::check(::connect(near.get(), address, size), "cannot connect");
  const Parcel filler = pattern(Parcel::max_size);
  while (::send(near.get(), filler.bytes().data(), filler.size(), MSG_DONTWAIT) > 0) continue;
  const ::linger for_long{1, 3600};
  os::check(::setsockopt(near.get(), SOL_SOCKET, SO_LINGER, &for_long, sizeof for_long), "linger");
  return {std::move(near), Fd(::accept4(listener.get(), nullptr, nullptr, SOCK_CLOEXEC))};
}

SCENARIO(Strangers, WhoseDescriptorBlocksWhenClosedKeepNobodyFromConnecting, a_link) {
  Target target(world);
  target.peer.freeze();
  Liar liar(world);
  auto [blocking, relief] = lingering_socket();
  liar.say({.header = {.kind = kind::notice}, .fds = {blocking.get()}});
  blocking = {};
  target.peer.thaw();
  await([&] { return liar.all_read(); });
  world.context()->ping(within(patience()));
  relief = {};
  target.expect_unharmed();
}

}  // namespace
}  // namespace trihop::test
