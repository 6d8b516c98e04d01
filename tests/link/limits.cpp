// What the kernel refuses fails one call, with its cause. It is nobody's death, and no signal.
#include <fcntl.h>

#include "os/file.hpp"
#include "os/unix_socket.hpp"
#include "tests/support/pairs.hpp"

namespace trihop::test {
namespace {

/// While one lives, the kernel lets this user pass no more descriptors.
class TooManyInFlight {
 public:
  TooManyInFlight() {
    limit(RLIMIT_NOFILE, 100);
    const std::byte any{};
    os::send_some(ends_.first.get(), std::array{os::to_iovec({&any, 1})}, std::vector(128, 2));
  }
  ~TooManyInFlight() { limit(RLIMIT_NOFILE, RLIM_INFINITY); }

 private:
  std::pair<Fd, Fd> ends_ = os::socket_pair(SOCK_STREAM);
};

// tests/uring has the same for a descriptor of a kind that no socket takes.
FRESH_AND_WARM(RefusedDescriptors, FailOneCallOrReply, a_link) {
  if (::geteuid() == 0) become(20000 + ::getpid() % 10000);  // Root has no such limit.
  auto& [taken, died] = world.shared<std::array<Counter, 2>>();
  std::optional<TooManyInFlight> in_server;
  Peer& peer = world.serve([&](Code code, Reader& request, Parcel& reply) {
    if (code == 1) request.read_fd();
    if (code == 1) taken.add();
    if (code == 2) in_server.emplace();
    if (code == 2) reply.write_fd(STDERR_FILENO);
    if (code == 3) in_server.reset();
  });
  const Ref server = acquaint(peer.object(), pair);
  const DeathLink link = server->on_death([&] { died.add(); });
  Parcel request;
  Parcel reply;
  request.write_fd(STDERR_FILENO);
  {
    const TooManyInFlight here;
    EXPECT_TRUE(
        complaint(Status::busy, [&] { server->call(1, request, reply); }).contains("ulimit -n"));
    EXPECT_STATUS(server->post(1, request), busy);
  }
  EXPECT_STATUS(ask(server, 2), busy);
  ask(server, 3);
  server->call(1, request, reply);
  server->post(1, request);
  taken.await(2);
  linger();
  EXPECT_EQ(taken.get(), 2U);
  EXPECT_EQ(died.get(), 0U);
}

SCENARIO(RefusedDescriptors, ThatWouldOverfillTheQueueFailOneCall, a_link) {
  limit(RLIMIT_NOFILE, 4096);
  world.options.eager = false;
  Peer& peer = world.serve();
  const Ref server = peer.object();
  server->ping();
  peer.freeze();
  Parcel crowded;
  Parcel reply;
  for (std::size_t each = 0; each < Parcel::max_fds; ++each) crowded.write_fd(STDERR_FILENO);
  const auto call = [&](const Parcel& request) {
    return status_of([&] { server->call(small_talk, request, reply, within(10ms)); });
  };
  // A call whose deadline has passed already is not sent at all.
  for (int each = 0; each < 3; ++each)
    ASSERT_EQ(call(pattern(Parcel::max_size)), Status::timed_out);
  await([&] { return call(crowded) == Status::busy; });
  peer.thaw();
  server->ping();
}

/// Makes calls of both kinds, small and large, many more than it takes to earn a lane and a stream.
void expect_all_calls_work(const Ref& server, Counter& posted) {
  for (std::uint32_t call = 1; call <= 20; ++call) {
    const std::size_t size = call % 10 == 0 ? Parcel::max_size : 64;
    ASSERT_TRUE(echoes(server, size, call));
    server->post(2, pattern(size), within(patience()));
    posted.await(call);
  }
}

Handler echo_and_count(Counter& posted) {
  return [&posted](Code code, Reader& request, Parcel& reply) {
    if (code == 1) echo(code, request, reply);
    if (code == 2) posted.add();
  };
}

FRESH_AND_WARM(Limits, OnTheSizeOfFilesStopNoCall) {
  Counter& posted = world.counter();
  Peer& peer = world.serve(echo_and_count(posted), 2, [] { limit(RLIMIT_FSIZE, 4096); });
  const Ref server = acquaint(peer.object(), pair);
  limit(RLIMIT_FSIZE, 4096);
  expect_all_calls_work(server, posted);
  limit(RLIMIT_FSIZE, RLIM_INFINITY);
}

SCENARIO(Limits, OnDescriptorsInFlightStopNoCallThatHasNone, a_link) {
  if (::geteuid() == 0) become(20000 + ::getpid() % 10000);
  Counter& posted = world.counter();
  const Ref server = world.serve(echo_and_count(posted)).object();
  const TooManyInFlight here;
  expect_all_calls_work(server, posted);
}

void set_vm(const std::string& name, const char* value) {
  const std::string path = "/proc/sys/vm/" + name;
  os::write_all(Fd(::open(path.c_str(), O_WRONLY | O_CLOEXEC)).get(), value, path);
}

FRESH_AND_WARM(Limits, OnCommittedMemoryFailALargeCallAndKillNobody, a_link | a_guest) {
  auto& [large, died] = world.shared<std::array<Counter, 2>>();
  Peer& peer = world.serve([&](Code code, Reader&, Parcel&) {
    if (code == 1) large.add();
  });
  const Ref server = acquaint(peer.object(), pair);
  const DeathLink link = server->on_death([&] { died.add(); });
  const Parcel request = pattern(Parcel::max_size);
  Parcel reply;
  set_vm("overcommit_kbytes", "4");
  set_vm("overcommit_memory", "2");
  const std::string message = complaint(Status::busy, [&] { server->call(1, request, reply); });
  EXPECT_STATUS(server->post(1, request), busy);
  set_vm("overcommit_memory", "0");
  EXPECT_TRUE(message.contains("vm.overcommit_memory")) << message;

  server->call(1, request, reply);
  server->post(1, request);
  large.await(2);
  EXPECT_EQ(died.get(), 0U);
}

void expect_full(const std::function<void()>& action) {
  const std::string message = complaint(Status::busy, action);
  EXPECT_TRUE(message.contains("is full") && message.contains("ulimit -n")) << message;
}

SCENARIO(FullServers, SayThatTheyAreAndServeThoseTheyHave, a_link) {
  std::vector<Fd> hoard;
  const auto handler = [&](Code code, Reader&, Parcel&) {
    while (code == 1 && hoard.emplace_back(::dup(STDERR_FILENO))) {
    }
    if (code == 2) hoard.clear();
  };
  const Ref server = world.serve(handler, 1, [] { limit(RLIMIT_NOFILE, 64); }).object();
  ask(server, 1);
  Runtime newcomer(world.options);
  for (int attempt = 0; attempt < 3; ++attempt) {
    expect_full([&] { newcomer.context_object()->ping(); });
  }
  acquaint(server, Pair::warm);
  ask(server, 2);
  newcomer.context_object()->ping();
}

SCENARIO(FullServers, AreNotTakenForDead, a_link) {
  Counter& died = world.counter();
  world.serve(echo, 1, [] { limit(RLIMIT_NOFILE, 32); });
  std::list<Runtime> clients;
  std::vector<DeathLink> links;
  expect_full([&] {
    while (clients.size() < 32) {
      const Ref server = clients.emplace_back(world.options).context_object();
      links.push_back(server->on_death([&] { died.add(); }));
      server->ping();
    }
  });
  linger();
  EXPECT_EQ(died.get(), 0U);
  clients.front().context_object()->ping();
  links.clear();
}

}  // namespace
}  // namespace trihop::test
