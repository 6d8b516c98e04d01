// A process has only what it uses: threads, a listening socket, lanes and messages.
#include <sys/socket.h>

#include "tests/link/liar.hpp"
#include "tests/support/pairs.hpp"

namespace trihop::test {
namespace {

std::size_t listening_sockets() {
  std::size_t count = 0;
  for (const auto& entry : std::filesystem::directory_iterator("/proc/self/fd")) {
    int listens = 0;
    socklen_t size = sizeof listens;
    ::getsockopt(std::stoi(entry.path().filename()), SOL_SOCKET, SO_ACCEPTCONN, &listens, &size);
    count += listens;
  }
  return count;
}

void give_echo(Code code, Reader& /*request*/, Parcel& reply) {
  if (code == 1) reply.write_object(object());
}

FRESH_AND_WARM(Callers, HaveNoThreadAndDoNotListenUntilTheyExportAnObject, a_link) {
  world.options.eager = false;
  world.serve(give_echo);
  Peer& second = world.serve(give_echo);
  const std::size_t threads = threads_of(::getpid()).size();
  const std::size_t listeners = listening_sockets();
  const Ref server = acquaint(second.object(), pair);
  EXPECT_TRUE(echoes(ask<Ref>(server, 1), 100000));
  server->post(small_talk, Parcel());
  ask(world.context(), small_talk, server);
  server->ping(within(patience()));
  EXPECT_EQ(threads_of(::getpid()).size(), threads);
  EXPECT_EQ(listening_sockets(), listeners);

  ask(server, small_talk, object());
  EXPECT_GT(threads_of(::getpid()).size(), threads);
  EXPECT_EQ(listening_sockets(), listeners + 1);
}

SCENARIO(Pairs, GetALaneAndAStreamOnlyOnceTheyHaveTalked, a_link) {
  world.options.eager = false;
  const Ref server = world.serve().object();
  server->ping();
  const Usage first = Usage::of(::getpid());
  for (int call = 0; call < 3; ++call) {
    server->ping();
    server->post(small_talk, Parcel());
  }
  EXPECT_EQ(Usage::of(::getpid()).descriptors, first.descriptors);
  EXPECT_EQ(Usage::of(::getpid()).transport_mappings, first.transport_mappings);

  acquaint(server, Pair::warm);
  const Usage warm = Usage::of(::getpid());
  if ((traits(world).lacks & shared_memory) == 0) {
    EXPECT_EQ(warm.transport_mappings, first.transport_mappings + 2);
  } else {
    EXPECT_EQ(warm.descriptors, first.descriptors + 1);
  }
}

SCENARIO(Pairs, LeaveNoneOfTheirSharedMemoryToAChild, shared_memory | no_thread_sanitizer) {
  Peer& server = world.serve();
  const std::size_t before = Usage::of(::getpid()).transport_mappings;
  acquaint(server.object(), Pair::warm);
  const auto mappings = [] { return static_cast<int>(Usage::of(::getpid()).transport_mappings); };
  EXPECT_EQ(os::Process::fork(mappings).wait(), before);
}

FRESH_AND_WARM(Releases, TravelWithTheReplyAndCostNoMessage, a_link) {
  Target target(world);
  Liar liar(world);
  Liar::Line& line = liar.open(pair == Pair::warm ? Way::lane : Way::call_by_socket);
  constexpr std::uint32_t calls = 50;
  std::uint32_t carried = 0;
  for (link::Key key = 1; key <= calls; ++key) {
    liar.send(line, {.header = {.code = Target::make},
                     .data_size = room,
                     .table = {{0, Attached::senders, liar.own(key)}}});
    const Message reply = liar.receive(line).value();
    for (const link::Release& each : reply.releases) {
      carried += each.key == key && each.received == 1 ? 1 : 0;
    }
  }
  // A timer sends those that no message has taken, and now and then it comes first.
  EXPECT_GT(carried, calls / 2);
}

}  // namespace
}  // namespace trihop::test
