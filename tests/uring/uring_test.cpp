// What only the uring channel does.
#include "channel/uring/uring.hpp"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <thread>

#include "os/syscall.hpp"
#include "tests/support/world.hpp"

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
    near = channel->open_lane(1, -1, for_peer);
    far = channel->accept_lane(2, std::move(for_peer));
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
  std::unique_ptr<Lane> near;
  std::unique_ptr<Lane> far;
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
  ASSERT_TRUE(near->park(*self));
  expect_message(*far, *self, 1, small);
  EXPECT_EQ(near->wait(*self, os::never), Wake::kicked);
  EXPECT_EQ(near->wait(*self, within(1ms)), Wake::timeout);
}

TEST_F(Uring, ASmallMessageWaitsForTheWaitOrForParking) {
  near->send(*self, message(1, small), os::never);
  EXPECT_EQ(far->peek(), nullptr) << "the wait should do the sending";
  EXPECT_TRUE(near->park(*self));
  expect_message(*far, *self, 1, small);
}

}  // namespace
}  // namespace trihop::test
