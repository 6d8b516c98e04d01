// Talking to Android's libraries, and on Android's kernels.
#include <sys/resource.h>

#include "core/wire.hpp"
#include "tests/binder/driver.hpp"
#include "tests/core/hex.hpp"
#include "tests/support/marked.hpp"
#include "tests/support/scenario.hpp"

namespace trihop::test {
namespace {

/// Starts a foreign context manager that runs `body`, and then stays until the test is over.
class ForeignManager {
 public:
  ForeignManager(World& world, const std::function<void(Foreigner&)>& body,
                 std::uint32_t flags = FLAT_BINDER_FLAG_ACCEPTS_FDS)
      : step_(world.counter()) {
    world.run([&] {
      Foreigner manager;
      manager.become_manager(flags);
      step_.add();
      body(manager);
      step_.await_forever(2);
    });
    step_.await();
  }
  ~ForeignManager() { step_.add(); }
  ForeignManager(const ForeignManager&) = delete;
  ForeignManager& operator=(const ForeignManager&) = delete;

 private:
  Counter& step_;
};

void expect_error(const std::function<void()>& action, Status status, std::string_view text) {
  try {
    action();
    ADD_FAILURE() << "no error about " << text;
  } catch (const Error& error) {
    EXPECT_EQ(error.status(), status) << error.what();
    EXPECT_TRUE(std::string_view(error.what()).contains(text)) << error.what();
  }
}

/// The header word, and the words after an unmarked, a VINTF and a null object, as libbinder writes
/// them: that of Android 12, and that of Android 16 with each of its header words.
struct Observed {
  const char* dialect;
  const char* words;
};
constexpr std::array<Observed, 5> observed{{{"16", "54535953 0c000000 3f000000 00000000"},
                                            {"16-host", "4e4b4e55 0c000000 3f000000 00000000"},
                                            {"16-vendor", "52444e56 03000000 3f000000 00000000"},
                                            {"16-recovery", "4f434552 0c000000 3f000000 00000000"},
                                            {"12", "54535953 0100000c 0100003f 01000000"}}};

SCENARIO(Dialects, AreWrittenAsLibbinderWritesThem) {
  // Data that looks like a null object must stay as it is.
  const Parcel lookalike = parcel(Ref());
  const ForeignManager manager(world, [&](Foreigner& self) {
    for (const Observed& each : observed) {
      const auto bytes = binder::bytes_of(self.receive());
      Parcel words;
      for (const std::size_t at : {8, 48, 76, 104}) words.write_bytes(bytes.subspan(at, 4));
      EXPECT_EQ(hex(words), each.words) << each.dialect;
      EXPECT_TRUE(same(bytes.subspan(108), lookalike.bytes())) << each.dialect;
      self.reply({});
    }
  });
  Parcel request;
  request.write_interface("t.I");
  for (const Ref& each : {object(), Ref(std::make_shared<Marked>(Stability::vintf)), Ref()}) {
    request.write_object(each);
  }
  request.write_bytes(lookalike.bytes());
  for (const Observed& each : observed) {
    world.options.dialect = AndroidDialect::parse(each.dialect);
    Parcel reply;
    world.context()->call(1, request, reply);
    world.close_runtime();
  }
}

SCENARIO(SensitiveCalls, AskTheDriverToClearItsBuffers) {
  const ForeignManager manager(world, [](Foreigner& self) {
    for (const std::uint32_t flag : {0U, unsigned{TF_CLEAR_BUF}}) {
      EXPECT_EQ(self.receive().flags & TF_CLEAR_BUF, flag);
      self.reply(Bytes(4096), flag);
    }
  });
  Parcel request;
  Parcel reply;
  world.context()->call(1, request, reply);
  EXPECT_FALSE(reply.sensitive());
  request.mark_sensitive();
  world.context()->call(1, request, reply);
  EXPECT_TRUE(reply.sensitive());
  EXPECT_EQ(reply.size(), 4096U);
}

SCENARIO(Failures, OfACallThatCanNeverFitComeWithoutAWait) {
  const ForeignManager manager(world, [](Foreigner& self) {
    EXPECT_EQ(self.receive().code, wire::ping_code);
    self.reply({});
  });
  const Ref target = world.context();
  expect_error([&] { target->post(1, pattern(600 << 10)); }, Status::too_large, "at most 520192");
  expect_error([&] { echoes(target, Parcel::max_size); }, Status::too_large, "at most 1040384");
  target->post(1, pattern(520192));
  expect_error([&] { target->post(1, pattern(64), within(10ms)); }, Status::busy, "no room");
}

SCENARIO(Failures, OfALiveObjectAreNoDeath) {
  const ForeignManager manager(
      world,
      [](Foreigner& self) {
        self.receive();
        const Parcel status = parcel(Status::dead_object);
        self.reply({status.bytes().begin(), status.bytes().end()}, TF_STATUS_CODE);
      },
      0);
  const Ref target = world.context();
  expect_error([&] { ask(target, 1, Fd::duplicate(STDERR_FILENO)); }, Status::permission_denied,
               "perhaps the object takes no descriptors");
  expect_error([&] { ask(target, 1); }, Status::failed, "is alive");
}

SCENARIO(Failures, ForWantOfSecurityContextsSaySo) {
  const ForeignManager manager(world, [](Foreigner&) {}, FLAT_BINDER_FLAG_TXN_SECURITY_CTX);
  expect_error([&] { world.context()->post(1, Parcel()); }, Status::unsupported,
               "perhaps the object asks for its callers' security contexts");
}

SCENARIO(Managers, AreCheckedForTheRequiredUid) {
  world.serve();
  world.options.context_uid = ::geteuid();
  EXPECT_TRUE(echoes(world.context()));
  world.close_runtime();
  world.options.context_uid = 12345;
  expect_error([&] { world.context(); }, Status::permission_denied, "uid 12345 is required");
}

SCENARIO(Deadlines, DoNotChangeTheNiceValueThatACallPassesOn) {
  world.serve([](Code, Reader&, Parcel& reply) { reply.write(::getpriority(PRIO_PROCESS, 0)); });
  const Ref server = world.context();
  for (int round = 0; round < 2; ++round) {
    for (int nice = 19; nice >= 0; --nice) {
      ASSERT_EQ(::setpriority(PRIO_PROCESS, 0, nice), 0);
      Parcel reply;
      server->call(1, Parcel(), reply, within(patience()));
      EXPECT_EQ(Reader(reply).read<std::int32_t>(), nice);
    }
  }
  EXPECT_LE(threads_of(::getpid()).size(), 18U);
}

// The next two give the real driver a trait of the Rust one.

SCENARIO(Drivers, ThatGiveNoReasonStillLetASenderWaitForRoom) {
  Counter& refused = world.counter();
  world.serve([&](Code, Reader&, Parcel&) { refused.await(); });
  tap() = [&](int fd, unsigned long command, void* argument) {
    if (command != BINDER_GET_EXTENDED_ERROR) return real_ioctl(fd, command, argument);
    refused.add();
    return 0;
  };
  for (int call = 0; call < 8; ++call) {
    world.context()->post(1, pattern(400 << 10), within(patience()));
  }
  EXPECT_GT(refused.get(), 0U);
}

SCENARIO(Drivers, ThatWakeOnlyThoseAlreadyAsleepStillLetARuntimeEnd) {
  // The thread misses the first wake-up, and then goes to sleep.
  Counter& step = world.counter();
  tap() = [&](int fd, unsigned long command, void* argument) {
    if (command != BINDER_WRITE_READ) return real_ioctl(fd, command, argument);
    binder_write_read nothing{};
    real_ioctl(fd, command, &nothing);
    step.add();
    step.await(2);
    linger();
    real_ioctl(fd, command, &nothing);  // Any request makes the C driver forget a wake-up.
    return real_ioctl(fd, command, argument);
  };
  world.options.max_threads = 1;
  world.set_context(object());
  step.await();
  step.add();
  world.close_runtime();
  EXPECT_EQ(step.get(), 2U) << "the thread slept once, and was woken for good";
}

}  // namespace
}  // namespace trihop::test
