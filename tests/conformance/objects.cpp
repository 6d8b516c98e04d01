// References: passing them, their identity, their counts, and death notices.
#include <mutex>

#include "tests/support/scenario.hpp"

namespace trihop::test {
namespace {

enum KeeperCode : Code { keep = 2, give, drop, make, compare, call_kept, bounce };

/// Holds one reference for its callers, and makes objects that count their end in `destroyed`.
Handler keeper(Counter* destroyed = nullptr) {
  struct Kept {
    std::mutex mutex;
    Ref object;
  };
  return [destroyed, kept = std::make_shared<Kept>()](Code code, Reader& request, Parcel& reply) {
    const std::scoped_lock lock(kept->mutex);
    switch (code) {
      case keep:
        kept->object = request.read_object();
        return;
      case give:
        return reply.write_object(kept->object);
      case drop:
        return kept->object.reset();
      case make:
        return reply.write_object(object(keeper(destroyed), destroyed));
      case compare:
        return reply.write<std::int32_t>(request.read_object() == kept->object);
      case call_kept:
        return reply.write<std::int32_t>(echoes(kept->object));
      case bounce:
        while (request.remaining() != 0) reply.write_object(request.read_object());
        return;
      default:
        return echo(code, request, reply);
    }
  };
}

SCENARIO(Objects, ComeHomeAsTheLocalObject) {
  const Ref server = world.serve(keeper()).object();
  const Ref ours = object();
  EXPECT_EQ(ask<Ref>(server, bounce, ours), ours);
  EXPECT_EQ(ask<Ref>(server, bounce, Ref()), nullptr);
  const Ref theirs = ask<Ref>(server, make);
  EXPECT_FALSE(theirs->is_local());
  EXPECT_EQ(ask<Ref>(server, bounce, theirs), theirs);
}

SCENARIO(Objects, KeepTheirIdentityOnEveryRoute) {
  Peer& first = world.serve(keeper());
  Peer& second = world.serve(keeper());
  const Ref b = first.object();
  const Ref c = second.object();
  const Ref ours = object();
  ask(b, keep, ours);
  EXPECT_TRUE(ask<bool>(b, compare, ours));
  EXPECT_FALSE(ask<bool>(b, compare, object()));

  const Ref of_b = ask<Ref>(b, make);
  ask(c, keep, of_b);
  EXPECT_EQ(ask<Ref>(c, give), of_b);
  EXPECT_TRUE(ask<bool>(c, compare, of_b));
  EXPECT_EQ(ask<Ref>(c, bounce, b), b);
  EXPECT_EQ(world.context(), b);
}

SCENARIO(Objects, FillAParcelUpToItsLimits) {
  Counter& destroyed = world.counter();
  const Ref server = world.serve(keeper()).object();
  std::vector<Ref> objects(Parcel::max_objects);
  Parcel request;
  for (std::size_t at = 0; at < objects.size(); ++at) {
    objects[at] = at % 8 == 0 ? object(echo, &destroyed) : objects[at - 1];
    request.write_object(objects[at]);
  }
  Parcel reply;
  server->call(bounce, request, reply);
  Reader reader(reply);
  for (const Ref& each : objects) ASSERT_EQ(reader.read_object(), each);

  request.append(Parcel::max_size - request.size());
  server->call(drop, request, reply);
  request.clear();
  objects.clear();
  destroyed.await(Parcel::max_objects / 8);
}

SCENARIO(Objects, PassedOnAreCalledDirectlyEvenAfterTheMiddlemanHasGone) {
  Counter& destroyed = world.counter();
  const pid_t third = ::getpid();
  Peer& owner = world.serve([&](Code code, Reader&, Parcel& reply) {
    ASSERT_EQ(code, make);
    const auto handler = [third](Code each, Reader& in, Parcel& out) {
      EXPECT_EQ(calling_identity().pid, third);
      echo(each, in, out);
    };
    reply.write_object(object(handler, &destroyed));
  });
  const auto pass_on = [&](Code, Reader&, Parcel& reply) {
    reply.write_object(ask<Ref>(world.context(), make));
  };
  Peer& leaves = world.serve(pass_on);
  Peer& dies = world.serve(pass_on);
  Ref first = ask<Ref>(leaves.object(), 1);
  leaves.finish();
  Ref second = ask<Ref>(dies.object(), 1);
  dies.kill();
  linger();
  EXPECT_EQ(destroyed.get(), 0U);
  EXPECT_TRUE(echoes(first));
  EXPECT_TRUE(echoes(second));
  first = second = nullptr;
  destroyed.await(2);
  owner.object()->ping();
}

SCENARIO(Objects, PassedOnByTheHundredAllOutliveTheMiddleman) {
  constexpr std::uint32_t count = 150;
  auto& [destroyed, open, called] = world.shared<std::array<Counter, 3>>();
  world.serve(keeper(&destroyed));
  Peer& receiver = world.serve([&](Code code, Reader& request, Parcel&) {
    open.await();
    while (code == 2 && request.remaining() != 0) {
      EXPECT_TRUE(echoes(request.read_object()));
      called.add();
    }
  });
  Peer& middleman = world.run([&] {
    Parcel all;
    for (std::uint32_t at = 0; at < count; ++at) all.write_object(ask<Ref>(world.context(), make));
    const Ref target = receiver.object();
    target->post(1, Parcel());  // It holds the next one back until the middleman has gone.
    target->post(2, all);
  });
  middleman.finish();
  linger();
  EXPECT_EQ(destroyed.get(), 0U);
  open.add();
  called.await(count);
  destroyed.await(count);
}

SCENARIO(Objects, PassedOneWayByAMiddlemanThatExitsAtOnceStayAlive) {
  auto& [destroyed, open, called] = world.shared<std::array<Counter, 3>>();
  world.serve(keeper(&destroyed));
  Peer& receiver = world.serve([&](Code code, Reader& request, Parcel&) {
    open.await();
    if (code == 1) return;
    EXPECT_TRUE(echoes(request.read_object()));
    called.add();
  });
  Peer& middleman = world.run([&] {
    const Ref target = receiver.object();
    target->post(1, Parcel());
    target->post(2, parcel(ask<Ref>(world.context(), make)));
  });
  middleman.finish();
  linger();
  EXPECT_EQ(destroyed.get(), 0U);
  open.add();
  called.await();
  destroyed.await();
}

SCENARIO(Objects, ReachAProcessThatNeverMetTheirOwner) {
  Counter& destroyed = world.counter();
  world.serve(keeper());
  Peer& owner = world.serve(keeper(&destroyed));
  Peer& holder = world.serve(keeper());
  const Ref third = holder.object();
  ask(third, keep, ask<Ref>(owner.object(), make));
  EXPECT_TRUE(ask<bool>(third, call_kept));
  EXPECT_EQ(destroyed.get(), 0U);
  ask(third, drop);
  destroyed.await();
}

SCENARIO(Objects, CannotBeForgedFromBytes) {
  const Ref server = world.serve(keeper()).object();
  const Ref theirs = ask<Ref>(server, make);
  Parcel genuine;
  server->call(bounce, parcel(theirs), genuine);
  Parcel forged;
  forged.write_bytes(genuine.bytes());
  Parcel reply;
  const Status status = status_of([&] { server->call(keep, forged, reply); });
  EXPECT_TRUE(status == Status::ok || status == Status::bad_parcel) << describe(status);
  EXPECT_EQ(ask<Ref>(server, give), nullptr);
}

SCENARIO(Objects, TravelOnlyThroughTheRuntimeThatTheyCameFrom) {
  Counter& destroyed = world.counter();
  const Ref server = world.serve(keeper()).object();
  Runtime other(world.options);
  const Ref same_server = other.context_object();
  EXPECT_STATUS(ask(same_server, bounce, object(echo, &destroyed), server), bad_value);
  destroyed.await();
  const Ref ours = object();
  EXPECT_EQ(ask<Ref>(server, bounce, ours), ours);
  EXPECT_EQ(ask<Ref>(same_server, bounce, ours), ours);
}

SCENARIO(Counts, KeepAnObjectUntilItsLastHolderLetsGo) {
  Counter& destroyed = world.counter();
  Peer& first = world.serve(keeper());
  Peer& second = world.serve(keeper());
  const Ref b = first.object();
  const Ref c = second.object();
  {
    const Ref ours = object(echo, &destroyed);
    for (const Ref& holder : {b, b, c}) ask(holder, keep, ours);
  }
  ask(b, drop);
  linger();
  EXPECT_TRUE(ask<bool>(c, call_kept));
  EXPECT_EQ(destroyed.get(), 0U);
  ask(c, drop);
  destroyed.await();
}

SCENARIO(Counts, FallWithNoFurtherCall) {
  Counter& destroyed = world.counter();
  const Ref server = world.serve(keeper(&destroyed)).object();
  ask<Ref>(server, make);
  destroyed.await(1);
  ask(server, make);  // The reply is never read.
  destroyed.await(2);
  Ref held = ask<Ref>(server, make);
  on_threads(1, [&](unsigned) { held.reset(); });
  destroyed.await(3);
  ask(server, drop, object(echo, &destroyed));  // Nor is this request.
  destroyed.await(4);
}

SCENARIO(Counts, FallWhenAHolderDies) {
  Counter& destroyed = world.counter();
  Peer& holder = world.serve(keeper());
  ask(holder.object(), keep, object(echo, &destroyed));
  linger();
  EXPECT_EQ(destroyed.get(), 0U);
  holder.kill();
  destroyed.await();
}

SCENARIO(Counts, FallWhenAReceiverDiesBeforeItReads) {
  Counter& destroyed = world.counter();
  Peer& owner = world.serve(keeper(&destroyed));
  Peer& receiver = world.serve(keeper());
  const Ref target = receiver.object();
  ask(target, keep, owner.object());
  receiver.freeze();
  target->post(keep, parcel(object(echo, &destroyed)));
  target->post(keep, parcel(ask<Ref>(owner.object(), make)));
  receiver.kill();
  destroyed.await(2);
}

SCENARIO(Counts, SurviveARaceBetweenSendingAndLettingGo) {
  Counter& destroyed = world.counter();
  Peer& peer = world.serve([](Code, Reader& request, Parcel&) { request.read_object()->ping(); });
  const Ref server = peer.object();
  Ref ours = object(echo, &destroyed);
  on_threads(3, [&](unsigned) {
    for (int call = 0; call < 30; ++call) ask(server, 1, ours);
  });
  ours.reset();
  destroyed.await();
}

SCENARIO(Counts, LetADestructorMakeCalls) {
  Counter& farewells = world.counter();
  const Ref server = world.serve(keeper()).object();
  std::shared_ptr<void> farewell(nullptr, [&farewells, server](void*) {
    EXPECT_TRUE(echoes(server));
    farewells.add();
  });
  ask(server, keep, object([last = std::move(farewell)](Code, Reader&, Parcel&) {}));
  ask(server, drop);
  farewells.await();
}

SCENARIO(Death, IsAnnouncedOnceToEachLinkOnAServingThread) {
  auto& [notices, unwanted, destroyed] = world.shared<std::array<Counter, 3>>();
  Peer& peer = world.serve(keeper(&destroyed));
  const Ref server = peer.object();
  const auto notice = [&] {
    EXPECT_NE(::gettid(), ::getpid());
    notices.add();
  };
  DeathLink unlinked = server->on_death([&] { unwanted.add(); });
  unlinked = {};
  const DeathLink throws = server->on_death([] { throw std::runtime_error("careless"); });
  const DeathLink first = server->on_death(notice);
  DeathLink replaced = server->on_death([&] { unwanted.add(); });
  replaced = server->on_death(notice);
  const DeathLink only_holder = ask<Ref>(server, make)->on_death(notice);
  linger();
  EXPECT_EQ(destroyed.get() + notices.get(), 0U);
  peer.kill();
  notices.await(3);
  linger();
  EXPECT_EQ(notices.get(), 3U);
  EXPECT_EQ(unwanted.get(), 0U);
  EXPECT_STATUS((void)server->on_death([] {}), dead_object);
}

SCENARIO(Death, EndsPendingAndLaterCalls) {
  auto& [entered, never] = world.shared<std::array<Counter, 2>>();
  world.serve(keeper());
  Peer& peer = world.serve([&](Code, Reader&, Parcel&) {
    entered.add();
    never.await_forever();
  });
  const Ref server = peer.object();
  on_threads(4, [&](unsigned thread) {
    Parcel reply;
    if (thread == 0) {
      entered.await(3);
      peer.kill();
    } else {
      const Deadline deadline = thread == 1 ? within(patience()) : no_deadline;
      EXPECT_STATUS(server->call(1, Parcel(), reply, deadline), dead_object);
    }
  });
  EXPECT_STATUS(server->ping(), dead_object);
  EXPECT_STATUS(server->post(1, Parcel()), dead_object);
  // A dead reference can still be passed on.
  ask(world.context(), keep, server);
  EXPECT_STATUS(ask<Ref>(world.context(), give)->ping(), dead_object);
}

SCENARIO(Death, BeforeTheLinkIsNotMissed) {
  Counter& notices = world.counter();
  world.serve();
  Peer& peer = world.serve();
  const Ref never_called = peer.object();
  peer.kill();
  DeathLink link;
  const Status status = status_of([&] { link = never_called->on_death([&] { notices.add(); }); });
  if (status != Status::dead_object) notices.await();
}

SCENARIO(Death, NoticeMayUnlinkItselfAndMakeCalls) {
  Counter& notices = world.counter();
  Peer& stays = world.serve();
  Peer& dies = world.serve();
  const Ref other = stays.object();
  std::mutex mutex;
  DeathLink link;
  {
    const std::scoped_lock lock(mutex);
    link = dies.object()->on_death([&] {
      {
        const std::scoped_lock inner(mutex);
        link = {};
      }
      EXPECT_TRUE(echoes(other));
      notices.add();
    });
  }
  dies.kill();
  notices.await();
}

SCENARIO(Death, LinkReleasesTheObjectWhenItIsUnlinked) {
  Counter& destroyed = world.counter();
  const Ref server = world.serve(keeper(&destroyed)).object();
  for (int round = 0; round < 10; ++round) {
    const DeathLink link = ask<Ref>(server, make)->on_death([] { ADD_FAILURE(); });
  }
  destroyed.await(10);
}

SCENARIO(Death, OfACallerLeavesTheHandlerAndItsThreadWell) {
  auto& [entered, killed, done] = world.shared<std::array<Counter, 3>>();
  Peer& server = world.serve(
      [&](Code code, Reader& request, Parcel& reply) {
        if (code == 1) return echo(code, request, reply);
        const Ref back = request.read_object();
        entered.add();
        killed.await();
        EXPECT_STATUS(back->ping(), dead_object);
        reply.write_object(object(echo, &done));
      },
      1);
  Peer& caller = world.run([&] { ask(world.context(), 2, object()); });
  entered.await();
  caller.kill();
  killed.add();
  done.await();
  EXPECT_TRUE(echoes(server.object()));
}

SCENARIO(Objects, GoHomeInARequestThatANestedHandlerClears) {
  Counter& destroyed = world.counter();
  const Handler maker = keeper(&destroyed);
  world.serve([&](Code code, Reader& request, Parcel& reply) {
    if (code == make) return maker(code, request, reply);
    request.read_object();
    ask(request.read_object(), 1);
  });
  const Ref server = world.context();
  Parcel request;
  Parcel reply;
  request.write_object(ask<Ref>(server, make));
  request.write_object(object([&](Code, Reader&, Parcel&) { request.clear(); }));
  server->call(1, request, reply);
  server->ping();
  destroyed.await();
}

SCENARIO(Death, InTheMiddleOfAChainEndsTheOuterCallAfterTheInnerOne) {
  const auto call_next = [](Code, Reader& request, Parcel&) {
    const Ref next = request.read_object();
    ask(next, 1, request.read_object(), Ref());
  };
  Peer& last = world.serve(call_next);
  Peer& middle = world.serve(call_next);
  bool returned = false;
  const Ref ours = object([&](Code, Reader&, Parcel&) {
    middle.kill();
    linger();
    returned = true;
  });
  EXPECT_STATUS(ask(middle.object(), 1, last.object(), ours), dead_object);
  EXPECT_TRUE(returned);
  last.object()->ping();
}

}  // namespace
}  // namespace trihop::test
