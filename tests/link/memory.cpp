// Peers that misuse the shared memory of a lane or a stream.
#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/timerfd.h>

#include <random>

#include "channel/memory/slot.hpp"
#include "tests/link/liar.hpp"

namespace trihop::test {
namespace {

constexpr std::array memory_ways{Way::lane, Way::stream};

/// The liar's own view of a line's memory.
class View {
 public:
  View(const World& world, const Liar::Line& line)
      : mapping_(os::sealed_size(line.memory.get()).value(), PROT_READ | PROT_WRITE, MAP_SHARED,
                 line.memory.get()),
        way_(line.way),
        has_ends_(line.way == Way::stream || family_of(world) == link::Family::shm) {}

  [[nodiscard]] std::byte* bytes() const { return mapping_.data(); }
  [[nodiscard]] channel::Presence* ends() const {
    return reinterpret_cast<channel::Presence*>(bytes() + channel::line_pair);
  }
  [[nodiscard]] channel::Ring::Shared& ring() const { return after_ends<channel::Ring::Shared>(); }
  /// Where the first message goes.
  [[nodiscard]] std::byte* first() const {
    return way_ == Way::lane ? after_ends<channel::Slot::Shared>().message
                             : ring().records + sizeof(channel::Ring::Advance);
  }
  [[nodiscard]] volatile Header& header() const { return *reinterpret_cast<Header*>(first()); }

 private:
  template <class Shared>
  [[nodiscard]] Shared& after_ends() const {
    return *reinterpret_cast<Shared*>(ends() + (has_ends_ ? 2 : 0));
  }

  os::Mapping mapping_;
  Way way_;
  bool has_ends_;
};

/// The liar's own end of a lane objects to what it finds there as much as the server's does.
void regardless(const std::function<void()>& action) { status_of(action); }

SCENARIO(Memory, CannotBeShrunkAndHolesInItHarmNobody, shared_memory) {
  Target target(world);
  for (const Way way : memory_ways) {
    Liar liar(world);
    Liar::Line& line = liar.open(way);
    const std::uint32_t handled = target.record.handled.get();
    liar.send(line, {.data_size = 400000});
    target.record.handled.await(handled + 1);
    ASSERT_TRUE(is_one_way(way) || liar.receive(line));
    EXPECT_EQ(::ftruncate(line.memory.get(), 0), -1);
    regardless([&] { liar.send(line, {.header = {.code = 0xbad}, .data_size = 400000}); });
    ASSERT_EQ(::fallocate(line.memory.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0,
                          channel::max_message),
              0);
    target.expect_unharmed();
  }
  target.expect_unharmed_and_clean();
}

SCENARIO(Memory, ThatCouldShrinkOrIsTooSmallIsRefused, shared_memory) {
  Target target(world);
  for (int lie = 0; lie < 6; ++lie) {
    const Way way = memory_ways.at(lie / 3);
    const bool small = lie % 3 == 2;
    const Fd memory(::memfd_create("lie", MFD_CLOEXEC | MFD_ALLOW_SEALING));
    Liar liar(world);
    liar.open(way, [&](std::vector<Fd>& fds) {
      Fd& honest = way == Way::lane ? fds.front() : fds.back();
      const auto size = static_cast<off_t>(small ? 4096 : os::sealed_size(honest.get()).value());
      ASSERT_EQ(::ftruncate(memory.get(), size), 0);
      if (lie % 3 != 0) ::fcntl(memory.get(), F_ADD_SEALS, small ? F_SEAL_SHRINK : F_SEAL_GROW);
      honest = Fd::duplicate(memory.get());
    });
    EXPECT_EQ(::ftruncate(memory.get(), 0) == 0, !small);
    EXPECT_TRUE(liar.expelled()) << "lie " << lie;
  }
  target.expect_unharmed_and_clean();
}

SCENARIO(Memory, WithAFalseSizeOrPositionEndsTheConnection, shared_memory) {
  Target target(world);
  const auto expect_expelled = [&](Way way, const std::function<void(const View&)>& forge) {
    Liar liar(world);
    Liar::Line& line = liar.open(way);
    target.peer.freeze();
    liar.send(line, {});
    forge(View(world, line));
    target.peer.thaw();
    EXPECT_TRUE(liar.expelled());
  };
  for (const std::uint32_t size : {2U, std::uint32_t{channel::max_body + 4}, 1U << 31, ~3U}) {
    for (const Way way : memory_ways) {
      expect_expelled(way, [&](const View& view) { view.header().size = size; });
    }
  }
  for (const std::uint64_t position : {std::uint64_t{16}, channel::Ring::window + 32, ~0UL}) {
    expect_expelled(Way::stream, [&](const View& view) { view.ring().written = position; });
    expect_expelled(Way::stream, [&](const View& view) {
      std::memcpy(view.ring().records, &position, sizeof position);
    });
  }
  EXPECT_EQ(target.record.handled.get(), 0U);
  target.expect_unharmed_and_clean();
}

SCENARIO(Memory, ThatIsScribbledOnHarmsNobodyElse, shared_memory) {
  Target target(world);
  std::mt19937 random(setting("TRIHOP_TEST_SEED", 1));
  unsigned expulsions = 0;
  for (int round = 0; round < 40; ++round) {
    Liar liar(world);
    Liar::Line& line = liar.open(memory_ways.at(round % 2));
    const std::uint32_t handled = target.record.handled.get();
    liar.send(line, {.data_size = 64});
    target.record.handled.await(handled + 1);
    if (line.lane) liar.receive(line);

    // The positions, the states and the first messages all lie in the first kilobyte.
    const View view(world, line);
    for (int step = 0; step < 8; ++step) {
      for (unsigned count = 1U << random() % 7; count > 0; --count) {
        const std::uint32_t word = random() >> random() % 32;
        std::memcpy(view.bytes() + 4 * (random() % 256), &word, sizeof word);
      }
      regardless([&] { liar.send(line, {.data_size = 64}); });
    }
    world.context()->ping();
    expulsions += liar.expelled(within(1ms));
  }
  EXPECT_GT(expulsions, 0U);
  target.expect_unharmed_and_clean();
}

SCENARIO(Memory, ThatIsRewrittenDoesNotChangeUnderAHandler, shared_memory | no_thread_sanitizer) {
  constexpr std::uint32_t size = 2048;
  Target target(world);
  for (const Way way : memory_ways) {
    Liar liar(world);
    Liar::Line& line = liar.open(way);
    const View view(world, line);
    constexpr std::size_t stride = sizeof(channel::Ring::Advance) + sizeof(Header) + size;
    const std::jthread rewriter([&](const std::stop_token& stop) {
      for (int value = 0; !stop.stop_requested(); ++value) {
        for (std::size_t at = 0; at < 20; ++at) {
          std::memset(view.first() + at * stride + sizeof(Header), value, size);
        }
        std::this_thread::sleep_for(20us);
      }
    });
    const std::uint32_t handled = target.record.handled.get();
    for (int call = 0; call < 20; ++call) {
      liar.send(line, {.header = {.code = Target::reread}, .data_size = size});
      ASSERT_TRUE(is_one_way(way) || liar.receive(line));
    }
    target.record.handled.await(handled + 20);
  }
  target.expect_unharmed_and_clean();
}

SCENARIO(Memory, WhoseHeaderChangesWhileItIsReadIsSafe, shared_memory | no_thread_sanitizer) {
  Target target(world);
  for (int round = 0; round < 10; ++round) {
    Liar liar(world);
    Liar::Line& line = liar.open(Way::lane);
    const View view(world, line);
    const std::jthread rewriter([&](const std::stop_token& stop) {
      volatile Header& header = view.header();
      while (!stop.stop_requested()) {
        header.size = round % 2 == 0 ? 1U << 30 : channel::max_body;
        for (int honest = 0; honest < 4; ++honest) header.size = 64;
      }
    });
    regardless([&] {
      for (int call = 0; call < 20 && (call == 0 || liar.receive(line)); ++call) {
        liar.send(line, {.data_size = 64});
      }
    });
  }
  target.expect_unharmed_and_clean();
}

SCENARIO(Memory, ThatHidesASleeperDoesNotKeepItsThread, shared_memory) {
  Target target(world);
  {
    Liar liar(world);
    for (int lane = 0; lane < 4; ++lane) {  // More than the server has threads.
      Liar::Line& line = liar.open(Way::lane);
      liar.send(line, {});
      ASSERT_TRUE(liar.receive(line));
      linger();
      if (family_of(world) == link::Family::shm) View(world, line).ends()[1].state = 0;  // Awake.
    }
    target.expect_unharmed();
  }
  target.expect_unharmed_and_clean();
}

SCENARIO(Bells, ThatTheirMakerEmptiesOrFillsHoldNoThread, shared_memory) {
  Target target(world);
  for (const eventfd_t count : {eventfd_t{0}, ~eventfd_t{1}}) {
    Liar liar(world);
    for (std::uint32_t lane = 0; lane < 3; ++lane) {
      Liar::Line& line = liar.open(Way::lane, [&](std::vector<Fd>& fds) {
        if (family_of(world) != link::Family::shm) return;
        fds.at(1) = Fd(::eventfd(0, EFD_CLOEXEC));  // The liar's, which the server rings.
        ::eventfd_write(fds.at(1).get(), count);
      });
      if (family_of(world) == link::Family::shm) View(world, line).ends()[0].state = 1;  // Asleep.
      liar.send(line, {});
      ASSERT_TRUE(liar.receive(line));
    }
    target.expect_unharmed();
  }
  target.expect_unharmed_and_clean();
}

SCENARIO(Bells, ThatNeverRingKeepNothingAlive, shared_memory) {
  Target target(world);
  {
    Liar liar(world);
    liar.obtain(Target::make);
    for (int lane = 0; lane < 4; ++lane) {
      liar.open(Way::lane,
                [](auto& fds) { fds.back() = Fd(::timerfd_create(CLOCK_MONOTONIC, 0)); });
    }
  }
  target.record.destroyed.await();
  target.expect_unharmed_and_clean();
}

}  // namespace
}  // namespace trihop::test
