#include "trihop/blob.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <mutex>

#include "os/backing.hpp"
#include "os/mapping.hpp"
#include "os/syscall.hpp"
#include "os/writable_view.hpp"

namespace trihop {

namespace {

/// Whether every page is there, and nobody can take one away. A missing one is made when it is
/// read, and the reader gets SIGBUS if the system has none left.
bool is_backed(int fd, const struct stat& file) {
  constexpr std::int64_t block_size = 512;
  return (::fcntl(fd, F_GET_SEALS) & (F_SEAL_WRITE | F_SEAL_FUTURE_WRITE)) != 0 &&
         file.st_blocks * block_size >= file.st_size;
}

}  // namespace

struct Blob::Memory {
  Fd fd;
  std::size_t size = 0;
  std::pair<dev_t, ino_t> file{};  // Of a received blob. `fd` keeps the number from being reused.
  std::mutex mutex;                // Guards what follows.
  std::optional<os::WritableView> writable;
  os::Mapping readable;
};

Blob::Blob(std::size_t size) {
  if (size == 0) return;
  os::check_file_size_limit(size);
  memory_ = std::make_shared<Memory>();
  memory_->fd = os::sealed_memory("trihop-blob", size);
  memory_->size = size;
  const int fd = memory_->fd.get();
  os::back(fd, 0, size);
  memory_->writable.emplace(fd, size);
  // From here on, the view above is the only way to write.
  os::check(::fcntl(fd, F_ADD_SEALS, F_SEAL_FUTURE_WRITE), "cannot seal a blob");
}

std::size_t Blob::size() const noexcept { return memory_ ? memory_->size : 0; }

std::span<const std::byte> Blob::bytes() const {
  if (!memory_) return {};
  const std::scoped_lock lock(memory_->mutex);
  if (memory_->writable) return memory_->writable->bytes();
  if (memory_->readable.data() == nullptr) {
    // Private, because older kernels refuse any shared mapping of frozen memory. It is never
    // written, so its pages stay those of the file.
    memory_->readable = os::Mapping(memory_->size, PROT_READ, MAP_PRIVATE, memory_->fd.get());
  }
  return memory_->readable.bytes();
}

std::span<std::byte> Blob::writable_bytes() {
  if (!memory_) return {};
  const std::scoped_lock lock(memory_->mutex);
  if (!memory_->writable || memory_->writable->inherited()) {
    throw Error(Status::illegal_state,
                "a received, inherited or frozen blob is read-only; make a new one");
  }
  return memory_->writable->bytes();
}

void Blob::freeze() {
  if (frozen()) return;
  const std::scoped_lock lock(memory_->mutex);
  memory_->writable.reset();
  os::check(::fcntl(memory_->fd.get(), F_ADD_SEALS, F_SEAL_WRITE),
            "cannot freeze a blob that another process can still write");
}

bool Blob::frozen() const {
  return !memory_ || (os::check(::fcntl(memory_->fd.get(), F_GET_SEALS), "cannot inspect a blob") &
                      F_SEAL_WRITE) != 0;
}

void Blob::write_to(Parcel& parcel) const {
  parcel.write<std::uint64_t>(size());
  if (memory_) parcel.write_fd(memory_->fd.get());
}

Blob Blob::read_from(Reader& reader) {
  Blob blob;
  const auto size = reader.read<std::uint64_t>();
  if (size == 0) return blob;
  Fd fd = reader.read_fd();
  struct stat file{};
  if (os::sealed_size(fd.get()) != size || ::fstat(fd.get(), &file) < 0) {
    throw Error(Status::bad_parcel, "a blob is not sealed memory of the size that it claims");
  }
  if (!is_backed(fd.get(), file)) {
    throw Error(Status::bad_parcel, "a blob has pages that are missing, or that could be removed");
  }

  // A blob that comes again while it is still held shares the mapping, and so the page faults.
  thread_local std::array<std::weak_ptr<Memory>, 8> recent;
  for (const auto& each : recent) {
    blob.memory_ = each.lock();
    const Memory* held = blob.memory_.get();
    if (held != nullptr && held->file == std::pair(file.st_dev, file.st_ino) &&
        held->size == size) {
      return blob;
    }
  }
  blob.memory_ = std::make_shared<Memory>();
  blob.memory_->fd = std::move(fd);
  blob.memory_->size = size;
  blob.memory_->file = {file.st_dev, file.st_ino};
  std::shift_right(recent.begin(), recent.end(), 1);
  recent.front() = blob.memory_;
  return blob;
}

}  // namespace trihop
