// How the ends of lanes and streams wake each other.
#include <gtest/gtest.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <thread>

#include "channel/channels.hpp"
#include "channel/shm/bell.hpp"
#include "os/unix_socket.hpp"
#include "tests/channel/numbered.hpp"

namespace trihop::channel {
namespace {

using namespace std::chrono_literals;

/// Counts the times that a parked lane comes back, or that a stream's bell is heard.
struct Heard final : Continuation, Reactor::Subscriber {
  using Subscriber::Subscriber;
  void resume() noexcept override { ++count; }
  void on_event(Waiter& /*self*/) noexcept override { ++count; }
  int count = 0;
};

/// Both ends of a lane, in one process.
struct Lanes : testing::TestWithParam<std::string> {
  void SetUp() override {
    std::vector<Fd> for_peer;
    near = channel->open_lane(connection.first.get(), for_peer);
    far = channel->accept_lane(for_peer);
  }

  static std::vector<std::byte> take(Lane& lane, Waiter& waiter) {
    std::vector<std::byte> body(lane.peek()->size);
    lane.take(waiter, {body, {}});
    return body;
  }

  Wake near_wakes(os::Instant deadline = os::never) const {
    Wake wake = Wake::kicked;
    while (wake == Wake::kicked) wake = near->wait(*self, deadline);
    return wake;
  }

  /// Does as a worker does: it lingers, or else parks the lane and waits for the channel.
  void await_call(Waiter& waiter, bool lingers) const {
    if (lingers) far->linger(waiter, os::never);
    while (far->peek() == nullptr) {
      const auto heard = channel->reactor.make<Heard>();
      if (!far->park(waiter, heard)) continue;
      while (heard->count == 0) channel->wait(waiter);
    }
  }

  std::unique_ptr<Channel> channel =
      GetParam() == "socket" ? make_socket()
                             : make_shm(GetParam() == "shm" ? Waiting::adaptive : Waiting::block);
  std::unique_ptr<Waiter> self = channel->make_waiter();
  std::pair<Fd, Fd> connection = os::socket_pair(SOCK_STREAM);
  std::shared_ptr<Lane> near;
  std::shared_ptr<Lane> far;
};

TEST_P(Lanes, WakeEachOtherForEveryCall) {
  constexpr std::uint32_t count = 1000;
  const std::jthread echo([&] {
    const auto waiter = channel->make_waiter();
    for (std::uint32_t number = 0; number < count; ++number) {
      await_call(*waiter, number % 3 != 0);
      const std::vector<std::byte> body = take(*far, *waiter);
      const Header header{.size = static_cast<std::uint32_t>(body.size())};
      far->send(*waiter, {.header = header, .data = body, .reply = true}, os::never);
    }
  });
  for (std::uint32_t number = 0; number < count; ++number) {
    const Numbered call(number);
    near->send(*self, call.message, os::never);
    ASSERT_EQ(near_wakes(), Wake::message);
    EXPECT_TRUE(take(*near, *self) == call.bytes) << number;
  }
}

TEST_P(Lanes, EndAWaitForAKickADeadlineOrTheEnd) {
  const Numbered last(7);
  near->send(*self, last.message, os::never);
  self->kick();
  EXPECT_EQ(near->wait(*self, os::never), Wake::kicked);
  const os::Instant deadline = os::Clock::now() + 5ms;
  EXPECT_EQ(near_wakes(deadline), Wake::timeout);
  EXPECT_GE(os::Clock::now(), deadline);

  take(*far, *self);
  far->send(*self, {.header = last.message.header, .data = last.bytes, .reply = true}, os::never);
  far.reset();
  connection.second = {};
  ASSERT_EQ(near_wakes(), Wake::message);
  EXPECT_TRUE(take(*near, *self) == last.bytes);
  EXPECT_EQ(near_wakes(), Wake::closed);
}

TEST_P(Lanes, ThatAreParkedAreReportedOnceSevered) {
  const auto heard = channel->reactor.make<Heard>();
  do {  // It may come back for no reason.
    heard->count = 0;
    ASSERT_TRUE(far->park(*self, heard));
    channel->poll(*self);
  } while (heard->count != 0);
  far->sever();
  channel->poll(*self);
  EXPECT_EQ(heard->count, 1);
  EXPECT_EQ(far->peek(), nullptr);
  EXPECT_TRUE(far->closed());
}

INSTANTIATE_TEST_SUITE_P(On, Lanes, testing::Values("shm", "block", "socket"),
                         [](const auto& each) { return each.param; });

TEST(Streams, RingOnceAndOnlyForATargetThatTheReaderIsNotBusyWith) {
  const auto channel = make_shm(Waiting::block);
  std::vector<Fd> for_peer;
  const auto writer = channel->open_stream(for_peer);
  const auto heard = channel->reactor.make<Heard>();
  const auto reader = channel->accept_stream(heard->token, for_peer);
  const auto self = channel->make_waiter();
  channel->poll(*self);
  const auto rings_for = [&](std::uint64_t target) {
    EXPECT_EQ(writer->write({.header = {.target = target}}), Stream::Room::found);
    heard->count = 0;
    channel->poll(*self);
    return heard->count != 0;
  };
  EXPECT_TRUE(rings_for(0));
  EXPECT_FALSE(rings_for(5)) << "the reader has not answered the first ring";
  reader->attend(5);
  EXPECT_FALSE(rings_for(5));
  EXPECT_TRUE(rings_for(6));
  reader->attend(Stream::away);
  EXPECT_TRUE(rings_for(5));
}

TEST(Streams, DoNotWaitForAReaderThatSaysItIsGivingBackMemory) {
  const auto channel = make_shm(Waiting::block);
  std::vector<Fd> for_peer;
  const auto writer = channel->open_stream(for_peer);
  const std::uint32_t trimming = 2;
  ASSERT_EQ(::pwrite(for_peer.back().get(), &trimming, sizeof trimming, 0), sizeof trimming);
  EXPECT_EQ(writer->write(Numbered(1, max_body).message), Stream::Room::coming);
  EXPECT_EQ(writer->write(Numbered(2, 64).message), Stream::Room::found);
}

TEST(Bells, NeverBlockWhateverThePeerHasDoneToThem) {
  const os::Epoll set;
  const Bell emptied(Fd(::eventfd(0, EFD_CLOEXEC)), set);
  EXPECT_FALSE(emptied.ring());
  EXPECT_THROW(Bell(os::socket_pair(SOCK_STREAM).first, set), Violation);
}

}  // namespace
}  // namespace trihop::channel
