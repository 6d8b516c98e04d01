// What only the uring channel does, and what becomes of an io_uring in a parcel.
#include <linux/filter.h>
#include <linux/io_uring.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <thread>

#include "channel/channels.hpp"
#include "os/syscall.hpp"
#include "tests/support/pairs.hpp"

namespace trihop::test {
namespace {

using namespace channel;

/// Makes system calls fail on this thread, as a container's filter does.
void forbid(std::initializer_list<std::uint32_t> calls, std::uint32_t error) {
  std::vector<sock_filter> code{BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr))};
  for (const std::uint32_t call : calls) {
    code.push_back(BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1));
    code.push_back(BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error));
  }
  code.push_back(BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW));
  const sock_fprog program{static_cast<unsigned short>(code.size()), code.data()};
  os::check(::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), "cannot drop privileges");
  os::check(::prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program), "cannot install a filter");
}

std::string refusal(std::uint32_t error) {
  std::string message;
  std::thread([&] {
    forbid({SYS_io_uring_setup}, error);
    try {
      make_uring();
    } catch (const Error& refused) {
      EXPECT_EQ(refused.status(), Status::unsupported);
      message = refused.what();
    }
  }).join();
  return message;
}

Outgoing message(Code code, const Parcel& body) {
  return {{.size = static_cast<std::uint32_t>(body.size()), .code = code}, body.bytes()};
}

class Uring : public testing::Test {
 protected:
  void SetUp() override {
    std::vector<Fd> for_peer;
    near = channel->open_lane(-1, for_peer);
    far = channel->accept_lane(for_peer);
  }

  static void expect_message(Lane& lane, Waiter& waiter, Code code, const Parcel& body) {
    ASSERT_EQ(lane.wait(waiter, within(patience())), Wake::message);
    EXPECT_EQ(lane.peek()->code, code);
    std::vector<std::byte> data(lane.peek()->size);
    lane.take(waiter, {data, {}});
    EXPECT_TRUE(same(data, body.bytes()));
  }

  std::unique_ptr<Channel> channel = make_uring();
  std::unique_ptr<Waiter> self = channel->make_waiter();
  std::shared_ptr<Lane> near;
  std::shared_ptr<Lane> far;
  const Parcel small = pattern(64);
};

TEST_F(Uring, SaysWhyThereIsNoRing) {
  EXPECT_TRUE(refusal(EPERM).contains("forbidden"));
  EXPECT_TRUE(refusal(ENOSYS).contains("seccomp"));
  EXPECT_TRUE(refusal(ENOMEM).contains("ulimit -l"));
}

TEST_F(Uring, CallsUseNothingButTheRing) {
  const auto converse = [&](Lane& lane, bool first) {
    const auto waiter = channel->make_waiter();
    forbid({SYS_sendmsg, SYS_sendto, SYS_recvmsg, SYS_recvfrom, SYS_ppoll}, EPERM);
    for (Code code = 0; code < 100; ++code) {
      if (first) lane.send(*waiter, message(code, small), os::never);
      expect_message(lane, *waiter, code, small);
      if (!first) lane.send(*waiter, message(code, small), os::never);
    }
    if (!first) lane.wait(*waiter, os::at_once);  // Sends the last reply.
  };
  const std::jthread caller([&] { converse(*near, true); });
  const std::jthread server([&] { converse(*far, false); });
}

TEST_F(Uring, ASendThatIsCutShortGoesOnWhereItStopped) {
  const Parcel large = pattern(Parcel::max_size);
  near->send(*self, message(1, large), os::never);
  for (bool by_kick = false; far->peek() == nullptr; by_kick = !by_kick) {
    if (by_kick) self->kick();
    ASSERT_EQ(near->wait(*self, by_kick ? os::never : within(1ms)),
              by_kick ? Wake::kicked : Wake::timeout);
  }
  expect_message(*far, *self, 1, large);
}

TEST_F(Uring, AKickEndsOneWaitAndSurvivesAllElse) {
  self->kick();
  near->send(*self, message(1, small), os::never);
  ASSERT_TRUE(near->park(*self, nullptr));
  expect_message(*far, *self, 1, small);
  EXPECT_EQ(near->wait(*self, os::never), Wake::kicked);
  EXPECT_EQ(near->wait(*self, within(1ms)), Wake::timeout);
}

TEST_F(Uring, ASmallMessageWaitsForTheWaitOrForParking) {
  near->send(*self, message(1, small), os::never);
  EXPECT_EQ(far->peek(), nullptr) << "the wait should do the sending";
  EXPECT_TRUE(near->park(*self, nullptr));
  expect_message(*far, *self, 1, small);
}

Parcel with_a_ring() {
  io_uring_params parameters{};
  const Fd ring(static_cast<int>(::syscall(SYS_io_uring_setup, 4, &parameters)));
  Parcel result;
  result.write_fd(ring.get());
  return result;
}

/// Unix sockets take no io_uring. Binder does.
void expect_ring_refused(World& world, Pair pair) {
  auto& [taken, died] = world.shared<std::array<Counter, 2>>();
  Peer& peer = world.serve([&](Code code, Reader& request, Parcel& reply) {
    if (code == 1) request.read_fd(), taken.add();
    if (code == 2) reply = with_a_ring();
  });
  const Ref server = acquaint(peer.object(), pair);
  const DeathLink link = server->on_death([&] { died.add(); });
  Parcel reply;
  const auto call = [&] { server->call(1, with_a_ring(), reply); };
  EXPECT_TRUE(complaint(Status::bad_value, call).contains("io_uring"));
  EXPECT_STATUS(server->post(1, with_a_ring()), bad_value);
  EXPECT_STATUS(ask(server, 2), bad_value);

  // Behind a message that has not left yet, it is refused only after its sender has moved on.
  peer.freeze();
  EXPECT_STATUS(server->call(small_talk, pattern(Parcel::max_size), reply, within(10ms)),
                timed_out);
  const std::jthread waker([&] { linger(), peer.thaw(); });
  const Status late = status_of(call);
  EXPECT_TRUE(late == Status::bad_value || late == Status::busy) << describe(late);

  server->ping();
  EXPECT_EQ(taken.get(), 0U);
  EXPECT_EQ(died.get(), 0U);
}

TEST(RefusedDescriptors, FailOneCallOrReplyAndAreNobodysDeath) {
  std::vector<std::string> links = transports();
  std::erase(links, "binder");
  for (const Pair pair : {Pair::fresh, Pair::warm}) {
    World::play(links, patience(), [pair](World& world) { expect_ring_refused(world, pair); });
  }
}

}  // namespace
}  // namespace trihop::test
