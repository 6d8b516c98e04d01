// Who a process is to its peers after it has given up root, or when it came by invitation.
#include "os/poll.hpp"
#include "os/unix_socket.hpp"
#include "tests/support/pairs.hpp"
#include "transports/invitations.hpp"

namespace trihop::test {
namespace {

constexpr uid_t commoner = 20001;

/// Expects each call to bring its caller's uid, and counts them.
Handler check_uid(Counter& checked) {
  return [&checked](Code code, Reader& request, Parcel&) {
    if (code == small_talk) return;
    EXPECT_EQ(calling_identity().uid, request.read<uid_t>());
    checked.add();
  };
}

/// A one-way call, and then another kind.
void show_uid(const Ref& witness, Counter& checked) {
  const std::uint32_t before = checked.get();
  witness->post(1, parcel(::geteuid()));
  checked.await(before + 1);
  ask(witness, 1, ::geteuid());
}

FRESH_AND_WARM(DroppedRoot, IsGoneForEveryPeerOnceTheIdentityIsRenewed, root) {
  Counter& checked = world.counter();
  Peer& first = world.serve(check_uid(checked));
  Peer& second = world.serve(check_uid(checked));
  const std::array witnesses{acquaint(first.object(), pair), acquaint(second.object(), pair)};
  for (const Ref& witness : witnesses) show_uid(witness, checked);
  become(commoner);
  world.runtime().renew_identity();
  for (const Ref& witness : witnesses) show_uid(witness, checked);
  for (const Ref& witness : witnesses) show_uid(acquaint(witness, Pair::warm), checked);
}

FRESH_AND_WARM(DroppedRoot, IsGoneInCallsBackToAClient, root) {
  Counter& checked = world.counter();
  Peer& server = world.serve([&](Code, Reader& request, Parcel&) {
    const Ref witness = acquaint(request.read_object(), pair);
    show_uid(witness, checked);
    become(commoner);
    world.runtime().renew_identity();
    show_uid(witness, checked);
  });
  ask(server.object(), 1, object(check_uid(checked)));
  EXPECT_EQ(checked.get(), 4U);
}

SCENARIO(DroppedRoot, DoesNotComeBackWithACallThatWaitedForAThread, root | a_link) {
  enum : Code { check = 1, hold };
  auto& [checked, held, resumed] = world.shared<std::array<Counter, 3>>();
  const Handler handler = [&, check_it = check_uid(checked)](Code code, Reader& request,
                                                             Parcel& reply) {
    if (code != hold) return check_it(code, request, reply);
    held.add();
    resumed.await();
  };
  world.serve(handler, 1);
  const Ref witness = acquaint(world.context(), Pair::warm);
  witness->post(hold, Parcel());
  held.await();
  Parcel reply;
  EXPECT_STATUS(witness->call(small_talk, Parcel(), reply, within(20ms)), timed_out);
  become(commoner);
  world.runtime().renew_identity();
  resumed.add();
  for (std::uint32_t shown = 1; shown <= 3; ++shown) {
    linger();  // No synchronous call comes between, which would set the identity right again.
    witness->post(check, parcel(commoner));
    checked.await(shown);
  }
}

FRESH_AND_WARM(DroppedRoot, StaysWithTheOneWayCallsThatWereMadeBefore, root) {
  auto& [checked, ready, stopped, sent] = world.shared<std::array<Counter, 4>>();
  Peer& server = world.serve(check_uid(checked));
  world.run([&] {
    const Ref witness = acquaint(world.context(), pair);
    witness->ping();
    ready.add();
    stopped.await();
    witness->post(1, parcel(uid_t{0}));
    become(commoner);
    world.runtime().renew_identity();
    witness->post(1, parcel(commoner));
    sent.add();
  });
  ready.await();
  server.freeze();
  stopped.add();
  sent.await();
  server.thaw();
  checked.await(2);
}

SCENARIO(DroppedRoot, IsGoneByItselfInACallOnTheSocket, root) {
  world.options.eager = false;
  Counter& checked = world.counter();
  const Ref witness = world.serve(check_uid(checked)).object();
  ask(witness, 1, uid_t{0});
  become(commoner);
  ask(witness, 1, commoner);
  show_uid(acquaint(witness, Pair::warm), checked);
}

SCENARIO(DroppedRoot, IsGoneForThoseWhoConnectLaterOrHaveNotBeenAcceptedYet, a_link | root) {
  auto& [checked, listening, queued, renewed] = world.shared<std::array<Counter, 4>>();
  world.run([&] {
    world.options.max_threads = 0;
    world.set_context(object([](Code, Reader& request, Parcel&) {
      request.read_object()->post(1, parcel(::geteuid()));
    }));
    listening.add();
    queued.await();
    become(commoner);
    world.runtime().renew_identity();
    renewed.add();
    await([&] { return world.runtime().serve_pending(), checked.get() == 2; });
  });
  listening.await();
  const Ref witness = object(check_uid(checked));
  world.context()->post(1, parcel(witness));
  queued.add();
  renewed.await();
  Options options = world.options;
  options.context_uid = commoner;
  Runtime later(options);
  later.context_object()->post(1, parcel(witness));
  checked.await(2);
}

/// Starts a process that runs `body` with a runtime, once it has been sent an invitation.
class Guest {
 public:
  Guest(World& world, const std::function<void(Runtime&)>& body)
      : peer(world.run([&] {
          os::poll_until(post_.second.get(), POLLIN, within(patience()));
          std::byte any{};
          Fd invitation = std::move(os::receive_some(post_.second.get(), {&any, 1}).fds->at(0));
          Runtime runtime = Invitations::accept({world.options.transport, "/nobody/is/here"},
                                                std::move(invitation));
          body(runtime);
        })) {}

  void send(const Fd& invitation) const {
    const std::byte any{};
    os::send_some(post_.first.get(), std::array{os::to_iovec({&any, 1})},
                  std::array{invitation.get()});
  }

 private:
  std::pair<Fd, Fd> post_ = os::socket_pair(SOCK_STREAM);

 public:
  Peer& peer;
};

FRESH_AND_WARM(Guests, ReachTheInviterUnderTheirOwnIdentity, a_link) {
  auto& [checked, died] = world.shared<std::array<Counter, 2>>();
  const Guest guest(world, [&](Runtime& runtime) {
    if (::geteuid() == 0) become(commoner);
    const Ref inviter = acquaint(runtime.context_object(), pair);
    inviter->post(1, parcel(::geteuid(), object()));
    checked.await();
    ask(inviter, 1, ::geteuid(), object());
  });
  std::array<DeathLink, 2> links;
  world.set_context(object([&](Code code, Reader& request, Parcel&) {
    if (code == small_talk) return;
    EXPECT_EQ(calling_identity(), (Identity{guest.peer.pid(), request.read<uid_t>()}));
    const Ref back = request.read_object();
    EXPECT_TRUE(echoes(back));
    links.at(checked.get()) = back->on_death([&] { died.add(); });
    checked.add();
  }));
  guest.send(Invitations::make(world.runtime()));
  died.await(2);
  world.close_runtime();
}

SCENARIO(Guests, FindThatTheInviterHasGone, a_link) {
  const Guest guest(world, [](Runtime& runtime) {
    EXPECT_STATUS(runtime.context_object()->ping(), dead_object);
  });
  world.set_context(object());
  const Fd invitation = Invitations::make(world.runtime());
  world.close_runtime();
  guest.send(invitation);
}

SCENARIO(Guests, ThatNeverComeCostNothing, a_link) {
  world.set_context(object());
  const Usage before = Usage::of(::getpid());
  for (int each = 0; each < 20; ++each) EXPECT_TRUE(Invitations::make(world.runtime()));
  before.await_return(::getpid());
}

SCENARIO(Guests, NeedASocketForAnInvitation, a_link) {
  EXPECT_STATUS(Invitations::accept(world.options, os::Pipe().read_end), failed);
}

SCENARIO(Guests, WithoutAnInvitationGoToTheContext) {
  world.serve();
  EXPECT_TRUE(echoes(Invitations::accept(world.options, Fd()).context_object()));
}

}  // namespace
}  // namespace trihop::test
