// Dialects' names, stability words, and what parcels do for AIDL's annotations.
#include "core/parcel_access.hpp"
#include "core/wire.hpp"
#include "tests/support/scenario.hpp"

namespace trihop::test {
namespace {

TEST(Dialects, AreReadAndNamed) {
  using enum AndroidDialect::Release;
  using enum AndroidDialect::Build;
  EXPECT_EQ(AndroidDialect::parse("16"), AndroidDialect{});
  EXPECT_EQ(AndroidDialect::parse("12L-system"), AndroidDialect{android12});
  EXPECT_EQ(AndroidDialect::parse("15-qpr2-vendor"), (AndroidDialect{android15_qpr2, vendor}));
  for (const char* name : {"11", "12-recovery", "13", "14", "15", "15-qpr1-host", "16-vendor"}) {
    EXPECT_EQ(AndroidDialect::parse(name).name(), name);
  }
  for (const char* name : {"", "10", "17", "-vendor", "16-", "15-qpr3", "16-host-vendor", "16 "}) {
    EXPECT_STATUS(AndroidDialect::parse(name), bad_value) << name;
  }
}

TEST(Stabilities, AreReadInBothFormsAndUnknownOnesAreNot) {
  EXPECT_EQ(wire::stability_in(0x3f), Stability::vintf);
  EXPECT_EQ(wire::stability_in(0x0c000001), Stability::system);
  for (const wire::StabilityWord word : {0U, 1U, 0x10cU, 0xffffffffU}) {
    EXPECT_EQ(wire::stability_in(word), Stability::unmarked) << word;
  }
}

TEST(SensitiveParcels, LeaveNothingInTheirMemory) {
  const auto zeroed = [](std::span<const std::byte> bytes) {
    return std::ranges::count(bytes, std::byte{0}) == std::ssize(bytes);
  };
  Parcel secret = pattern(64);
  secret.mark_sensitive();
  const auto before_moving = secret.bytes();
  Parcel moved = std::move(secret);
  EXPECT_TRUE(zeroed(before_moving));
  EXPECT_TRUE(same(moved.bytes(), pattern(64).bytes()));

  const auto before_growing = moved.bytes();
  moved.write_bytes(pattern(4096).bytes());
  const auto grown = moved.bytes();
  moved.clear();
  EXPECT_TRUE(zeroed(before_growing) && zeroed(grown));
  EXPECT_FALSE(moved.sensitive());
}

TEST(PartsOfParcels, AreCopiedWithTheirObjectsAndDescriptors) {
  const Ref inside = object();
  Parcel source = parcel(object(), inside, Ref());
  source.write_fd(STDERR_FILENO);
  source.write_object(object());

  Reader reader(source);
  reader.read_object();
  Parcel copy = parcel(7);
  copy.write_from(reader, 28 + 28 + 24);
  EXPECT_EQ(reader.remaining(), 28U);
  EXPECT_EQ(detail::ParcelAccess::attachments(copy).size(), 2U);
  EXPECT_TRUE(std::ranges::equal(detail::ParcelAccess::null_offsets(copy), std::array{32U}));
  Reader copied(copy);
  EXPECT_EQ(copied.read<std::int32_t>(), 7);
  EXPECT_EQ(copied.read_object(), inside);
  EXPECT_EQ(copied.read_object(), nullptr);
  EXPECT_TRUE(copied.read_fd());

  Reader halfway(source);
  EXPECT_STATUS(copy.write_from(halfway, 8), bad_parcel);
  EXPECT_STATUS(copy.write_from(halfway, 20), bad_parcel);
}

}  // namespace
}  // namespace trihop::test
