// Those who keep a server busy leave turns to the others. Turns are counted, never timed.
#include "tests/support/pairs.hpp"

namespace trihop::test {
namespace {

SCENARIO(Turns, ComeToEachOfMoreBusyCallersThanThereAreThreads) {
  constexpr std::size_t callers = 3;
  auto& calls = world.shared<std::array<Counter, callers>>();
  auto& [posts, enough] = world.shared<std::array<Counter, 2>>();
  world.serve([&](Code code, Reader&, Parcel&) { (code == 1 ? posts : calls.at(code - 2)).add(); },
              1);
  for (Code caller = 0; caller < callers; ++caller) {
    world.run([&] {
      const Ref server = world.context();
      while (enough.get() == 0) ask(server, 2 + caller);
    });
    calls.at(caller).await(20);  // It has a lane, and the next is a newcomer.
  }
  const Ref server = world.context();
  for (std::uint32_t round = 1; round <= 15; ++round) {
    server->post(1, Parcel());
    posts.await(round);
    for (Counter& each : calls) each.await(each.get() + 2);
  }
  enough.add();
}

FRESH_AND_WARM(Turns, AtAnObjectDoNotWaitForAllOfAnotherSendersBacklog, a_link) {
  constexpr std::uint32_t backlog = 900;
  auto& [delivered, resumed, queued, waited, other] = world.shared<std::array<Counter, 5>>();
  const Handler handler = [&](Code code, Reader&, Parcel&) {
    if (code == 1) resumed.await();
    if (code == 1) delivered.add();
    if (code == 2) waited.add(delivered.get());
    if (code == 2) other.add();
  };
  Peer& peer = world.serve(handler, 2);
  world.run([&] {
    const Ref server = acquaint(world.context(), pair);
    for (std::uint32_t each = 0; each < backlog; ++each) {
      server->post(1, pattern(1000), within(patience()));
    }
    server->ping();
    queued.add();
  });
  const Ref server = peer.object();
  queued.await();
  server->post(2, Parcel());
  server->ping();
  resumed.add();
  other.await();
  delivered.await(backlog);
  EXPECT_LT(waited.get(), backlog / 2);
}

SCENARIO(Turns, OfTheOnlyThreadDoNotWaitForAllOfABacklog, a_link) {
  constexpr std::uint32_t backlog = 5000;
  auto& [delivered, ready, entered, resumed, waited] = world.shared<std::array<Counter, 5>>();
  // The backlog builds up while the thread waits in a call, and so still takes what arrives.
  Peer& peer = world.serve(
      [&](Code code, Reader& request, Parcel&) {
        if (code == 1) ask(request.read_object(), 1);
        if (code == 2 && delivered.add() == 1) entered.add(), resumed.await();
        if (code == 3) waited.add(delivered.get());
      },
      1);
  world.run([&] {
    ready.await();
    const Ref server = world.context();
    ask(server, 1, object([&](Code, Reader&, Parcel&) {
          for (std::uint32_t each = 0; each < backlog; ++each) {
            server->post(2, Parcel(), within(patience()));
          }
          server->ping();
        }));
  });
  const Ref server = peer.object();
  server->ping();
  ready.add();
  entered.await();
  server->post(3, Parcel());
  resumed.add();
  waited.await();
  delivered.await(backlog);
  EXPECT_LT(waited.get(), backlog / 10);
}

FRESH_AND_WARM(LargeReplies, DoNotWaitForTheNextHandlerOfTheOnlyThread) {
  auto& [asked, stopped, next, answered] = world.shared<std::array<Counter, 4>>();
  Peer& server = world.serve(
      [&](Code code, Reader&, Parcel& reply) {
        if (code == 1) asked.add(), stopped.await(), reply = pattern(Parcel::max_size);
        if (code == 2) next.add(), answered.await();
      },
      1);
  Peer& caller = world.run([&] {
    ask(acquaint(world.context(), pair), 1);
    answered.add();
  });
  asked.await();
  caller.freeze();
  stopped.add();
  server.object()->post(2, Parcel());
  next.await();
  caller.thaw();
  answered.await();
}

}  // namespace
}  // namespace trihop::test
