// No limit kills the maker of a blob with a signal.
#include <fcntl.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "os/file.hpp"
#include "tests/support/scenario.hpp"

namespace trihop::test {
namespace {

/// Makes and fills a blob in a child, after `limit`, and expects an error that contains `name`.
void expect_refusal(std::size_t size, std::string_view name, const std::function<void()>& limit) {
  const auto attempt = [&] {
    limit();
    try {
      Blob blob(size);
      std::ranges::fill(blob.writable_bytes(), std::byte{1});
    } catch (const Error& error) {
      if (error.status() == Status::busy && std::string_view(error.what()).contains(name)) return 0;
      throw;
    }
    return 2;
  };
  EXPECT_EQ(os::Process::fork(attempt).wait(), 0) << name;
}

TEST(BlobLimits, OnFileSizeAreNamed) {
  expect_refusal(1 << 20, "ulimit -f", [] {
    const rlimit small{4096, 4096};
    ::setrlimit(RLIMIT_FSIZE, &small);
  });
}

TEST(BlobLimits, OfTheMachineAreNamed) {
  expect_refusal(std::size_t{1} << 50, "available", [] {});
}

void set(const std::string& path, std::string_view value) {
  os::write_all(Fd(::open(path.c_str(), O_WRONLY | O_CLOEXEC)).get(), value, path);
}

// These change the settings of the whole system, so only a guest runs them.
TEST(SystemLimits, OfStrictOvercommitAreNamed) {
  ASSERT_NE(std::getenv("TRIHOP_VM_MODE"), nullptr) << "run this under `trihop vm`";
  Blob earlier(1 << 20);
  expect_refusal(1 << 20, "overcommit", [&] {
    const auto bytes = earlier.bytes();
    set("/proc/sys/vm/overcommit_kbytes", "4");
    set("/proc/sys/vm/overcommit_memory", "2");
    if (std::ranges::count(bytes, std::byte{0}) != std::ssize(bytes)) ::_exit(3);
  });
  set("/proc/sys/vm/overcommit_memory", "0");
}

TEST(SystemLimits, OfAControlGroupAreNamed) {
  ASSERT_NE(std::getenv("TRIHOP_VM_MODE"), nullptr) << "run this under `trihop vm`";
  expect_refusal(64 << 20, "/sys/fs/cgroup/small/memory.max", [] {
    ::mount("none", "/sys/fs/cgroup", "cgroup2", 0, nullptr);
    set("/sys/fs/cgroup/cgroup.subtree_control", "+memory");
    ::mkdir("/sys/fs/cgroup/small", 0755);
    ::mkdir("/sys/fs/cgroup/small/inner", 0755);
    set("/sys/fs/cgroup/small/memory.max", "32M");
    set("/sys/fs/cgroup/small/inner/cgroup.procs", "0");
  });
}

}  // namespace
}  // namespace trihop::test
