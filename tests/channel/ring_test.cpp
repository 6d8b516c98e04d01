// The ring and the slot, and the memory under them.
#include "channel/memory/ring.hpp"

#include <gtest/gtest.h>
#include <sys/stat.h>

#include <thread>

#include "channel/memory/slot.hpp"
#include "tests/channel/numbered.hpp"

namespace trihop::channel {
namespace {

/// Both ends of a `Ring` or a `Slot`, each in a mapping of its own.
template <class End>
struct Ends : testing::Test {
  using Shared = End::Shared;

  [[nodiscard]] std::size_t backed() const {
    struct stat file{};
    ::fstat(memory.front().get(), &file);
    return file.st_blocks * 512;
  }

  std::vector<Fd> memory;
  Reactor reactor;
  std::shared_ptr<Region> opened = Region::open<Shared>(memory);
  std::shared_ptr<Region> accepted = Region::accept<Shared>(memory.front(), reactor);
  Shared& shared = opened->as<Shared>();
  End writer{*opened, shared};
  End reader{*accepted, accepted->as<Shared>()};
};
using RingTest = Ends<Ring>;
using SlotTest = Ends<Slot>;

void expect_next(Ring& ring, const Numbered& sent) {
  Header header{};
  while (!ring.look()) std::this_thread::yield();
  ASSERT_TRUE(ring.peek(header));
  std::vector<std::byte> body(header.size);
  ring.take(body);
  ring.publish();
  EXPECT_EQ(header.serial, sent.message.header.serial);
  EXPECT_TRUE(body == sent.bytes) << header.serial;
}

void expect_next(Slot& slot, const Numbered& sent) {
  const Header* header = slot.peek();
  ASSERT_NE(header, nullptr);
  std::vector<std::byte> body(header->size);
  slot.take({body, {}});
  EXPECT_TRUE(body == sent.bytes) << sent.message.header.serial;
}

TEST_F(RingTest, KeepsOrderAndBytesWhileItWidensAndIsTrimmed) {
  constexpr std::uint32_t count = 5000;
  const std::jthread writing([&] {
    for (std::uint32_t number = 0; number < count; ++number) {
      const Numbered next(number);
      while (!writer.has_room(next.bytes.size())) {
        if (number > count / 8) writer.widen();
        std::this_thread::yield();
      }
      writer.write(next.message, os::never);
    }
  });
  accepted->all_read = [&] { return shared.read == shared.written; };
  for (std::uint32_t number = 0; number < count; ++number) {
    expect_next(reader, Numbered(number));
    accepted->trim();
  }
  EXPECT_FALSE(reader.look());
}

// ThreadSanitizer can follow the two ends only if they use one mapping.
TEST_F(RingTest, OrdersTheWritersStoresBeforeTheReadersLoads) {
  constexpr std::uint32_t count = 2000;
  Ring beside(*opened, shared);
  const std::jthread writing([&] {
    for (std::uint32_t number = 0; number < count; ++number) {
      while (!writer.has_room(64)) std::this_thread::yield();
      writer.write(Numbered(number, 64).message, os::never);
    }
  });
  for (std::uint32_t number = 0; number < count; ++number) expect_next(beside, {number, 64});
}

TEST_F(RingTest, KeepsToOnePageUntilItIsWidened) {
  const Numbered message(1, 80);
  for (int count = 0; count < 1000; ++count) {
    ASSERT_TRUE(writer.has_room(80));
    writer.write(message.message, os::never);
    expect_next(reader, message);
  }
  EXPECT_EQ(backed(), ::getpagesize());
}

TEST_F(RingTest, IsFullAfterOneWindowAndHasRoomOnceRead) {
  while (writer.widen()) {
  }
  const Numbered message(1, 80);
  std::size_t count = 0;
  for (; writer.has_room(80); ++count) writer.write(message.message, os::never);
  EXPECT_EQ(count, Ring::window / 128);
  for (; reader.look(); --count) expect_next(reader, message);
  EXPECT_EQ(count, 0);
  EXPECT_TRUE(writer.has_room(max_body));
}

TEST_F(RingTest, TakesAMessageAtEveryDistanceFromTheWindowsEnd) {
  while (writer.widen()) {
  }
  for (std::size_t left = 16; left <= 128; left += 16) {
    const std::size_t filling = Ring::window - left - sizeof(Ring::Advance) - sizeof(Header);
    for (const Numbered& next : {Numbered(1, filling), Numbered(2, 96)}) {
      ASSERT_TRUE(writer.has_room(next.bytes.size()));
      writer.write(next.message, os::never);
      expect_next(reader, next);
    }
  }
}

TEST_F(RingTest, RefusesFalsePositionsAndSizes) {
  shared.written = Ring::window + 32;
  EXPECT_THROW(reader.look(), Violation);
  shared.written = 64;
  EXPECT_TRUE(reader.look());
  for (const Ring::Advance advance : {0, 8, 128}) {
    std::memcpy(shared.records, &advance, sizeof advance);
    EXPECT_THROW(reader.take({}), Violation) << advance;
  }
  for (const std::size_t size : {max_body + 4, std::size_t{6}}) {
    Header header{.size = static_cast<std::uint32_t>(size)};
    std::memcpy(shared.records + sizeof(Ring::Advance), &header, sizeof header);
    EXPECT_THROW(reader.peek(header), Violation) << size;
  }
  writer.write(Numbered(1, Ring::window).message, os::never);
  shared.read = Ring::window + 32;
  EXPECT_THROW(writer.has_room(0), Violation);
}

TEST_F(SlotTest, CarriesEverySmallSizeInTurnsAndRefusesASkippedOne) {
  for (std::uint32_t number = 0; number < 100; ++number) {
    Slot& from = number % 2 == 0 ? writer : reader;
    Slot& to = number % 2 == 0 ? reader : writer;
    const Numbered sent(number, 4 * number);
    EXPECT_FALSE(to.readable());
    from.write(sent.message, os::never);
    EXPECT_FALSE(from.readable());
    ASSERT_TRUE(to.readable());
    expect_next(to, sent);
  }
  shared.turn += 2;
  EXPECT_THROW(writer.peek(), Violation);
}

TEST_F(SlotTest, GivesBackTheMemoryOfALargeMessageOnlyOnceItIsRead) {
  const auto trim = [&] {
    return accepted->trim() || accepted->trim();
  };  // The first notes the need.
  for (std::uint32_t number = 0; number < 3; ++number) {
    const Numbered large(number, max_body);
    writer.write(large.message, os::never);
    trim();
    expect_next(reader, large);
    reader.write(large.message, os::never);
    EXPECT_FALSE(trim());
    expect_next(writer, large);
    EXPECT_GT(backed(), max_body);
    EXPECT_TRUE(trim());
    EXPECT_LE(backed(), std::max<std::size_t>(kept_bytes, ::getpagesize()));
  }
}

TEST_F(SlotTest, DoesNotWaitPastItsDeadlineForAnEndThatStopsWhileItTrims) {
  const Numbered large(1, max_body);
  reader.write(large.message, os::never);
  expect_next(writer, large);
  accepted->all_read = [&] {
    EXPECT_THROW(writer.write(large.message, os::at_once), Error);
    return true;
  };
  EXPECT_TRUE(accepted->trim() || accepted->trim());
  EXPECT_FALSE(reader.readable());
}

}  // namespace
}  // namespace trihop::channel
