// server TRANSPORT CONTEXT: serves "shop" and "echo" from its own poll loop, until it is told to
// close.
#include <poll.h>
#include <unistd.h>

#include "shop.hpp"

namespace {

struct CornerShop : Shop {
  std::vector<Item> twice(const Item& item) override { return {item, item}; }

  Coin pay(Coin coin, const trihop::Remote<Bell>& bell) override {
    if (coin.cents < 100) throw trihop::ServiceError(402, "too little");
    bell.call<&Bell::ring>(3);
    return {coin.cents - 100};
  }

  void print_sum(const trihop::Blob& bytes, const trihop::Fd& receipt) override {
    if (!bytes.frozen()) throw trihop::Error(trihop::Status::bad_value, "not frozen");
    int sum = 0;
    for (const std::byte each : bytes.bytes()) sum += std::to_integer<int>(each);
    if (write(receipt.get(), &sum, sizeof sum) < 0) throw std::runtime_error("no paper");
  }

  std::int32_t customer() override {
    const trihop::Identity caller = trihop::calling_identity();
    const trihop::ClearedIdentity own;
    return trihop::calling_identity() == trihop::Identity{getpid(), geteuid()} ? caller.pid : -1;
  }

  void close() override { open = false; }

  bool open = true;
};

struct Echo : trihop::LocalObject {
  Echo() : LocalObject("frozen.IEcho") {}

  void on_call(trihop::Code code, trihop::Reader& request, trihop::Parcel& reply) override {
    if (code != 1) throw trihop::Error(trihop::Status::unknown_code, "only 1 echoes");
    request.expect_interface("frozen.IEcho");
    reply.write<std::int32_t>(0);
    reply.write_bytes(request.read_bytes(request.remaining()));
  }
};

}  // namespace

int main(int /*argc*/, char** argv) {
  trihop::Runtime runtime({.transport = argv[1], .context = argv[2], .max_threads = 0});
  const auto shop = std::make_shared<CornerShop>();
  const trihop::ServiceManager names(runtime);
  names.add("echo", std::make_shared<Echo>(), trihop::no_deadline);
  names.add("shop", trihop::serve<Shop>(shop), trihop::no_deadline);
  pollfd work{runtime.poll_fd(), POLLIN, 0};
  while (shop->open && poll(&work, 1, -1) >= 0) runtime.serve_pending();
}
