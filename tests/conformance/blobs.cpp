// A blob that has been sent, when its maker forks.
#include "tests/support/scenario.hpp"

namespace trihop::test {
namespace {

SCENARIO(Blobs, FreezeAlthoughTheirMakerHasForked, no_thread_sanitizer) {
  Counter& step = world.counter();
  world.serve([kept = std::make_shared<Blob>()](Code code, Reader& request, Parcel& reply) {
    if (code == 1) *kept = Blob::read_from(request);
    reply.write<std::int32_t>(kept->frozen());
  });
  Blob blob(4096);
  const auto earlier = blob.writable_bytes();
  EXPECT_FALSE(ask<bool>(world.context(), 1, blob));
  os::Process child = os::Process::fork([&] {
    step.await();
    EXPECT_EQ(earlier.back(), std::byte{7});
    EXPECT_EQ(blob.bytes().back(), std::byte{7});
    EXPECT_STATUS(blob.writable_bytes(), illegal_state);
    return 0;
  });
  earlier.back() = std::byte{7};
  blob.freeze();
  EXPECT_TRUE(ask<bool>(world.context(), 2));
  step.add();
  EXPECT_EQ(child.wait(), 0);
}

}  // namespace
}  // namespace trihop::test
