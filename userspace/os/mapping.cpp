#include "os/mapping.hpp"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "os/backing.hpp"
#include "os/syscall.hpp"

namespace trihop::os {

Mapping::Mapping(std::size_t size, int protection, int flags, int fd) {
  void* start = ::mmap(nullptr, size, protection, flags, fd, 0);
  if (start == MAP_FAILED) fail("cannot map memory");
  bytes_ = {static_cast<std::byte*>(start), size};
}

Mapping::~Mapping() {
  if (!bytes_.empty()) ::munmap(bytes_.data(), bytes_.size());
}

Fd sealed_memory(const char* name, std::size_t size) {
  check_file_size_limit(size);
  Fd fd(check(::memfd_create(name, MFD_CLOEXEC | MFD_ALLOW_SEALING), "cannot make shared memory"));
  check(::ftruncate(fd.get(), static_cast<off_t>(size)), "cannot size shared memory");
  check(::fcntl(fd.get(), F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW), "cannot seal shared memory");
  return fd;
}

std::optional<std::size_t> sealed_size(int fd) {
  // The seals come first: only after them is the size final. Huge pages are refused because a
  // fault on them can fail at any time.
  const int seals = ::fcntl(fd, F_GET_SEALS);
  struct statfs system{};
  struct stat file{};
  if (seals < 0 || (seals & F_SEAL_SHRINK) == 0 || ::fstatfs(fd, &system) < 0 ||
      system.f_type != TMPFS_MAGIC || ::fstat(fd, &file) < 0) {
    return std::nullopt;
  }
  return static_cast<std::size_t>(file.st_size);
}

}  // namespace trihop::os
