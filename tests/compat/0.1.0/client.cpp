// client TRANSPORT CONTEXT: uses the frozen server, and closes it.
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <future>

#include "shop.hpp"

namespace {

using trihop::Status;

void expect(bool condition, const char* what) {
  if (condition) return;
  std::fprintf(stderr, "wrong: %s\n", what);
  _exit(1);
}

template <class Action>
Status status_of(Action action) {
  try {
    action();
    return Status::ok;
  } catch (const trihop::Error& error) {
    return error.status();
  }
}

struct CountingBell : Bell {
  void ring(std::int32_t times) override { rung += times; }
  int rung = 0;
};

void use_parcels(const trihop::Ref& echo) {
  echo->ping();
  expect(!echo->is_local() && echo->interface() == "frozen.IEcho", "the interface");
  trihop::Parcel request;
  request.write_interface("frozen.IEcho");
  request.write<std::int64_t>(-5);
  request.write_string("größer");
  std::ranges::fill(request.append(3), std::byte{7});
  trihop::Parcel reply;
  echo->call(1, request, reply, trihop::within(std::chrono::minutes(5)));
  trihop::Reader reader(reply);
  expect(reader.read<std::int32_t>() == 0 && reader.read<std::int64_t>() == -5, "numbers");
  expect(reader.read_nullable_string() == "größer", "a string");
  expect(reader.read_bytes(3)[2] == std::byte{7} && reader.remaining() == 0, "bytes");
  expect(status_of([&] { reader.read_string(); }) == Status::bad_parcel, "the parcel's end");
  reply.clear();
  expect(status_of([&] { echo->call(2, request, reply); }) == Status::unknown_code, "a bad code");
  expect(status_of([&] { request.append(trihop::Parcel::max_size); }) == Status::too_large,
         "the limit");
}

void use_types(const trihop::Remote<Shop>& shop) {
  const Item item{"hat", {52, 60}, std::nullopt, Colour::blue, true, -3, u'é', 9.5};
  expect(shop.call<&Shop::twice>(item) == std::vector{item, item}, "a parcelable");
  expect(shop.call_until<&Shop::customer>(trihop::no_deadline) == getpid(), "the identity");

  const auto bell = std::make_shared<CountingBell>();
  const trihop::Remote<Bell> rope = trihop::serve<Bell>(bell);
  expect(shop.call<&Shop::pay>(Coin{150}, rope).cents == 50 && bell->rung == 3, "a callback");
  try {
    shop.call<&Shop::pay>(Coin{1}, rope);
    expect(false, "no exception");
  } catch (const trihop::ServiceError& error) {
    expect(error.code() == 402 && error.status() == Status::service_specific, "an exception");
  }
}

void use_descriptors(const trihop::Remote<Shop>& shop) {
  std::array<int, 2> ends{};
  expect(pipe(ends.data()) == 0, "a pipe");
  const trihop::Fd read_end(ends[0]);
  const trihop::Fd write_end(ends[1]);
  trihop::Blob bytes(2 << 20);
  bytes.writable_bytes().back() = std::byte{42};
  bytes.freeze();
  shop.call<&Shop::print_sum>(bytes, trihop::Fd::duplicate(write_end.get()));
  int sum = 0;
  expect(read(read_end.get(), &sum, sizeof sum) > 0 && sum == 42, "a blob and a descriptor");
}

}  // namespace

int main(int /*argc*/, char** argv) {
  expect(std::ranges::count(trihop::transport_names(), argv[1]) == 1, "the transport's name");
  trihop::Runtime runtime({.transport = argv[1],
                           .context = argv[2],
                           .max_threads = 2,
                           .inherit_priority = false,
                           .eager = true});
  const trihop::ServiceManager names(runtime, trihop::ServiceManager::Dialect::android16);
  const auto shop = names.get<Shop>("shop", trihop::within(std::chrono::minutes(5)));
  expect(names.list() == std::vector<std::string>{"echo", "shop"}, "the names");
  expect(names.find("shop") == shop.object() && !names.find("mall"), "finding");
  use_parcels(names.get("echo"));
  use_types(shop);
  use_descriptors(shop);

  const auto died = std::make_shared<std::promise<void>>();
  const trihop::DeathLink link = shop.object()->on_death([died] { died->set_value(); });
  shop.call<&Shop::close>();
  died->get_future().wait();
  expect(status_of([&] { shop.object()->ping(); }) == Status::dead_object, "a dead object");
  expect(trihop::describe(Status::dead_object) == "dead object", "a status in words");
}
