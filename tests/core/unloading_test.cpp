// A thread's state is destroyed by code that must still be there when the thread ends.
#include <dlfcn.h>
#include <gtest/gtest.h>

#include <thread>

namespace trihop {
namespace {

TEST(Plugins, MayBeClosedBeforeAThreadThatUsedThemEnds) {
  std::thread([] {
    void* plugin = ::dlopen(TRIHOP_TEST_PLUGIN, RTLD_NOW);
    ASSERT_NE(plugin, nullptr) << ::dlerror();
    reinterpret_cast<void (*)()>(::dlsym(plugin, "use_a_runtime"))();
    EXPECT_EQ(::dlclose(plugin), 0);
  }).join();
}

}  // namespace
}  // namespace trihop
