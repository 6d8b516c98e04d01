// The wrappers around descriptors, files, memory, futexes, sockets and processes.
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/time.h>

#include <csignal>

#include "os/epoll.hpp"
#include "os/file.hpp"
#include "os/fork_guard.hpp"
#include "os/futex.hpp"
#include "os/mutex.hpp"
#include "os/poll.hpp"
#include "os/syscall.hpp"
#include "os/unix_socket.hpp"
#include "tests/support/scenario.hpp"

namespace trihop::test {
namespace {

bool is_open(int fd) { return ::fcntl(fd, F_GETFD) >= 0; }

std::string message_of(const std::function<void()>& action) {
  try {
    action();
    return "no error";
  } catch (const Error& error) {
    return error.what();
  }
}

TEST(Fd, ClosesWhatItOwnsAndNothingElse) {
  Fd first = Fd::duplicate(STDERR_FILENO);
  Fd second = Fd::duplicate(STDERR_FILENO);
  const int kept = first.get();
  const int replaced = second.get();
  EXPECT_EQ(::fcntl(kept, F_GETFD), FD_CLOEXEC);
  second = std::move(first);
  EXPECT_FALSE(is_open(replaced));
  EXPECT_TRUE(is_open(kept));
  second = {};
  EXPECT_FALSE(is_open(kept));
  EXPECT_STATUS(Fd::duplicate(-1), failed);
}

TEST(Errors, NameTheCauseAndTheRemedy) {
  EXPECT_EQ(message_of([] { os::fail("cannot x", ENOENT); }),
            "cannot x: No such file or directory");
  EXPECT_TRUE(message_of([] { os::fail("cannot x", EMFILE); }).contains("ulimit -n"));
  EXPECT_STATUS(os::fail("", EACCES), permission_denied);
}

class Files : public testing::Test {
 protected:
  Files() { std::filesystem::create_directory(folder_); }
  ~Files() override { std::filesystem::remove_all(folder_); }
  [[nodiscard]] auto count() const {
    return std::distance(std::filesystem::directory_iterator(folder_), {});
  }
  std::filesystem::path folder_ = testing::TempDir() + "trihop-os-" + std::to_string(::getpid());
};

TEST_F(Files, AreReplacedWholeAndReadUpToALimit) {
  const std::string contents = std::string(40000, 'a') + '\0' + "b";
  os::write_file(folder_ / "a b", "old");
  os::write_file(folder_ / "a b", contents);
  EXPECT_EQ(os::read_file(folder_ / "a b", contents.size()), contents);
  EXPECT_STATUS(os::read_file(folder_ / "a b", contents.size() - 1), bad_value);
  EXPECT_STATUS(os::read_file("/dev/zero", 100), bad_value);
  EXPECT_EQ(count(), 1);
}

TEST_F(Files, ThatFailAreNamedAndLeaveNoDraft) {
  std::filesystem::create_directory(folder_ / "taken");
  EXPECT_TRUE(message_of([&] { os::write_file(folder_ / "taken", "x"); }).contains("/taken: "));
  EXPECT_TRUE(message_of([&] { os::read_file(folder_ / "absent"); }).contains("/absent: "));
  EXPECT_EQ(count(), 1);
}

TEST(Memory, ThatIsSealedKeepsItsSize) {
  const Fd memory = os::sealed_memory("test", 8192);
  EXPECT_EQ(::ftruncate(memory.get(), 4096), -1);
  EXPECT_EQ(::ftruncate(memory.get(), 16384), -1);
  EXPECT_EQ(os::sealed_size(memory.get()), 8192U);
  EXPECT_FALSE(os::sealed_size(Fd(::memfd_create("open", MFD_ALLOW_SEALING)).get()));
  EXPECT_FALSE(os::sealed_size(os::Event().fd()));
}

TEST(Memory, IsUnmappedByItsLastOwner) {
  const Fd memory = os::sealed_memory("test", 4096);
  const std::size_t before = Usage::of(::getpid()).transport_mappings;
  os::Mapping mapping(4096, PROT_READ, MAP_SHARED, memory.get());
  mapping = os::Mapping(4096, PROT_READ, MAP_SHARED, memory.get());
  EXPECT_EQ(Usage::of(::getpid()).transport_mappings, before + 1);
  mapping = {};
  EXPECT_EQ(Usage::of(::getpid()).transport_mappings, before);
}

TEST(Mutex, AdmitsOneThreadAtATimeAndWakesAllThatWait) {
  constexpr unsigned threads = 6, turns = 3000;
  os::Mutex mutex;
  unsigned count = 0;
  on_threads(threads, [&](unsigned /*index*/) {
    for (unsigned turn = 0; turn < turns; ++turn) {
      const std::scoped_lock lock(mutex);
      const unsigned seen = count;
      if (turn % 16 == 0) std::this_thread::yield();
      count = seen + 1;
    }
  });
  EXPECT_EQ(count, threads * turns);
}

TEST(ForkGuard, TripsOnlyInTheChild) {
  const os::ForkGuard guard;
  const auto child = [&] { return status_of([&] { guard.check(); }) != Status::illegal_state; };
  EXPECT_EQ(os::Process::fork(child).wait(), 0);
  EXPECT_FALSE(guard.forked());
}

TEST(Poll, FollowsAnEvent) {
  const os::Event event;
  EXPECT_FALSE(os::poll_until(event.fd(), POLLIN, os::Instant()));
  event.set();
  event.set();
  EXPECT_TRUE(os::poll_until(event.fd(), POLLIN, os::Instant()));
  event.reset();
  EXPECT_FALSE(os::poll_until(event.fd(), POLLIN, os::Instant::min()));
}

TEST(Poll, KeepsItsDeadlineThroughSignals) {
  const auto child = [] {
    struct sigaction action{};
    action.sa_handler = [](int) {};
    ::sigaction(SIGALRM, &action, nullptr);
    const itimerval often{{0, 500}, {0, 500}};
    ::setitimer(ITIMER_REAL, &often, nullptr);
    const Deadline deadline = within(20ms);
    return os::poll_until(os::Event().fd(), POLLIN, deadline) || !os::passed(deadline);
  };
  EXPECT_EQ(os::Process::fork(child).wait_until(within(patience())), 0);
}

/// The tokens that `set` reports by the deadline.
std::vector<std::uint64_t> reported(const os::Epoll& set, os::Instant deadline = os::at_once) {
  std::array<epoll_event, 4> room{};
  std::vector<std::uint64_t> tokens;
  for (const epoll_event& event : set.wait(room, deadline)) tokens.push_back(+event.data.u64);
  return tokens;
}

TEST(Epoll, ReportsAnEdgeOnceAndAgainWhenItIsExpectedAnew) {
  const os::Epoll set;
  const os::Event event;
  os::Epoll::Entry entry(set, event.fd(), 7);
  entry.expect(EPOLLIN | EPOLLET);
  const Deadline deadline = within(2ms);
  EXPECT_TRUE(reported(set, deadline).empty());
  EXPECT_TRUE(os::passed(deadline));
  event.set();
  EXPECT_EQ(reported(set, os::never), std::vector<std::uint64_t>{7});
  EXPECT_TRUE(reported(set, os::Instant::min()).empty());
  entry.expect(EPOLLIN | EPOLLET);
  EXPECT_EQ(reported(set), std::vector<std::uint64_t>{7});
}

TEST(Epoll, ForgetsAnEntryWhoseFileIsStillOpenElsewhere) {
  const os::Epoll set;
  const os::Event event;
  event.set();
  {
    const Fd copy = Fd::duplicate(event.fd());
    os::Epoll::Entry entry(set, copy.get(), 7);
    entry.change(EPOLLIN);
    EXPECT_TRUE(reported(set).empty()) << "only `expect` adds it";
    entry.expect(EPOLLIN);
    EXPECT_EQ(reported(set).size(), 1U);
  }
  EXPECT_TRUE(reported(set).empty());
}

TEST(Futex, WaitsOnlyWhileItsWordIsUnchanged) {
  for (const os::Scope scope : {os::Scope::shared, os::Scope::process}) {
    os::Futex word = 0;
    EXPECT_TRUE(os::futex_wait(word, 1, scope, os::never));
    EXPECT_FALSE(os::futex_wait(word, 0, scope, within(1ms)));
    const std::jthread waker([&] {
      linger();
      word = 1;
      os::futex_wake(word, scope);
    });
    const Deadline deadline = within(patience());
    while (word == 0) ASSERT_TRUE(os::futex_wait(word, 0, scope, deadline));
  }
}

TEST_F(Files, AndAbstractNamesAreAddressesThatOnlyOneSocketCanHave) {
  for (const std::string& address : {"@" + folder_.string(), (folder_ / "socket").string()}) {
    EXPECT_FALSE(os::connect_to(address));
    const Fd listener = os::listen_at(address);
    ASSERT_TRUE(listener);
    EXPECT_FALSE(os::listen_at(address));
    EXPECT_EQ(count(), address.starts_with('@') ? 0 : 1);
    const Fd client = os::connect_to(address);
    EXPECT_EQ(os::peer_identity(client.get()), (Identity{::getpid(), ::geteuid()}));
    EXPECT_TRUE(os::is_unix_socket(client.get(), SOCK_STREAM));
    EXPECT_FALSE(os::is_unix_socket(client.get(), SOCK_SEQPACKET));
  }
}

TEST(Sockets, NameEachSenderOnceTheyAreAskedTo) {
  const auto ends = os::socket_pair(SOCK_STREAM);
  std::array<std::byte, 8> bytes{};
  const auto send = [&] {
    const std::array parts{os::to_iovec(std::span(bytes).first(4))};
    return static_cast<int>(os::send_some(ends.first.get(), parts).bytes);
  };
  send();
  EXPECT_EQ(os::receive_some(ends.second.get(), bytes).sender, os::nobody);
  os::ask_for_senders(ends.second.get());
  os::Process child = os::Process::fork(send);
  const pid_t first = child.pid();
  ASSERT_EQ(child.wait(), 4);
  send();
  for (const pid_t sender : {first, ::getpid()}) {
    const os::Transfer got = os::receive_some(ends.second.get(), bytes);
    EXPECT_EQ(got.bytes, 4U);
    EXPECT_EQ(got.sender, (Identity{sender, ::getuid()}));
  }
}

TEST(Sockets, DoNotTakeARefusedDescriptorForAClosedPeer) {
  const auto ends = os::socket_pair(SOCK_STREAM);
  std::array<std::byte, 4> bytes{};
  const std::array parts{os::to_iovec(bytes)};
  EXPECT_STATUS(os::send_some(ends.first.get(), parts, std::array{-1}), bad_value);
  EXPECT_STATUS(os::send_some(ends.first.get(), parts, std::vector(os::max_fds_at_once + 1, 2)),
                too_large);
  EXPECT_EQ(os::receive_some(ends.second.get(), bytes).bytes, 0U);
}

TEST(Sockets, CarryDescriptorsNeverWaitAndDeliverWhatCameBeforeTheEnd) {
  auto [left, right] = os::socket_pair(SOCK_STREAM);
  std::array<std::byte, 4> bytes{};
  const std::array parts{os::to_iovec(bytes)};
  EXPECT_FALSE(os::receive_some(right.get(), bytes).closed);
  EXPECT_EQ(os::send_some(left.get(), parts, std::array{STDERR_FILENO, STDERR_FILENO}).bytes, 4U);
  while (os::send_some(right.get(), parts).bytes != 0) {
  }
  left = {};

  const os::Transfer got = os::receive_some(right.get(), bytes);
  EXPECT_EQ(got.bytes, 4U);
  ASSERT_TRUE(got.fds && got.fds->size() == 2);
  EXPECT_EQ(::fcntl(got.fds->back().get(), F_GETFD), FD_CLOEXEC);
  EXPECT_TRUE(os::receive_some(right.get(), bytes).closed);
  EXPECT_TRUE(os::send_some(right.get(), parts).closed);
}

TEST(Process, GivesItsStatusAsAShellDoes) {
  EXPECT_EQ(os::Process::fork([] { return 3; }).wait(), 3);
  EXPECT_EQ(os::Process::spawn({"sh", "-c", "exit $#", "sh", "a b", ""}).wait(), 2);
  os::Process sleeper = os::Process::fork(::pause);
  EXPECT_FALSE(sleeper.wait_until(within(1ms)));
  sleeper.signal(SIGTERM);
  EXPECT_EQ(sleeper.wait(), 128 + SIGTERM);
  EXPECT_EQ(sleeper.wait_until(os::Instant()), 128 + SIGTERM);
}

TEST(Process, ThatCannotStartIsNamed) {
  EXPECT_EQ(message_of([] { os::Process::spawn({"/no/such/program"}); }),
            "cannot run /no/such/program: No such file or directory");
}

TEST(Process, TakesItsDescendantsWithIt) {
  os::Pipe inherited;
  {
    const os::Process child = os::Process::fork([&] {
      const auto grandchild = [&] {
        return ::write(inherited.write_end.get(), "x", 1) + ::pause();
      };
      return os::Process::fork(grandchild).wait();
    });
    ASSERT_TRUE(os::poll_until(inherited.read_end.get(), POLLIN, within(patience())));
  }
  inherited.write_end = {};
  EXPECT_TRUE(os::poll_until(inherited.read_end.get(), POLLHUP, within(patience())));
}

}  // namespace
}  // namespace trihop::test
