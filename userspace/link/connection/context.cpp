#include "link/connection/context.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <charconv>
#include <thread>

#include "os/syscall.hpp"
#include "os/unix_socket.hpp"

namespace trihop::link {
namespace {

using namespace std::chrono_literals;

std::string abstract_name(const char* prefix, std::uint64_t number) {
  std::array<char, 16> digits{};
  char* end = std::to_chars(digits.begin(), digits.end(), number, 16).ptr;
  return std::string(prefix).append(digits.data(), end);
}

std::uint64_t hash_of(Family family, std::string_view context) {
  constexpr std::array<std::string_view, 4> names{"shm/", "handoff/", "uring/", "socket/"};
  std::uint64_t hash = 0xcbf29ce484222325;  // FNV-1a
  for (const std::string_view part : {names.at(std::to_underlying(family) - 1), context}) {
    for (const char each : part) hash = (hash ^ static_cast<std::uint8_t>(each)) * 0x100000001b3;
  }
  return hash;
}

/// Keeps two processes from both finding a file stale, and one from removing the other's new one.
Fd lock_folder_of(const std::string& path) {
  const std::string name = path.substr(0, path.rfind('/') + 1);
  Fd folder(::open(name.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!folder) os::fail("cannot open the context's folder " + name, errno);
  const os::Instant limit = os::Clock::now() + 2s;
  while (::flock(folder.get(), LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK) {
    if (os::passed(limit)) throw Error(Status::busy, "another process keeps " + name + " locked");
    std::this_thread::sleep_for(1ms);
  }
  return folder;
}

}  // namespace

std::string socket_address(Address address) { return abstract_name("@trihop/process/", address); }

Context::Context(Family family, const std::string& context) : address_(context) {
  if (!context.starts_with('/') && !context.starts_with("./") && !context.starts_with("../")) {
    hash_ = hash_of(family, context);
    address_ = abstract_name("@trihop/context/", hash_);
  } else if (context.size() > os::max_socket_address || context.contains('\0')) {
    throw Error(Status::bad_value, "a context's path may have " +
                                       std::to_string(os::max_socket_address) +
                                       " bytes, none of them zero; choose a shorter one");
  }
}

Fd Context::listen() { return is_file() ? listen_at_file() : os::listen_at(address_); }

Fd Context::listen_at_file() {
  const Fd lock = lock_folder_of(address_);
  struct stat file{};
  if (::lstat(address_.c_str(), &file) == 0) {
    if (!S_ISSOCK(file.st_mode)) {
      throw Error(Status::bad_value, address_ + " is not a socket; choose another context");
    }
    if (connect()) return {};
    if (::unlink(address_.c_str()) < 0) os::fail("cannot remove the stale " + address_, errno);
  }
  Fd socket = os::listen_at(address_);
  if (socket && ::lstat(address_.c_str(), &file) == 0) own_file_ = {file.st_dev, file.st_ino};
  return socket;
}

Fd Context::connect() const { return os::connect_to(address_); }

void Context::explain_absence() const {
  if (is_file() || !os::connect_to(abstract_name("@trihop/1/", hash_), SOCK_SEQPACKET)) return;
  throw Error(Status::unsupported,
              "the context's owner speaks version 1 of trihop's wire protocol, and this process "
              "version " +
                  std::to_string(wire_version) + "; link both with the same release");
}

void Context::leave() const noexcept {
  struct stat file{};
  if (is_file() && ::lstat(address_.c_str(), &file) == 0 &&
      std::pair(file.st_dev, file.st_ino) == own_file_) {
    ::unlink(address_.c_str());
  }
}

}  // namespace trihop::link
