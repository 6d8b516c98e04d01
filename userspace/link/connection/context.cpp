#include "link/connection/context.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <charconv>
#include <cstdlib>
#include <memory>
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

bool is_path(const std::string& context) {
  return context.starts_with('/') || context.starts_with("./") || context.starts_with("../");
}

/// Marks an owner that inherits: the end of a name, or a bit in a file's mode.
constexpr const char* inheriting_suffix = "+";
constexpr mode_t inheriting_mode = S_ISVTX;

}  // namespace

std::string socket_address(Address address) { return abstract_name("@trihop/process/", address); }

Context::Context(const Settings& settings, const Options& options)
    : lends_priority_(settings.lanes_lend_priority),
      inherits_(lends_priority_ && options.inherit_priority),
      owners_uid_(options.context_uid) {
  if (!is_path(options.context)) {
    hash_ = hash_of(settings.family, options.context);
    address_ = abstract_name("@trihop/context/", hash_);
    return;
  }
  address_ = options.context;
  if (!address_.starts_with('/')) {  // The program may change its folder later.
    const std::unique_ptr<char, decltype(&std::free)> here(::getcwd(nullptr, 0), std::free);
    if (!here) os::fail("cannot find the current folder");
    address_.replace(0, address_.starts_with("./") ? 2 : 0, std::string(here.get()) + '/');
  }
  if (address_.size() > os::max_socket_address || address_.contains('\0')) {
    throw Error(Status::bad_value, "a context's path, counted from the root, may have " +
                                       std::to_string(os::max_socket_address) +
                                       " bytes, none of them zero; choose a shorter one");
  }
}

Fd Context::lock() const {
  if (!is_file()) return {};
  const std::string name = address_.substr(0, address_.rfind('/') + 1);
  Fd folder(::open(name.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!folder) os::fail("cannot open the context's folder " + name, errno);
  const os::Instant limit = os::Clock::now() + 2s;
  while (::flock(folder.get(), LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK) {
    if (os::passed(limit)) throw Error(Status::busy, "another process keeps " + name + " locked");
    std::this_thread::sleep_for(1ms);
  }
  return folder;
}

Fd Context::listen() {
  return is_file() ? listen_at_file()
                   : os::listen_at(inherits_ ? address_ + inheriting_suffix : address_);
}

Fd Context::reserve_plain_name() const { return os::bind_to(address_); }

Fd Context::listen_at_file() {
  struct stat file{};
  if (::lstat(address_.c_str(), &file) == 0) {
    if (!S_ISSOCK(file.st_mode)) {
      throw Error(Status::bad_value, address_ + " is not a socket; choose another context");
    }
    if (os::connect_to(address_)) return {};
    if (::unlink(address_.c_str()) < 0) os::fail("cannot remove the stale " + address_, errno);
  }
  Fd socket = os::listen_at(address_, SOCK_STREAM, inherits_ ? inheriting_mode : 0);
  if (socket && ::lstat(address_.c_str(), &file) == 0) own_file_ = {file.st_dev, file.st_ino};
  return socket;
}

Context::Owner Context::connect() const {
  Fd socket = os::connect_to(address_);
  if (!lends_priority_) return {std::move(socket), false};
  if (is_file()) {
    struct stat file{};
    const bool marked =
        ::stat(address_.c_str(), &file) < 0 || (file.st_mode & inheriting_mode) != 0;
    return {std::move(socket), marked};
  }
  if (socket) return {std::move(socket), false};
  return {os::connect_to(address_ + inheriting_suffix), true};
}

void Context::check_owner(uid_t uid) const {
  if (!owners_uid_ || uid == *owners_uid_) return;
  throw Error(Status::permission_denied, "the context's owner has uid " + std::to_string(uid) +
                                             ", and uid " + std::to_string(*owners_uid_) +
                                             " is required");
}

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
