// Parcels: their bytes, limits and memory, and the objects, descriptors and blobs in them.
#include <fcntl.h>
#include <sys/mman.h>

#include "core/parcel_access.hpp"
#include "tests/core/hex.hpp"
#include "tests/support/scenario.hpp"

namespace trihop::test {
namespace {

using detail::ParcelAccess;

std::string hex_of_text(std::string_view text) { return hex(parcel(std::string(text))); }

std::string text_of_hex(const std::string& bytes) {
  const Parcel parcel = from_hex(bytes);
  return Reader(parcel).read_string();
}

TEST(Parcel, WritesNumbersLittleEndianAndAlignedToFourBytes) {
  const Parcel numbers = parcel(-2, std::uint64_t{0x0102030405060708}, 1.0F, -2.0);
  EXPECT_EQ(hex(numbers), "feffffff 08070605 04030201 0000803f 00000000 000000c0");
  Reader reader(numbers);
  EXPECT_EQ(reader.read<std::int32_t>(), -2);
  EXPECT_EQ(reader.read<std::uint64_t>(), 0x0102030405060708U);
  EXPECT_EQ(reader.read<float>(), 1.0F);
  EXPECT_EQ(reader.read<double>(), -2.0);
  EXPECT_EQ(reader.remaining(), 0U);
}

TEST(Parcel, PadsWithZeroesOverOldContents) {
  Parcel reused = from_hex("ffffffff ffffffff ffffffff ffffffff");
  reused.clear();
  reused.write_bytes(std::as_bytes(std::span("a", 1)));
  reused.write_string("bc");
  EXPECT_EQ(hex(reused), "61000000 02000000 62006300 00000000");
}

TEST(Parcel, RefusesToReadPastItsEnd) {
  const Parcel four = parcel(1);
  Reader reader(four);
  EXPECT_STATUS(reader.read<std::int64_t>(), bad_parcel);
  EXPECT_STATUS(reader.read_bytes(5), bad_parcel);
  EXPECT_STATUS(reader.read_bytes(SIZE_MAX), bad_parcel);
  EXPECT_STATUS(reader.read_object(), bad_parcel);
  EXPECT_EQ(reader.read<std::int32_t>(), 1);
}

TEST(Parcel, HoldsOneMebibyteAndIsUnchangedByARefusedWrite) {
  Parcel full = pattern(Parcel::max_size - 4);
  EXPECT_STATUS(full.write(std::int64_t{1}), too_large);
  EXPECT_STATUS(full.append(SIZE_MAX), too_large);
  EXPECT_STATUS(full.write_string("x"), too_large);
  EXPECT_STATUS(full.write_object(object()), too_large);
  EXPECT_TRUE(ParcelAccess::attachments(full).empty());
  EXPECT_TRUE(same(full.bytes(), pattern(Parcel::max_size - 4).bytes()));
  full.write(1);
  EXPECT_STATUS(full.append(1), too_large);
}

TEST(Parcel, LimitsObjectsAndDescriptors) {
  Parcel crowded;
  for (std::size_t count = 0; count < Parcel::max_fds; ++count) crowded.write_fd(STDERR_FILENO);
  EXPECT_STATUS(crowded.write_fd(STDERR_FILENO), too_large);
  const Ref one = object();
  for (auto count = Parcel::max_fds; count < Parcel::max_objects; ++count)
    crowded.write_object(one);
  EXPECT_STATUS(crowded.write_object(one), too_large);
  EXPECT_STATUS(crowded.write_object(nullptr), ok);
}

TEST(Parcel, KeepsItsMemoryWhenCleared) {
  Parcel reused = pattern(5000);
  const std::byte* memory = reused.bytes().data();
  reused.clear();
  EXPECT_EQ(reused.append(5000).data(), memory);
}

TEST(Parcel, MovesBetweenAllSizes) {
  for (const std::size_t from : {0, 512, 516}) {
    for (const std::size_t onto : {0, 512, 2000}) {
      Parcel source = pattern(from, 1);
      Parcel target = pattern(onto, 2);
      target = std::move(source);
      source = pattern(600, 3);
      EXPECT_TRUE(same(target.bytes(), pattern(from, 1).bytes())) << from << " onto " << onto;
    }
  }
}

struct Library final : detail::Lender {
  void take_back(const std::byte* data) noexcept override { returned.push_back(data); }
  std::vector<const std::byte*> returned;
};

TEST(Parcel, ReturnsBorrowedBytesOnceAndNeverWritesThem) {
  const Parcel book = from_hex("01000000 02000000");
  Library library;
  Parcel first;
  ParcelAccess::borrow(first, book.bytes().first(4), library);
  Parcel second = std::move(first);
  EXPECT_EQ(second.bytes().data(), book.bytes().data());
  EXPECT_TRUE(library.returned.empty());
  second.write(3);
  EXPECT_EQ(hex(second), "01000000 03000000");
  EXPECT_EQ(hex(book), "01000000 02000000");
  ParcelAccess::borrow(second, book.bytes().first(0), library);
  second = Parcel();
  second.clear();
  EXPECT_EQ(library.returned, std::vector(2, book.bytes().data()));
}

TEST(Text, TravelsAsUtf16WithATerminator) {
  EXPECT_EQ(hex_of_text(""), "00000000 00000000");
  EXPECT_EQ(hex_of_text("hello"), "05000000 68006500 6c006c00 6f000000");
  EXPECT_EQ(hex_of_text("é€🍵"), "04000000 e900ac20 3cd875df 00000000");
  EXPECT_EQ(text_of_hex("04000000 e900ac20 3cd875df 00000000"), "é€🍵");
  EXPECT_EQ(text_of_hex("02000000 00006100 00000000"), std::string("\0a", 2));
}

TEST(Text, ThatIsNotUtf8IsRefused) {
  for (const char* text : {"\x80", "\xc3", "\xc3(", "\xc0\xaf", "\xe0\x80\xaf", "\xed\xa0\x80",
                           "\xf4\x90\x80\x80", "\xf8\x88\x80\x80\x80", "\xff"}) {
    EXPECT_STATUS(hex_of_text(text), bad_value);
  }
}

TEST(Text, WithALoneSurrogateGetsAReplacement) {
  EXPECT_EQ(text_of_hex("03000000 75df6100 3cd80000"), "\ufffda\ufffd");
}

TEST(Text, WithAFalseLengthIsRefused) {
  for (const char* bytes : {"ffffffff", "feffffff 00000000", "ffffff7f 00000000",
                            "02000000 61006200", "01000000 61006200"}) {
    EXPECT_STATUS(text_of_hex(bytes), bad_parcel) << bytes;
  }
  const Parcel null = from_hex("ffffffff");
  EXPECT_FALSE(Reader(null).read_nullable_string());
}

TEST(Token, AcceptsAndroidsThreeHeadersAndOnlyItsOwnName) {
  const auto status = [](const std::string& header, std::string_view name) {
    const Parcel token = from_hex("00004000 ffffffff " + header + " 01000000 61000000");
    return status_of([&] { Reader(token).expect_interface(name); });
  };
  for (const char* header : {"54535953", "52444e56", "4e4b4e55"}) {
    EXPECT_EQ(status(header, "a"), Status::ok);
  }
  EXPECT_EQ(status("00000000", "a"), Status::wrong_interface);
  for (const char* name : {"", "b", "aa"}) {
    EXPECT_EQ(status("54535953", name), Status::wrong_interface);
  }
}

TEST(Token, ComparesWholeUnitsAndLongNames) {
  for (const std::string& name : {std::string(300, 'a'), std::string("š")}) {
    Parcel token;
    token.write_interface(name);
    EXPECT_STATUS(Reader(token).expect_interface(name), ok);
    EXPECT_STATUS(Reader(token).expect_interface("a"), wrong_interface);  // The low byte of š.
  }
}

TEST(Attachments, LiveAsLongAsTheParcelHoldsThem) {
  Counter destroyed;
  Parcel holder = parcel(object(echo, &destroyed));
  EXPECT_EQ(Reader(holder).read_object(), Reader(holder).read_object());
  EXPECT_EQ(destroyed.get(), 0U);
  holder.clear();
  EXPECT_EQ(destroyed.get(), 1U);
}

TEST(Attachments, CannotBeMadeFromBytesOrMistakenForEachOther) {
  const Parcel handle = from_hex("852a6873 00000000 01000000 00000000 00000000 00000000 0c000000");
  EXPECT_STATUS(Reader(handle).read_object(), bad_parcel);
  const Parcel number = from_hex("852a6466 00000000 02000000 00000000 00000000 00000000");
  EXPECT_STATUS(Reader(number).read_fd(), bad_parcel);

  const Parcel with_object = parcel(object());
  EXPECT_STATUS(Reader(with_object).read_fd(), bad_parcel);
  Parcel with_fd;
  with_fd.write_fd(STDERR_FILENO);
  with_fd.write(0);
  EXPECT_STATUS(Reader(with_fd).read_object(), bad_parcel);
}

TEST(Attachments, MustLieInsideTheParcelInOrderAndApart) {
  Parcel received = pattern(64);
  for (const std::size_t offset :
       {std::size_t{2}, std::size_t{44}, std::size_t{68}, SIZE_MAX - 3}) {
    EXPECT_STATUS(ParcelAccess::attach(received, offset, object()), bad_parcel) << offset;
  }
  ParcelAccess::attach(received, 8, object());
  for (const std::size_t offset : {0, 8, 28}) {
    EXPECT_STATUS(ParcelAccess::attach(received, offset, object()), bad_parcel) << offset;
  }
  EXPECT_STATUS(ParcelAccess::attach(received, 40, object()), ok);
}

Blob through_a_parcel(const Blob& blob) {
  const Parcel carrier = parcel(blob);
  Reader reader(carrier);
  return Blob::read_from(reader);
}

TEST(Blob, SharesItsMemoryUntilItIsFrozen) {
  Blob made(5000);
  Blob received = through_a_parcel(made);
  EXPECT_EQ(received.bytes()[4999], std::byte{0});
  made.writable_bytes()[4999] = std::byte{7};
  EXPECT_EQ(received.bytes()[4999], std::byte{7});
  EXPECT_STATUS(received.writable_bytes(), illegal_state);
  EXPECT_NE(status_of([&] { received.freeze(); }), Status::ok);
  EXPECT_FALSE(received.frozen());

  made.freeze();
  EXPECT_TRUE(received.frozen());
  EXPECT_STATUS(made.writable_bytes(), illegal_state);
  EXPECT_EQ(made.bytes()[4999], std::byte{7});
}

TEST(Blob, MayBeEmpty) {
  const Blob received = through_a_parcel(Blob(0));
  EXPECT_TRUE(received.bytes().empty());
  EXPECT_TRUE(received.frozen());
}

TEST(Blob, GivesAReceiverNoWayToWrite) {
  const Blob made(4096);
  const Parcel carrier = parcel(made);
  Reader reader(carrier);
  reader.read<std::uint64_t>();
  const Fd memory = reader.read_fd();
  EXPECT_EQ(::write(memory.get(), "x", 1), -1);
  EXPECT_EQ(::ftruncate(memory.get(), 0), -1);
  EXPECT_EQ(::mmap(nullptr, 4096, PROT_WRITE, MAP_SHARED, memory.get(), 0), MAP_FAILED);
}

TEST(Blob, IsRefusedIfItCouldShrinkOrLiesAboutItsSize) {
  const auto status = [](const Fd& memory, std::uint64_t size) {
    Parcel carrier = parcel(size);
    carrier.write_fd(memory.get());
    Reader reader(carrier);
    return status_of([&] { Blob::read_from(reader); });
  };
  const Fd unsealed(::memfd_create("unsealed", MFD_CLOEXEC));
  ASSERT_EQ(::ftruncate(unsealed.get(), 4096), 0);
  EXPECT_EQ(status(unsealed, 4096), Status::bad_parcel);
  EXPECT_EQ(status(os::Pipe().read_end, 4096), Status::bad_parcel);
  EXPECT_EQ(status(os::sealed_memory("short", 4096), 8192), Status::bad_parcel);

  const Fd holey = os::sealed_memory("holey", 8192);
  const Fd whole = os::sealed_memory("whole", 8192);
  ASSERT_EQ(::fallocate(holey.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, 8192), 0);
  ASSERT_EQ(::fallocate(whole.get(), 0, 0, 8192), 0);
  EXPECT_EQ(status(whole, 8192), Status::bad_parcel) << "its sender could still punch a hole";
  for (const Fd* each : {&holey, &whole}) ::fcntl(each->get(), F_ADD_SEALS, F_SEAL_WRITE);
  EXPECT_EQ(status(holey, 8192), Status::bad_parcel);
  EXPECT_EQ(status(whole, 8192), Status::ok);
}

}  // namespace
}  // namespace trihop::test
