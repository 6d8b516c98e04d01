// Generated types, by themselves and against peers that are older, newer or wrong.
#include "awkward/Rule.hpp"
#include "awkward/new/IRing.hpp"
#include "tests/aidl/everything.hpp"
#include "tests/core/hex.hpp"
#include "tests/support/scenario.hpp"

namespace trihop::test {
namespace {

using namespace every;

constexpr std::string_view null_object =
    "852a6273 00000000 00000000 00000000 00000000 00000000 00000000";

template <class T>
T decode(const Parcel& bytes) {
  Reader reader(bytes);
  T value = Codec<T>::read(reader);
  EXPECT_EQ(reader.remaining(), 0U);
  return value;
}

/// What the sample implementation replies to these arguments.
std::string reply_to(Code code, std::string_view arguments) {
  Parcel request;
  request.write_interface(IEverything::descriptor);
  request.write_bytes(from_hex(std::string(arguments)).bytes());
  Parcel reply;
  serve_everything().object()->call(code, request, reply);
  return hex(reply);
}

template <class I>
Remote<I> replying(std::string_view bytes) {
  return Remote<I>(object(
      [bytes = std::string(bytes)](Code, Reader&, Parcel& reply) { reply = from_hex(bytes); }));
}

static_assert(IEverything::BYTE == -128 && IEverything::LONG == 3'000'000'019);
static_assert(IEverything::FLOAT == -0.5F && IEverything::DOUBLE == 1000);
static_assert(std::string_view(Record::NAME) == "record");
static_assert(static_cast<std::int64_t>(Record::Wide::NEXT) == (1LL << 40) + 1);
static_assert(std::string_view(IListener::descriptor) == "every.renamed.IListener");

// What code from Android's compiler wrote for the same values, with libbinder 16.
TEST(Generated, ValuesHaveAndroidsBytes) {
  EXPECT_EQ(hex(parcel(Record())),
            "01000000 8c000000 01000000 feffffff 71000000 26000000 ffffffff ffffffff 0000c03f "
            "00000000 000002c0 06000000 72006500 63006f00 72006400 00000000 06000000 01000000 "
            "00010000 02000000 01ff0000 02000000 03000000 01000000 02000000 03000000 03000000 "
            "04000000 05000000 06000000 01000000 0c000000 ffffffff 13000000 00000000 ffffffff");
  EXPECT_EQ(hex(parcel(sample_arrays())),
            "01000000 40010000 02000000 01000000 00000000 02000000 61000000 eeff0000 01000000 "
            "feffffff ffffffff 01000000 0000803f 01000000 00000000 0000f03f 02000000 05ff0000 "
            "01000000 00000000 00010000 02000000 01000000 61000000 00000000 00000000 01000000 "
            "01000000 62000000 02000000 01000000 0c000000 01000000 02000000 00000000 ffffffff "
            "03000000 0102ff00 02000000 00000000 01000000 02000000 06050000 02000000 01000000 "
            "01000000 63000000 01000000 ffffffff 07000000 01000000 00000000 07000000 01000000 "
            "01000000 07000000 01000000 02000000 01000000 64000000 01000000 03000000 01000000 "
            "03000000 00000000 01000000 04000000 00000000 01000000 05000000 01000000 01000000 "
            "04000000 00000000 01000000 06000000 02000000 01010000 02000000 01000000 02000000");
  EXPECT_EQ(hex(parcel(Node{1, Node{2, Node{3}}})),
            "01000000 24000000 01000000 01000000 18000000 02000000 01000000 0c000000 03000000 "
            "00000000");
  EXPECT_EQ(hex(parcel(Envelope{.before = 1, .after = 2})),
            "01000000 2c000000 01000000 01000000 00000000 00000000 01000000 10000000 01000000 "
            "01000000 00000000 02000000");
  VintfParcelableHolder holder;
  holder.set(Stable());
  EXPECT_EQ(hex(parcel(holder)),
            "01000000 01000000 30000000 0c000000 65007600 65007200 79002e00 53007400 61006200 "
            "6c006500 00000000 10000000 01000000 01000000 00000000");
}

TEST(Generated, OutArgumentsHaveAndroidsBytes) {
  EXPECT_EQ(reply_to(11, "03000000 ffffffff 03000000 01020300"),
            "00000000 03000000 03000000 01000000 02000000 03000000 ffffffff 03000000 03020100");
  EXPECT_TRUE(
      reply_to(12, "01000000 00000000 07000000")
          .ends_with(
              "01000000 04000000 6d006100 64006500 00000000 02000000 08000000 09000000 01000000 "
              "00000000 0e000000"));
}

TEST(Generated, FieldsThatAnOlderPeerLacksKeepTheirDefaults) {
  const auto record = decode<Record>(from_hex("01000000 0c000000 00000000 05000000"));
  EXPECT_TRUE(record == (Record{.flag = false, .tiny = 5}));
  EXPECT_EQ(record.text, "record");
  EXPECT_FALSE(decode<Envelope::Cargo>(from_hex("01000000 04000000")).listener);
}

TEST(Generated, FieldsOfANewerPeerAreSkipped) {
  EXPECT_TRUE(decode<Record::Point>(from_hex("01000000 10000000 01000000 02000000 03000000")) ==
              (Record::Point{1, 2}));
  EXPECT_EQ(decode<Level>(from_hex("63000000")), Level{99});
}

TEST(Generated, FalseValuesAreRefused) {
  EXPECT_STATUS(decode<Choice>(from_hex("01000000 08000000 00000000")), bad_value);
  EXPECT_STATUS(decode<Choice>(from_hex("01000000 ffffffff 00000000")), bad_value);
  using Two = std::array<std::int32_t, 2>;
  EXPECT_STATUS(decode<Two>(from_hex("01000000 00000000 00000000")), bad_parcel);
  EXPECT_STATUS(decode<Two>(from_hex("02000000 00000000")), bad_parcel);
  EXPECT_STATUS(decode<ParcelableHolder>(from_hex("01000000 01000000 00000000")), bad_value);
  for (const std::string size : {"04000000", "06000000", "0c000000", "fcffffff"}) {
    EXPECT_STATUS(
        decode<ParcelableHolder>(from_hex("01000000 00000000 " + size + " 01000000 61000000")),
        bad_parcel);
  }
}

TEST(Generated, NullWhereNoneIsAllowedIsAndroidsNullException) {
  for (const auto& [code, bytes] : {std::pair<Code, std::string>(2, "ffffffff"),
                                    {4, "00000000"},
                                    {7, "01000000 07000000 " + std::string(null_object)},
                                    {11, "ffffffff"},
                                    {13, std::string(null_object)},
                                    {15, "ffffffff"},
                                    {15, "01000000 " + std::string(null_object)}}) {
    EXPECT_EQ(reply_to(code, bytes).substr(0, 8), "fcffffff") << code;
  }
  EXPECT_STATUS(serve_everything().call<&IEverything::object>(nullptr), bad_parcel);
  EXPECT_STATUS(parcel(Envelope::Cargo()), bad_parcel);
  EXPECT_STATUS(
      replying<IEverything>("00000000 " + std::string(null_object)).call<&IEverything::vault>(),
      bad_parcel);
}

TEST(Generated, BytesBehindTheLastArgumentAreRefused) {
  EXPECT_EQ(reply_to(3, "ffffffff"), "00000000 ffffffff");
  EXPECT_EQ(reply_to(3, "ffffffff 00000000").substr(0, 8), "feffffff");
}

TEST(Generated, AnOutArrayHasALimit) {
  EXPECT_EQ(reply_to(11, "8fd00300 ffffffff 00000000").substr(0, 17), "00000000 8fd00300");
  EXPECT_STATUS(reply_to(11, "90d00300 ffffffff 00000000"), too_large);
  EXPECT_STATUS(reply_to(11, "feffffff ffffffff 00000000"), too_large);
}

TEST(Generated, APeerCannotOverflowTheStack) {
  const auto chain = [](std::int32_t length) {
    Parcel bytes;
    for (std::int32_t left = length; left > 0; --left) {
      for (const std::int32_t word : {1, 12 * left, left}) bytes.write(word);
    }
    bytes.write(0);
    return bytes;
  };
  EXPECT_STATUS(decode<Node>(chain(80'000)), too_large);
  EXPECT_EQ(decode<Node>(chain(257)).next->value, 256);

  Parcel forest;
  for (int level = 0; level < 80'000; ++level) {
    for (const std::int32_t word : {1, 2, 1}) forest.write(word);
  }
  EXPECT_STATUS(decode<awkward::Tree>(forest), too_large);
}

TEST(Generated, JavasExtraHeadersAreSkipped) {
  const auto twice = [](std::string_view reply) {
    return replying<IEverything::INested>(reply).call<&IEverything::INested::twice>(0);
  };
  EXPECT_EQ(twice("80ffffff 08000000 00000000 2a000000"), 42);
  EXPECT_EQ(twice("81ffffff 04000000 00000000 2a000000"), 42);
  EXPECT_EQ(twice("81ffffff 08000000 ffffffff 80ffffff 04000000 2a000000"), 42);
  EXPECT_STATUS(twice("81ffffff 04000000 ffffffff ffffffff 00000000"), permission_denied);
  for (const std::string size : {"00000000", "0c000000", "fcffffff"}) {
    EXPECT_STATUS(twice("80ffffff " + size + " 2a000000"), bad_parcel);
  }
}

TEST(Generated, AStackTraceIsSkippedHoweverItsSizeIsCounted) {
  for (const std::string size : {"08000000", "0c000000"}) {
    try {
      replying<IEverything>("f8ffffff ffffffff " + size + " 01000000 61000000 09000000")
          .call<&IEverything::refuse>(0);
      ADD_FAILURE();
    } catch (const ServiceError& error) {
      EXPECT_EQ(error.code(), 9);
    }
  }
}

TEST(Generated, AnnotationsReachTheObjectAndTheParcels) {
  struct Deaf final : IListener {
    void hear(std::int32_t /*number*/) override {}
  };
  EXPECT_EQ(serve<IListener>(std::make_shared<Deaf>()).object()->stability(), Stability::vintf);
  const auto vault = serve_everything().call<&IEverything::vault>();
  EXPECT_EQ(vault.object()->stability(), Stability::unmarked);

  Parcel request;
  request.write_interface(IVault::descriptor);
  request.write(0);
  Parcel reply;
  vault.object()->call(1, request, reply);
  EXPECT_TRUE(reply.sensitive());
}

using awkward::new_::class_;
using awkward::new_::IRing;

struct Ring : IRing {
  std::int32_t descriptor() override { return 1; }
  std::int32_t Methods(const class_& first, const class_& second,
                       const awkward::Tree& tree) override {
    return first == second && tree == awkward::Tree() ? first.fields : -1;
  }
  std::int32_t delete_(std::int32_t number) override { return number; }
  void both() override {}
  void either() override {}
};

TEST(Generated, AwkwardNamesAndCyclesWork) {
  const auto ring = serve<IRing>(std::make_shared<Ring>());
  EXPECT_EQ(ring.object()->interface(), "awkward.new.IRing");
  EXPECT_EQ(ring.call<&IRing::descriptor>(), 1);
  EXPECT_EQ(ring.call<&IRing::delete_>(5), 5);
  const class_ value{};
  EXPECT_EQ(ring.call<&IRing::Methods>(value, value, awkward::Tree()), 1);
  EXPECT_STREQ(class_::auto_, "what?\?/");
  EXPECT_EQ(value.template_, 3);
  EXPECT_EQ(value.quote, u'\'');
  EXPECT_EQ(value.zero, std::vector{0});
  EXPECT_EQ(value.words, (std::vector<std::string>{"a", "b"}));
  EXPECT_EQ(value.inner.code, class_::errno_::EINVAL_);

  using awkward::Tree;
  const Tree tree = Tree::make<Tree::Tag::branches>({Tree::Branch{Tree(), {}, Tree::Branch()}});
  EXPECT_TRUE(decode<Tree>(parcel(tree)) == tree);
  EXPECT_FALSE(tree == Tree::make<Tree::Tag::branches>({Tree::Branch()}));
}

TEST(Generated, TypesMayHaveTheLibrarysNames) {
  struct Grower final : awkward::Rule {
    void grow(awkward::Fields<std::int32_t>& fields) override { ++fields.size; }
  };
  awkward::Fields<std::int32_t> fields;
  serve<awkward::Rule>(std::make_shared<Grower>()).call<&awkward::Rule::grow>(fields);
  EXPECT_EQ(fields.size, 5);
}

TEST(Generated, APermissionIsDeniedUntilTheImplementationGrantsIt) {
  EXPECT_STATUS(serve<IRing>(std::make_shared<Ring>()).call<&IRing::either>(), permission_denied);
  struct Readable final : Ring {
    bool callerHasPermission(std::string_view name) override { return name == "READ"; }
  };
  const auto ring = serve<IRing>(std::make_shared<Readable>());
  EXPECT_STATUS(ring.call<&IRing::either>(), ok);
  EXPECT_STATUS(ring.call<&IRing::both>(), permission_denied);
}

}  // namespace
}  // namespace trihop::test
