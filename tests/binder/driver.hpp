#pragma once

#include <functional>

#include "binder/marshal.hpp"
#include "os/mapping.hpp"

/// Ways to reach the real driver past the transport.
namespace trihop::test {

using Bytes = std::vector<std::byte>;

/// If set, it gets each of this process's ioctls, and passes them on with `real_ioctl`.
std::function<int(int fd, unsigned long command, void* argument)>& tap();
int real_ioctl(int fd, unsigned long command, void* argument);

/// Another library's client of the driver, which sends exactly the bytes that it is given. It has
/// the mapping of Android's libraries.
class Foreigner {
 public:
  Foreigner();

  /// Calls the context manager.
  binder_transaction_data call(Code code, const Bytes& bytes,
                               const std::vector<binder_size_t>& offsets = {});
  void become_manager(std::uint32_t flags = FLAT_BINDER_FLAG_ACCEPTS_FDS);
  binder_transaction_data receive();
  void reply(const Bytes& bytes, std::uint32_t flags = 0);

 private:
  binder::Return until(std::uint32_t code);

  Fd device_;
  os::Mapping mapping_;
  binder::Commands commands_;
  std::array<std::byte, 256> input_{};
  std::span<const std::byte> returns_;
};

}  // namespace trihop::test
