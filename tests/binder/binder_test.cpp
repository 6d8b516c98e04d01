// What only the binder transport does. The object model is the conformance suite's subject.
#include <fcntl.h>
#include <linux/android/binderfs.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/mount.h>

#include <sstream>

#include "binder/device.hpp"
#include "binder/marshal.hpp"
#include "core/wire.hpp"
#include "os/file.hpp"
#include "servicemanager/console.hpp"
#include "tests/binder/driver.hpp"
#include "tests/servicemanager/captured.hpp"
#include "tests/support/scenario.hpp"

namespace trihop::test {
namespace {

using namespace binder;

Bytes flat_object(std::uint32_t type) {
  const wire::FlatObject flat{.type = type, .pointer = 1};
  const auto bytes = std::as_bytes(std::span(&flat, 1));
  return {bytes.begin(), bytes.end()};
}

Status status_in(const binder_transaction_data& reply) {
  Status status = Status::ok;
  if ((reply.flags & TF_STATUS_CODE) != 0) std::memcpy(&status, bytes_of(reply).data(), 4);
  return status;
}

bool in_the_drivers_mapping(const std::byte* pointer) {
  std::istringstream maps(os::read_file("/proc/self/maps"));
  for (std::string line; std::getline(maps, line);) {
    if (line.ends_with("/binder") &&
        address_of(pointer) - std::stoull(line, nullptr, 16) < Device::mapping_size) {
      return true;
    }
  }
  return false;
}

TEST(Streams, UnknownReturnsAreSkippedByTheirSizeAndTruncatedOnesEndTheStream) {
  constexpr std::uint32_t unknown = _IOR('r', 99, std::uint64_t);
  const std::array<std::uint32_t, 6> words{BR_NOOP, unknown, 7, 0, BR_REPLY, 0};
  std::span<const std::byte> stream = std::as_bytes(std::span(words));
  EXPECT_EQ(next_return(stream)->code, BR_NOOP);
  EXPECT_EQ(next_return(stream)->as<std::uint64_t>(), 7U);
  EXPECT_FALSE(next_return(stream));
  EXPECT_TRUE(stream.empty());
}

TEST(Streams, CommandsGrowAndKeepWhatTheDriverHasNotTaken) {
  Commands commands;
  for (std::uint32_t handle = 0; handle < 1000; ++handle) commands.add<BC_ACQUIRE>(handle);
  commands.consume(999 * 8);
  const std::array<std::uint32_t, 2> last{BC_ACQUIRE, 999};
  EXPECT_TRUE(same(commands.bytes(), std::as_bytes(std::span(last))));
}

TEST(Devices, ThatAreMissingOrNotBinderAreRefused) {
  EXPECT_STATUS(Runtime({.transport = "binder", .context = "no-such-device"}), unsupported);
  EXPECT_STATUS(Runtime({.transport = "binder", .context = "/no/such/device"}), unsupported);
  EXPECT_STATUS(Runtime({.transport = "binder", .context = "/dev/null"}), bad_value);
}

SCENARIO(Binderfs, DevicesAreFoundByNameAndByPath) {
  ASSERT_EQ(::unshare(CLONE_NEWNS), 0);
  ASSERT_EQ(::mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr), 0);
  ASSERT_EQ(::mount("binder", "/sys", "binder", 0, nullptr), 0);
  const Fd control(::open("/sys/binder-control", O_RDONLY | O_CLOEXEC));
  binderfs_device added{"added"};
  ASSERT_EQ(::ioctl(control.get(), BINDER_CTL_ADD, &added), 0);
  world.options.context = "added";
  world.serve();
  world.options.context = "/sys/added";
  EXPECT_TRUE(echoes(world.context()));
}

SCENARIO(Cost, IsThreeIoctlsPerCall) {
  Counter& ioctls = world.counter();
  tap() = [&](int fd, unsigned long command, void* argument) {
    ioctls.add();
    return real_ioctl(fd, command, argument);
  };
  world.serve(echo, 1);
  const Ref server = world.context();
  for (const std::size_t size : {0, 64, 4096, 65536}) {
    const Parcel request = pattern(size);
    Parcel reply;
    server->call(1, request, reply);
    const std::uint32_t before = ioctls.get();
    for (int call = 0; call < 50; ++call) server->call(1, request, reply);
    // The server's return to its wait may fall on either side of each reading.
    EXPECT_NEAR(ioctls.get() - before, 3 * 50, 2) << size << " bytes";
  }
}

SCENARIO(Threads, StayFewForOneCallerOnTheSameCpuAndStillGrowWhenNeeded) {
  cpu_set_t one{};
  CPU_SET(::sched_getcpu(), &one);
  ASSERT_EQ(::sched_setaffinity(0, sizeof one, &one), 0);
  Counter& entered = world.counter();
  const Peer& server = world.serve([&](Code code, Reader& request, Parcel& reply) {
    if (code == 1) return echo(code, request, reply);
    entered.add();
    entered.await(4);
  });
  const std::size_t at_first = threads_of(server.pid()).size();
  for (int call = 0; call < 200; ++call) ASSERT_TRUE(echoes(world.context()));
  EXPECT_EQ(threads_of(server.pid()).size(), at_first + 1) << "one spare";
  const Ref object = world.context();
  on_threads(4, [&](unsigned) { ask(object, 2); });
}

SCENARIO(Buffers, AreReadInPlace) {
  world.serve([](Code, Reader& request, Parcel& reply) {
    const auto bytes = request.read_bytes(request.remaining());
    EXPECT_TRUE(in_the_drivers_mapping(bytes.data()));
    reply.write_bytes(bytes);
  });
  Parcel reply;
  world.context()->call(1, pattern(4096), reply);
  EXPECT_TRUE(in_the_drivers_mapping(reply.bytes().data()));
}

SCENARIO(Buffers, OfKeptRepliesNeitherFillTheMappingNorEndWithTheRuntime) {
  world.serve();
  std::vector<Parcel> kept(48);
  for (std::uint32_t seed = 0; seed < kept.size(); ++seed) {
    world.context()->call(1, pattern(128 << 10, seed), kept[seed]);
  }
  world.close_runtime();
  for (std::uint32_t seed = 0; seed < kept.size(); ++seed) {
    EXPECT_TRUE(same(kept[seed].bytes(), pattern(128 << 10, seed).bytes()));
  }
}

SCENARIO(Deadlines, LateRepliesAreCollectedAndTheirObjectsReleased) {
  constexpr std::uint32_t late_calls = 4;  // Their replies together would fill the mapping.
  Counter& entered = world.counter();
  Counter& allowed = world.counter();
  Counter& destroyed = world.counter();
  world.serve([&](Code code, Reader& request, Parcel& reply) {
    if (code == 1) return echo(code, request, reply);
    allowed.await(entered.add());
    reply.write_object(object(echo, &destroyed));
    std::memset(reply.append(1000 << 10).data(), 0, 1000 << 10);
  });
  const Ref server = world.context();
  for (std::uint32_t done = 0; done < late_calls;) {
    Parcel reply;
    EXPECT_STATUS(server->call(2, Parcel(), reply, within(100ms)), timed_out);
    EXPECT_TRUE(echoes(server));
    while (done < entered.get()) {
      allowed.add();
      destroyed.await(++done);
    }
  }
  allowed.add(1000);  // On a busy machine, a call may reach its handler only now.
  EXPECT_TRUE(echoes(server, Parcel::max_size));
}

SCENARIO(Managers, SucceedADeadOneAtOnce) {
  for (int round = 0; round < 10; ++round) {
    Counter& ready = world.counter();
    Peer& manager = world.run([&] {
      world.runtime().set_context_object(object());
      ready.add();
      ready.await_forever(2);
    });
    ready.await();
    manager.kill();
  }
}

SCENARIO(Foreigners, SendingWhatParcelsCannotHoldGetAnError) {
  world.serve();
  Foreigner foreigner;
  EXPECT_EQ(status_in(foreigner.call(1, Bytes(Parcel::max_size + 4))), Status::too_large);
  EXPECT_EQ(status_in(foreigner.call(1, flat_object(BINDER_TYPE_WEAK_BINDER), {0})),
            Status::bad_parcel);
  const Bytes unaligned(5, std::byte{1});
  EXPECT_EQ(status_in(foreigner.call(1, unaligned)), Status::bad_parcel);
  EXPECT_EQ(status_in(foreigner.call(1, Bytes(8))), Status::ok);
}

SCENARIO(Foreigners, RegisterAndAreCalledWithLibgbindersBytes) {
  Counter& step = world.counter();
  world.run([&] {
    ServiceManager(world.runtime()).host();
    step.add();
    step.await_forever(3);
  });
  step.await();
  world.run([&] {
    // The capture shows the object as it arrived, a handle; its sender wrote a pointer.
    Bytes request = captured::bytes(captured::add_service);
    std::memcpy(&request[captured::add_service_object], &wire::object_type, 4);
    Foreigner service;
    EXPECT_TRUE(same(bytes_of(service.call(5, request, {captured::add_service_object})), Bytes(4)));
    step.add();
    const auto answer = [&](Code code, std::string_view expected, std::string_view reply) {
      const binder_transaction_data call = service.receive();
      EXPECT_EQ(call.code, code);
      EXPECT_TRUE(same(bytes_of(call), captured::bytes(expected)));
      service.reply(captured::bytes(reply));
    };
    answer(0x5f4e5446, "", captured::interface_reply);
    answer(0x5f504e47, "", captured::ping_reply);
    answer(0x5f4e5446, "", captured::interface_reply);
    answer(1, captured::hello_call, captured::hello_reply);
  });
  step.await(2);
  const servicemanager::Target target{.options = world.options, .timeout = patience()};
  EXPECT_EQ(servicemanager::list_services(target), "test: [test@1.0]\n");
  servicemanager::ping_service(target, "test");
  const std::array<std::string, 2> arguments{"s16", "hello"};
  const Parcel reply = servicemanager::call_service(target, "test", "1", arguments);
  EXPECT_TRUE(same(reply.bytes(), captured::bytes(captured::hello_reply)));
  step.add();
}

}  // namespace
}  // namespace trihop::test

int main(int argc, char** argv) { return trihop::test::run_scenarios(argc, argv); }
