#include "binder/device.hpp"

#include <fcntl.h>
#include <mntent.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <memory>

#include "os/syscall.hpp"

namespace trihop::binder {
namespace {

using namespace std::chrono_literals;

std::vector<std::string> binderfs_mounts() {
  std::vector<std::string> folders;
  const std::unique_ptr<FILE, int (*)(FILE*)> table(::setmntent("/proc/self/mounts", "re"),
                                                    ::endmntent);
  mntent entry{};
  std::array<char, 4096> text{};
  while (table && ::getmntent_r(table.get(), &entry, text.data(), text.size()) != nullptr) {
    if (std::string_view(entry.mnt_type) == "binder") folders.emplace_back(entry.mnt_dir);
  }
  return folders;
}

bool exists(const std::string& path) { return ::access(path.c_str(), F_OK) == 0; }

std::string usual_path(const std::string& context) {
  if (context.empty()) return "/dev/binder";
  return context.contains('/') ? context : "/dev/" + context;
}

/// Also sets `path` to where the device was found.
Fd open_device(const std::string& context, std::string& path) {
  const auto open = [&] { return ::open(path.c_str(), O_RDWR | O_CLOEXEC | O_NOCTTY); };
  path = usual_path(context);
  Fd fd(os::retry(open));
  if (!fd && (errno == ENOENT || errno == ENOTDIR)) {
    path = find_device(context);
    fd = Fd(os::retry(open));
  }
  if (!fd && (errno == EACCES || errno == EPERM)) {
    throw Error(Status::unsupported, "no permission to open " + path +
                                         "; ask for read and write access to it, or run under "
                                         "`trihop vm`");
  }
  if (!fd) os::fail("cannot open " + path);
  binder_version version{};
  if (::ioctl(fd.get(), BINDER_VERSION, &version) < 0) {
    throw Error(Status::bad_value, path + " is not a binder device");
  }
  if (version.protocol_version != BINDER_CURRENT_PROTOCOL_VERSION) {
    throw Error(Status::unsupported,
                path + " speaks binder protocol " + std::to_string(version.protocol_version) +
                    "; trihop needs a kernel with the 64-bit protocol, version 8");
  }
  return fd;
}

}  // namespace

std::string find_device(const std::string& context) {
  const std::string name = context.empty() ? "binder" : context;
  const bool is_path = name.contains('/');
  if (std::string path = usual_path(context); exists(path)) return path;
  if (!is_path) {
    for (std::string& folder : binderfs_mounts()) {
      if (exists(folder.append("/").append(name))) return folder;
    }
  }
  throw Error(Status::unsupported,
              "there is no binder device " +
                  (is_path ? name : "'" + name + "' in /dev or binderfs") +
                  "; load the driver (`modprobe binder_linux`), mount binderfs, or run under "
                  "`trihop vm`");
}

Device::Device(const std::string& context)
    : fd_([&] { return open_device(context, path_); }),
      alarm_([&] { return Fd::duplicate(fd()); }) {
  void* start = ::mmap(nullptr, mapping_size, PROT_READ, MAP_PRIVATE | MAP_NORESERVE, fd(), 0);
  if (start == MAP_FAILED) os::fail("cannot map " + path_);
  mapping_ = static_cast<std::byte*>(start);
}

Device::~Device() {
  // A child does not inherit the mapping, and may have put something else in its place.
  if (mapping_ != nullptr && !forked()) ::munmap(mapping_, mapping_size);
}

void Device::fail_unusable() const {
  guard_.check();
  throw Error(Status::dead_object, "the runtime that this object came from has been destroyed");
}

int Device::read_without_waiting(binder_write_read& reading) noexcept {
  int on = 1;
  int off = 0;
  const std::scoped_lock lock(not_waiting_);
  if (const int error = request(FIONBIO, &on); error != 0) return error;
  const int error = request(BINDER_WRITE_READ, &reading);
  request(FIONBIO, &off);
  return error;
}

/// Replacing the copy closes it, and unlike a new copy needs no free descriptor.
void Device::wake_sleepers() noexcept {
  if (::dup3(fd(), alarm_.get(), O_CLOEXEC) >= 0) return;
  alarm_.close();  // The program has lowered its limit on descriptors below this one.
  const Fd copy(::fcntl(fd(), F_DUPFD_CLOEXEC, 0));
}

bool Device::drain(unsigned own) noexcept {
  users_.fetch_or(closing_bit);
  const os::Instant give_up = own == 0 ? os::never : os::Clock::now() + 1s;
  // The Rust driver wakes only the threads that are asleep already, so this repeats.
  for (auto pause = 1ms;; pause = std::min(2 * pause, 100ms)) {
    const std::uint32_t seen = users_.load();
    if (seen == closing_bit + own || os::passed(give_up)) return own == 0;
    wake_sleepers();
    os::futex_wait(users_, seen, os::Scope::process, os::Clock::now() + pause);
  }
}

void Device::close(const std::vector<std::span<const std::byte>>& in_use) noexcept {
  alarm_.close();
  fd_.close();

  // The mapping holds the device open too, so it has to go even if parcels still point into it.
  // Ordinary memory takes its place in one step, unnoticed by threads that are reading.
  if (in_use.empty()) {
    ::munmap(std::exchange(mapping_, nullptr), mapping_size);
    return;
  }
  void* copy = ::mmap(nullptr, mapping_size, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (copy == MAP_FAILED) return;  // Then the peers hear of it when the last parcel goes.
  for (const auto bytes : in_use) {
    std::memcpy(static_cast<std::byte*>(copy) + (bytes.data() - mapping_), bytes.data(),
                bytes.size());
  }
  if (::mremap(copy, mapping_size, mapping_size, MREMAP_MAYMOVE | MREMAP_FIXED, mapping_) ==
      MAP_FAILED) {
    ::munmap(copy, mapping_size);
  }
}

}  // namespace trihop::binder
