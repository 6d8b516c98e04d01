// A one-way call that has returned is delivered, in its place, whatever its sender does next.
#include <csignal>

#include "tests/support/pairs.hpp"

namespace trihop::test {
namespace {

/// Expects calls that are numbered from 1, and whole.
Handler in_order(Counter& delivered) {
  return [&delivered](Code code, Reader& request, Parcel&) {
    if (code == small_talk) return;
    const auto number = request.read<std::uint32_t>();
    const auto rest = request.read_bytes(request.remaining());
    EXPECT_TRUE(same(rest, pattern(rest.size(), number).bytes()));
    EXPECT_EQ(number, delivered.add());
  };
}

Parcel numbered(std::uint32_t number, std::size_t size = 0) {
  Parcel request = parcel(number);
  request.write_bytes(pattern(size, number).bytes());
  return request;
}

constexpr std::array<std::size_t, 4> post_sizes{0, 3000, 100000, Parcel::max_size - 4};

/// `uring-batch` promises only to send a batch soon, with no further call.
bool batches(const World& world) { return world.options.transport == "uring-batch"; }

FRESH_AND_WARM(KilledSenders, LoseNoneOfABurst) {
  auto& [returned, delivered] = world.shared<std::array<Counter, 2>>();
  world.serve(in_order(delivered));
  for (const std::size_t size : post_sizes) {
    Peer& sender = world.run([&] {
      const Ref server = acquaint(world.context(), pair);
      std::vector<Parcel> burst;
      while (burst.size() < (size < 10000 ? 200 : 3)) {
        burst.push_back(numbered(returned.add(), size));
      }
      for (const Parcel& request : burst) server->post(1, request, within(patience()));
      if (batches(world)) delivered.await(returned.get());
      ::raise(SIGKILL);
    });
    sender.await_kill();
    delivered.await(returned.get());
  }
}

FRESH_AND_WARM(KilledSenders, LoseNoneThatAStoppedReceiverHadRoomFor) {
  auto& [returned, delivered, ready, stopped] = world.shared<std::array<Counter, 4>>();
  Peer& receiver = world.serve(in_order(delivered));
  for (std::uint32_t round = 1; round <= post_sizes.size(); ++round) {
    Peer& sender = world.run([&] {
      const Ref server = acquaint(world.context(), pair);
      server->ping();
      ready.add();
      stopped.await(round);
      const Status status = status_of([&] {
        for (int count = 0; count < 2000; ++count, returned.add()) {
          server->post(1, numbered(returned.get() + 1, post_sizes.at(round - 1)), within(5ms));
        }
      });
      EXPECT_TRUE(status == Status::ok || status == Status::busy) << describe(status);
      if (batches(world)) receiver.thaw();
      if (batches(world)) delivered.await(returned.get());
      ::raise(SIGKILL);
    });
    ready.await(round);
    receiver.freeze();
    stopped.add();
    sender.await_kill();
    receiver.thaw();
    delivered.await(returned.get());
  }
  linger();
  EXPECT_EQ(delivered.get(), returned.get()) << "a call that was refused has been delivered";
}

FRESH_AND_WARM(Order, HoldsBetweenCallsWithDescriptorsAndWithout) {
  Counter& delivered = world.counter();
  Peer& peer = world.serve([&](Code code, Reader& request, Parcel&) {
    if (code == small_talk) return;
    EXPECT_EQ(request.read<std::uint32_t>(), delivered.add());
  });
  const Ref server = acquaint(peer.object(), pair);
  constexpr std::uint32_t count = 300;
  for (std::uint32_t number = 1; number <= count; ++number) {
    Parcel request = numbered(number, number % 50 == 0 ? 100000 : 0);
    if (number % 3 == 0) request.write_fd(STDERR_FILENO);
    server->post(1, request, within(patience()));
  }
  delivered.await(count);
}

FRESH_AND_WARM(Order, HoldsWhenTheSenderLetsGoOfTheObjectAndGetsItAgain) {
  auto& [delivered, entered, resumed] = world.shared<std::array<Counter, 3>>();
  const Ref slow =
      object([&, check = in_order(delivered)](Code code, Reader& request, Parcel& reply) {
        entered.add();
        resumed.await();
        check(code, request, reply);
      });
  Peer& peer = world.serve([&](Code code, Reader&, Parcel& reply) {
    if (code == 1) reply.write_object(slow);
  });
  const Ref server = acquaint(peer.object(), pair);
  std::uint32_t sent = 0;
  for (int round = 0; round < 2; ++round) {
    for (int each = 0; each < 2; ++each) {
      ask<Ref>(server, 1)->post(1, numbered(++sent));
      entered.await();
    }
    server->post(small_talk, Parcel());
  }
  server->ping();
  resumed.add();
  delivered.await(sent);
}

}  // namespace
}  // namespace trihop::test
