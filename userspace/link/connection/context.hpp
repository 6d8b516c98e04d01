#pragma once

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <charconv>

#include "link/link.hpp"
#include "os/unix_socket.hpp"

namespace trihop::link {

inline std::string abstract_name(const char* prefix, std::uint64_t number) {
  std::array<char, 16> digits{};
  char* end = std::to_chars(digits.begin(), digits.end(), number, 16).ptr;
  return std::string(prefix).append(digits.data(), end);
}

/// Where a process with this address listens.
inline std::string socket_address(Address own) { return abstract_name("@trihop/process/", own); }

/// The socket at which a context's owner listens: a file, or a name in the abstract namespace.
///
/// A first call must wait for a lane if the owner's handlers take on their callers' priority. So
/// that no other has to, such an owner shows it at the end of the name, or in the file's mode.
class Context {
 public:
  Context(const Settings& settings, const Options& options)
      : inherits(settings.kernel_lanes && options.inherit_priority),
        may_inherit_(settings.kernel_lanes),
        owners_uid_(options.context_uid) {
    const std::string& name = options.context;
    if (!name.starts_with('/') && !name.starts_with("./") && !name.starts_with("../")) {
      constexpr std::array<std::string_view, 4> families{"shm/", "handoff/", "uring/", "socket/"};
      for (const std::string_view part :
           {families.at(std::to_underlying(settings.family) - 1), {name}}) {
        for (const char each : part)
          hash_ = (hash_ ^ static_cast<std::uint8_t>(each)) * 0x100000001b3;
      }
      address_ = abstract_name("@trihop/context/", hash_);
      return;
    }
    if (!name.starts_with('/')) {  // The program may change its folder later.
      const std::unique_ptr<char, decltype(&std::free)> here(::getcwd(nullptr, 0), std::free);
      if (!here) os::fail("cannot find the current folder");
      address_ = std::string(here.get()) + '/';
    }
    address_.append(name, name.starts_with("./") ? 2 : 0);
    if (address_.size() <= os::max_socket_address && !address_.contains('\0')) return;
    throw Error(Status::bad_value, "a context's path, counted from the root, may have " +
                                       std::to_string(os::max_socket_address) +
                                       " bytes, none of them zero; choose a shorter one");
  }

  /// Whether this process is one that inherits.
  const bool inherits;

  /// Held around `listen`, it keeps two processes from both finding a file stale.
  [[nodiscard]] Fd lock() const {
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

  /// Empty if the context is taken. A file that a dead owner left behind is replaced.
  Fd listen() {
    if (!is_file()) return os::listen_at(inherits ? address_ + inheriting_suffix : address_);
    if (const struct stat file = examine(); file.st_mode != 0) {
      if (!S_ISSOCK(file.st_mode)) {
        throw Error(Status::bad_value, address_ + " is not a socket; choose another context");
      }
      if (os::connect_to(address_)) return {};
      if (::unlink(address_.c_str()) < 0) os::fail("cannot remove the stale " + address_, errno);
    }
    Fd socket = os::listen_at(address_, SOCK_STREAM, inherits ? inheriting_mode : 0);
    if (socket) own_file_ = which_file();
    return socket;
  }
  /// Whether `listen` has left the plain name free. `reserve_plain_name` is empty if that is taken.
  [[nodiscard]] bool has_two_names() const { return inherits && !is_file(); }
  [[nodiscard]] Fd reserve_plain_name() const { return os::bind_to(address_); }
  /// Removes the file that `listen` made.
  void leave() const noexcept {
    if (own_file_ && own_file_ == which_file()) ::unlink(address_.c_str());
  }

  /// Empty if there is no owner. It can also tell whether the owner inherits.
  Fd connect(bool* owner_inherits = nullptr) const {
    Fd socket = os::connect_to(address_);
    struct stat file{};
    const auto marked = [&] {
      return ::stat(address_.c_str(), &file) < 0 || (file.st_mode & inheriting_mode) != 0;
    };
    const bool inheriting = may_inherit_ && (is_file() ? marked() : !socket);
    if (owner_inherits != nullptr) *owner_inherits = inheriting;
    return inheriting && !is_file() ? os::connect_to(address_ + inheriting_suffix)
                                    : std::move(socket);
  }

  /// Throws unless the options allow an owner with this uid.
  void check_owner(uid_t uid) const {
    if (!owners_uid_ || uid == *owners_uid_) return;
    throw Error(Status::permission_denied, "the context's owner has uid " + std::to_string(uid) +
                                               ", and uid " + std::to_string(*owners_uid_) +
                                               " is required");
  }

  /// Says why there is no owner to connect to.
  [[noreturn]] void fail_absent() const {
    if (!is_file() && os::connect_to(abstract_name("@trihop/1/", hash_), SOCK_SEQPACKET)) {
      throw Error(
          Status::unsupported,
          "the context's owner speaks version 1 of trihop's wire protocol, and this process "
          "version " +
              std::to_string(wire_version) + "; link both with the same release");
    }
    throw Error(Status::dead_object,
                "nothing serves this context; start its server, or `trihop servicemanager`, with "
                "the same transport");
  }

 private:
  static constexpr const char* inheriting_suffix = "+";
  static constexpr mode_t inheriting_mode = S_ISVTX;

  [[nodiscard]] bool is_file() const { return !address_.starts_with('@'); }
  /// All zero if there is no such file.
  [[nodiscard]] struct stat examine() const {
    struct stat file{};
    ::lstat(address_.c_str(), &file);
    return file;
  }
  [[nodiscard]] std::pair<dev_t, ino_t> which_file() const {
    const struct stat file = examine();
    return {file.st_dev, file.st_ino};
  }

  bool may_inherit_;
  std::optional<uid_t> owners_uid_;
  std::uint64_t hash_ = 0xcbf29ce484222325;  // FNV-1a
  std::string address_;
  std::optional<std::pair<dev_t, ino_t>> own_file_;
};

}  // namespace trihop::link
