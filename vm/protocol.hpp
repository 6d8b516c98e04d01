#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

/// What the host and the guest's init agree on.
namespace trihop::vm {

/// Files in the initramfs, each a list of words.
namespace job {
inline constexpr const char* command = "command";
inline constexpr const char* environment = "environment";
inline constexpr const char* folder = "folder";
/// The 9p tag of each is its index.
inline constexpr const char* writable = "writable";
/// Paths in the initramfs, in the order of loading.
inline constexpr const char* modules = "modules";
/// No word, or the host's folder whose programs and libraries replace the host's own.
inline constexpr const char* sysroot = "sysroot";
}  // namespace job

inline constexpr const char* mode_variable = "TRIHOP_VM_MODE";
/// How init begins the line on the console that says why it gives up.
inline constexpr std::string_view init_failure = "init failed: ";
inline constexpr const char* root_tag = "root";
inline constexpr const char* port_name = "trihop";
/// Binder's module parameter. Each device is a context of its own.
inline constexpr const char* binder_devices =
    "devices=binder,binder1,binder2,binder3,binder4,binder5,binder6,binder7";

std::string join_words(const std::vector<std::string>& words);
std::vector<std::string> split_words(std::string_view joined);

/// All streams share one serial port, so that the exit status cannot overtake the output.
enum class Kind : std::uint32_t {
  ready,       ///< From the guest: it is set up.
  start,       ///< From the host. Until it has sent this, it may safely boot another guest.
  output,      ///< From the guest.
  error,       ///< From the guest.
  want_input,  ///< From the guest: allows one `input`.
  exited,      ///< From the guest: the status, in decimal.
  input,       ///< From the host. Empty at the end.
  give_up,     ///< From the host: log what every task waits for, and end the command.
};

struct Frame {
  Kind kind;
  std::string body;
};

inline constexpr std::size_t max_body = 16384;

std::string encode(Kind kind, std::string_view body);

/// One end of the serial port.
class Port {
 public:
  explicit Port(int fd) : fd_(fd) {}
  [[nodiscard]] int fd() const noexcept { return fd_; }

  void send(Kind kind, std::string_view body = {}) const;
  /// Reads once. False if the other end is gone.
  bool receive();
  /// The next frame that has arrived whole.
  std::optional<Frame> next();

 private:
  int fd_;
  std::string received_;
};

/// One read of at most `max_body` bytes. Empty at the end of the stream, or if it is broken.
std::string read_some(int fd);

}  // namespace trihop::vm
