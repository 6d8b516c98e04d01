#include "tests/binder/driver.hpp"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include "binder/device.hpp"
#include "tests/support/scenario.hpp"

extern "C" int __real_ioctl(int fd, unsigned long command, void* argument);
extern "C" int __wrap_ioctl(int fd, unsigned long command, void* argument) {
  const auto& tap = trihop::test::tap();
  return tap ? tap(fd, command, argument) : __real_ioctl(fd, command, argument);
}

namespace trihop::test {
namespace {

binder_transaction_data carrying(const Bytes& bytes, std::uint32_t flags = 0) {
  binder_transaction_data transaction{.flags = flags, .data_size = bytes.size()};
  transaction.data.ptr.buffer = binder::address_of(bytes.data());
  return transaction;
}

}  // namespace

std::function<int(int, unsigned long, void*)>& tap() {
  static std::function<int(int, unsigned long, void*)> function;
  return function;
}

int real_ioctl(int fd, unsigned long command, void* argument) {
  return __real_ioctl(fd, command, argument);
}

Foreigner::Foreigner()
    : device_(::open(binder::find_device("").c_str(), O_RDWR | O_CLOEXEC)),
      mapping_((1 << 20) - 2 * ::getpagesize(), PROT_READ, MAP_PRIVATE, device_.get()) {}

binder_transaction_data Foreigner::call(Code code, const Bytes& bytes,
                                        const std::vector<binder_size_t>& offsets) {
  binder_transaction_data transaction = carrying(bytes);
  transaction.code = code;
  transaction.offsets_size = offsets.size() * sizeof(binder_size_t);
  transaction.data.ptr.offsets = binder::address_of(offsets.data());
  commands_.add<BC_TRANSACTION>(transaction);
  return until(BR_REPLY).as<binder_transaction_data>();
}

void Foreigner::become_manager(std::uint32_t flags) {
  flat_binder_object flat{.flags = flags};
  await([&] { return real_ioctl(device_.get(), BINDER_SET_CONTEXT_MGR_EXT, &flat) == 0; });
}

binder_transaction_data Foreigner::receive() {
  commands_.add<BC_ENTER_LOOPER>();
  return until(BR_TRANSACTION).as<binder_transaction_data>();
}

void Foreigner::reply(const Bytes& bytes, std::uint32_t flags) {
  commands_.add<BC_REPLY>(carrying(bytes, flags));
  until(BR_TRANSACTION_COMPLETE);
}

binder::Return Foreigner::until(std::uint32_t code) {
  for (;;) {
    while (const auto item = binder::next_return(returns_)) {
      if (item->code == code) return *item;
      if (item->code == BR_DEAD_REPLY || item->code == BR_FAILED_REPLY) {
        throw std::runtime_error("the driver refused a foreign call");
      }
    }
    binder_write_read request{.write_size = commands_.bytes().size(),
                              .write_buffer = binder::address_of(commands_.bytes().data()),
                              .read_size = input_.size(),
                              .read_buffer = binder::address_of(input_.data())};
    EXPECT_EQ(real_ioctl(device_.get(), BINDER_WRITE_READ, &request), 0);
    commands_.consume(request.write_consumed);
    returns_ = std::span(input_).first(request.read_consumed);
  }
}

}  // namespace trihop::test
