// False sizes, offsets, handles and messages. Each costs the liar its connection, and nobody else.
#include "tests/link/liar.hpp"

namespace trihop::test {
namespace {

using Lie = std::function<void(Liar&)>;
constexpr std::array call_ways{Way::call_by_socket, Way::lane};

/// Has a new liar tell each lie. None may reach a handler.
void expect_each_expelled(World& world, const std::vector<Lie>& lies) {
  Target target(world);
  const Ref honest = world.context();
  for (std::size_t index = 0; index < lies.size(); ++index) {
    Liar liar(world);
    lies[index](liar);
    ASSERT_TRUE(liar.expelled()) << "lie " << index;
    honest->ping();
  }
  EXPECT_EQ(target.record.handled.get(), 0U);
  target.expect_unharmed_and_clean();
}

Lie sending(Way way, const Message& message) {
  return [way, message](Liar& liar) {
    Liar::Line& line = liar.open(way);
    ASSERT_TRUE(line.taken);
    liar.send(line, message);
    if (!is_one_way(way)) {
      EXPECT_FALSE(liar.receive(line));
    }
  };
}

Lie saying(const Message& message) {
  return [message](Liar& liar) { liar.say(message); };
}

void expect_expelled_every_way(World& world, const std::vector<Message>& messages) {
  std::vector<Lie> lies;
  for (const Message& message : messages) {
    for (const Way way : ways(world)) lies.push_back(sending(way, message));
  }
  expect_each_expelled(world, lies);
}

TableEntry theirs_at(std::uint32_t offset) { return {offset, Attached::senders, {2, 1}}; }

SCENARIO(Truth, IsServed, a_link) {
  Target target(world);
  std::uint32_t sent = 0;
  for (const Way way : ways(world)) {
    Liar liar(world);
    Liar::Line& line = liar.open(way);
    ASSERT_TRUE(line.taken);
    liar.send(line, {.header = {.code = Target::bounce, .serial = 9},
                     .data_size = room,
                     .table = {theirs_at(0)}});
    if (!is_one_way(way)) {
      const Message reply = liar.receive(line).value();
      EXPECT_EQ(reply.header.serial, 9U);
      EXPECT_TRUE(reply.table.at(0).what == Attached::receivers);
    }
    Message largest{.data_size = Parcel::max_size};
    if (way != Way::stream) largest.table = {{0, Attached::fd}};
    if (way != Way::stream) largest.fds = {STDERR_FILENO};
    liar.send(line, largest);
    if (!is_one_way(way)) {
      EXPECT_TRUE(liar.receive(line));
    }
    target.record.handled.await(sent += 2);
    EXPECT_FALSE(liar.expelled(within(10ms)));
  }
  target.expect_unharmed_and_clean();
}

// memory.cpp has the same for shared memory.
SCENARIO(FalseSizes, InAHeaderOnASocket, a_link) {
  std::vector<Lie> lies;
  for (const std::uint32_t size : {2U, std::uint32_t{channel::max_body + 4}, 1U << 31, ~3U}) {
    const Header header{.kind = kind::call, .size = size, .code = Target::repeat};
    lies.push_back(saying({.header = header}));
    lies.push_back(
        sending(Way::post_by_socket, {.header = {.size = size, .code = Target::repeat}}));
    if ((traits(world).lacks & shared_memory) == 0) continue;
    lies.emplace_back([header](Liar& liar) {
      os::send_some(liar.open_raw().socket.get(), std::array{os::to_iovec(bytes_of(header))});
    });
  }
  expect_each_expelled(world, lies);
}

SCENARIO(FalseSizes, OfTheDataOrTheTable, a_link) {
  Message crowded{.data_size = room * (Parcel::max_objects + 1)};
  for (std::uint32_t at = 0; at < crowded.data_size; at += room) {
    crowded.table.push_back(theirs_at(at));
  }
  expect_expelled_every_way(world, {{.header = {.objects = 1}, .data_size = 20},
                                    {.header = {.objects = 65535}, .data_size = 64},
                                    {.header = {.releases = 3}, .data_size = 64},
                                    {.data_size = Parcel::max_size + 4},
                                    crowded});
}

SCENARIO(FalseOffsets, OutsideAcrossOrOutOfOrder, a_link) {
  expect_expelled_every_way(world, {{.data_size = 64, .table = {theirs_at(2)}},
                                    {.data_size = 64, .table = {theirs_at(44)}},
                                    {.data_size = 64, .table = {theirs_at(~3U)}},
                                    {.data_size = 64, .table = {theirs_at(0), theirs_at(20)}},
                                    {.data_size = 64, .table = {theirs_at(32), theirs_at(0)}}});
}

SCENARIO(FalseDescriptors, MissingOrTooMany, a_link) {
  const TableEntry fd{0, Attached::fd};
  expect_expelled_every_way(world,
                            {{.data_size = 64, .table = {fd}},
                             {.header = {.fds = 1}, .data_size = 64, .table = {fd}},
                             {.header = {.fds = 1}, .data_size = 64, .table = {fd}, .fds = {2, 2}},
                             {.data_size = 64, .table = {fd, {32, Attached::fd}}, .fds = {2}},
                             {.header = {.fds = 200}, .data_size = 64, .table = {fd}, .fds = {2}}});
}

SCENARIO(FalseKinds, OfMessagesAndObjects, a_link) {
  expect_expelled_every_way(world, {{.header = {.kind = 99}},
                                    {.header = {.kind = kind::reply}},
                                    {.data_size = 64, .table = {{0, Attached{5}}}}});
}

SCENARIO(FalseHandles, ThatWereNeverGiven, a_link) {
  expect_expelled_every_way(
      world, {{.header = {.target = 1}},
              {.releases = {{5, 1, 0}}},
              {.data_size = 64, .table = {{0, Attached::receivers, {0, 1}}}},
              {.data_size = 64, .table = {{0, Attached::thirds, {2, link::context_key}}}}});
}

SCENARIO(FalseHandles, ThatAnotherClientHolds, a_link) {
  Target target(world);
  {
    Liar holder(world);
    const link::Name name = holder.obtain(Target::make);
    std::vector lies{saying({.header = {.kind = kind::notice}, .releases = {{name.key, 1, 0}}}),
                     saying({.header = {.kind = kind::pin}, .keys = {name.key}})};
    for (const Way way : ways(world))
      lies.push_back(sending(way, {.header = {.target = name.key}}));
    for (std::size_t index = 0; index < lies.size(); ++index) {
      Liar liar(world);
      lies[index](liar);
      EXPECT_TRUE(liar.expelled()) << "lie " << index;
    }
    Liar::Line& line = holder.open(Way::lane);
    holder.send(line, {.header = {.target = name.key, .code = 1}});
    EXPECT_EQ(holder.receive(line).value().header.code, 0U);
    EXPECT_EQ(target.record.destroyed.get(), 0U);
  }
  target.record.destroyed.await();
  target.expect_unharmed_and_clean();
}

SCENARIO(FalseHandles, ThatWereGivenBack, a_link) {
  Target target(world);
  std::uint32_t made = 0;
  for (const Way way : ways(world)) {
    Liar liar(world);
    const link::Name name = liar.obtain(Target::make);
    Liar::Line& line = liar.open(way);
    liar.send(line, {.header = {.target = name.key, .code = 1}});
    ASSERT_TRUE(is_one_way(way) || liar.receive(line));
    liar.say({.header = {.kind = kind::notice}, .releases = {{name.key, 1, 0}}});
    target.record.destroyed.await(++made);
    liar.send(line, {.header = {.target = name.key, .code = 1}});
    EXPECT_TRUE(liar.expelled());
  }
  target.expect_unharmed_and_clean();
}

SCENARIO(FalseHandles, ThatAreGuessedLeadNowhere, a_link) {
  Target target(world);
  for (const Way way : call_ways) {
    Liar liar(world);
    const link::Name name = liar.obtain(Target::make);
    liar.say({.header = {.kind = kind::acquire}, .keys = {name.key + 1}});
    Liar::Line& line = liar.open(way);
    liar.send(line, {.header = {.target = name.key + 1, .code = 1}});
    EXPECT_EQ(Status(liar.receive(line).value().header.code), Status::dead_object);

    target.record.callback_status = Status::ok;
    liar.send(line, {.header = {.code = Target::call_back},
                     .data_size = room,
                     .table = {{0, Attached::thirds, {name.address, name.key + 1}}}});
    ASSERT_TRUE(liar.receive(line));
    EXPECT_EQ(target.record.callback_status.load(), Status::dead_object);
  }
  target.expect_unharmed_and_clean();
}

SCENARIO(FalseHandles, ThatClaimAnothersNameStandInForNobody, a_link) {
  Target target(world);
  std::uint32_t calls = 0;
  for (const Way way : call_ways) {
    Liar liar(world);
    Liar::Line& line = liar.open(way);
    liar.send(line, {.header = {.code = Target::call_back},
                     .data_size = room,
                     .table = {{0, Attached::senders, link::context_name}}});
    // The server calls the liar, and not its own context object.
    EXPECT_EQ(liar.receive(line).value().header.kind, kind::call);
    EXPECT_EQ(target.record.handled.get(), ++calls);
  }
  target.expect_unharmed_and_clean();
}

// Or the permissions of a context's file would keep nobody out.
SCENARIO(FalseHandles, ToTheContextObjectDoNotWorkAtItsOwnersOtherAddress, a_link) {
  Target target(world);
  const link::Address address = Liar(world).obtain(Target::make).address;
  std::vector lies{saying({.header = {.kind = kind::acquire}, .keys = {link::context_key}})};
  for (const Way way : ways(world)) lies.push_back(sending(way, {}));
  for (std::size_t index = 0; index < lies.size(); ++index) {
    Liar liar(world, address);
    lies[index](liar);
    EXPECT_TRUE(liar.expelled()) << "lie " << index;
  }
  EXPECT_EQ(target.record.handled.get(), 1U);
  target.expect_unharmed_and_clean();
}

SCENARIO(FalseMessages, OnTheSocket, a_link) {
  const os::Pipe pipe;
  const Fd no_pipe = os::sealed_memory("no pipe", 1);
  expect_each_expelled(
      world,
      {[](Liar& liar) { liar.say_bytes(pattern(8).bytes()); },
       [](Liar& liar) { liar.say_bytes(pattern(100000).bytes()); },
       [](Liar& liar) {
         liar.say_bytes(bytes_of(liar.stamped({.kind = kind::notice})), std::array{STDERR_FILENO});
       },
       [](Liar& liar) { liar.say_bytes(bytes_of(liar.stamped({.kind = kind::one_way}))); },
       saying({.header = {.family = 99, .kind = kind::call, .code = Target::repeat}}),
       saying({.header = {.kind = kind::notice}, .releases = {{link::context_key, 2, 0}}}),
       saying({.header = {.kind = kind::lane_verdict}}),
       saying({.header = {.kind = kind::stream_verdict}}),
       saying({.header = {.kind = kind::descriptors}, .data_size = 4, .fds = {STDERR_FILENO}}),
       saying({.header = {.kind = kind::acquire},
               .keys = std::vector<link::Key>(Parcel::max_objects + 1, 1)}),
       saying({.header = {.kind = kind::open_lane}}),
       saying(
           {.header = {.kind = kind::open_stream}, .fds = std::vector(100, pipe.read_end.get())}),
       saying({.header = {.kind = kind::pin}, .fds = {no_pipe.get()}, .keys = {link::context_key}}),
       sending(Way::lane, {.header = {.code = Target::repeat, .after = 1000}})});
}

SCENARIO(FalseLanes, MadeOfOtherDescriptors, a_link) {
  const std::vector<std::function<void(std::vector<Fd>&)>> changes{
      [](auto& fds) { fds.pop_back(); }, [](auto& fds) { fds.push_back(os::Pipe().read_end); },
      [](auto& fds) { fds.front() = os::Pipe().read_end; },
      [](auto& fds) { fds.back() = os::Pipe().read_end; },
      [](auto& fds) { fds.back() = os::socket_pair(SOCK_DGRAM).first; }};
  std::vector<Lie> lies;
  for (const Way way : ways(world)) {
    if (way != Way::lane && way != Way::stream) continue;
    for (const auto& change : changes) {
      lies.emplace_back([&change, way](Liar& liar) { liar.open(way, change); });
    }
  }
  expect_each_expelled(world, lies);
}

SCENARIO(FalseReplies, EndTheCallWithADeadObject, a_link) {
  const std::vector<Message> lies{
      {.header = {.serial = 1}},
      {.header = {.kind = 99}},
      {.header = {.objects = 1}, .data_size = 4},
      {.data_size = 64, .table = {theirs_at(48)}},
      {.data_size = 64, .table = {{0, Attached::receivers, {0, 1}}}},
      {.header = {.kind = kind::call, .flags = link::flag::nested, .target = 1}}};
  Target target(world);
  for (std::uint32_t at = 0; at < 2 * lies.size(); ++at) {
    Liar liar(world);
    Liar::Line& line = liar.open(call_ways.at(at % 2));
    liar.send(line,
              {.header = {.code = Target::call_back}, .data_size = room, .table = {theirs_at(0)}});
    Message reply = lies[at / 2];
    reply.header.serial += liar.receive(line).value().header.serial;
    if (reply.header.kind == 0) reply.header.kind = kind::reply;
    liar.send(line, reply);
    target.record.called_back.await(at + 1);
    EXPECT_EQ(target.record.callback_status.load(), Status::dead_object) << "lie " << at;
    EXPECT_TRUE(liar.expelled()) << "lie " << at;
  }
  target.expect_unharmed_and_clean();
}

SCENARIO(FalseRefusals, DoNotSpareALiarItsDeathNotice, a_link) {
  Target target(world);
  const auto busy = static_cast<std::uint32_t>(Status::busy);
  std::uint32_t deaths = 0;
  for (const Header header :
       {Header{.version = 99}, Header{.family = 99}, Header{.kind = kind::refusal, .code = busy}}) {
    Liar liar(world);
    liar.entrust();
    liar.say({.header = header});
    target.record.mourned.await(++deaths);
  }
  target.expect_unharmed_and_clean();
}

SCENARIO(FalseSenders, ThatWriteToAPeersSocketDoNotLendItTheirIdentity, a_link | root) {
  constexpr uid_t own_uid = 20001;
  Target target(world);
  ASSERT_EQ(::setresuid(own_uid, own_uid, 0), 0);
  Liar liar(world);
  const auto call = [&] {
    liar.send(liar.open(Way::call_by_socket),
              {.header = {.flags = link::flag::attested, .code = Target::repeat}});
    return 0;
  };
  const auto expect_unchanged = [&] {
    ASSERT_TRUE(liar.hear({kind::reply}));
    EXPECT_EQ(target.record.caller.load(), (Identity{::getpid(), own_uid}));
  };
  EXPECT_EQ(os::Process::fork(call).wait(), 0);
  expect_unchanged();
  ASSERT_EQ(::setresuid(0, 0, 0), 0);  // As if it had run a set-user-ID program.
  call();
  expect_unchanged();
}

}  // namespace
}  // namespace trihop::test
