// An interface with every feature, on every transport.
#include "tests/aidl/everything.hpp"

#include <fcntl.h>

#include <algorithm>
#include <numeric>

#include "tests/support/scenario.hpp"

namespace trihop::test {
namespace {

using namespace every;
using Point = Record::Point;
template <class T>
using Maybe = std::optional<T>;

struct Doubler final : IEverything::INested {
  std::int32_t twice(std::int32_t number) override { return 2 * number; }
};

struct Vault final : IVault {
  std::vector<std::uint8_t> reverse(const std::vector<std::uint8_t>& secret) override {
    return {secret.rbegin(), secret.rend()};
  }
};

struct Listener final : IListener {
  void hear(std::int32_t number) override { heard.add(number); }
  Counter heard;
};

void put(const Fd& fd, char letter) { EXPECT_EQ(::write(fd.get(), &letter, 1), 1); }

struct Everything final : IEverything {
  std::string primitives(bool z, std::int8_t b, char16_t c, std::int32_t i, std::int64_t l, float f,
                         double d, Level e) override {
    return (std::ostringstream() << z << ' ' << +b << ' ' << +c << ' ' << i << ' ' << l << ' ' << f
                                 << ' ' << d << ' ' << static_cast<int>(e))
        .str();
  }
  std::string text(const std::string& given) override { return given; }
  Maybe<std::string> maybeText(const Maybe<std::string>& given) override { return given; }
  Record record(const Record& given) override { return given; }
  Maybe<Record> maybeRecord(const Maybe<Record>& given) override { return given; }
  Arrays arrays(const Arrays& given) override { return given; }
  Choice choice(const Choice& given) override { return given; }
  Pair<std::int32_t, Record> pair(const Pair<std::int32_t, Record>& given) override {
    return given;
  }
  Node chain(const Node& given) override { return given; }
  Envelope envelope(const Envelope& given) override { return given; }

  std::int32_t fill(std::vector<std::int32_t>& counted, Maybe<std::vector<std::int64_t>>& maybe,
                    std::vector<std::uint8_t>& both) override {
    EXPECT_EQ(counted, std::vector<std::int32_t>(counted.size()));
    std::iota(counted.begin(), counted.end(), 1);
    if (maybe) std::iota(maybe->begin(), maybe->end(), 10);
    std::ranges::reverse(both);
    return static_cast<std::int32_t>(counted.size());
  }
  void produce(Record& made, std::vector<std::string>& list, std::array<std::int32_t, 2>& fixed,
               Choice& both) override {
    EXPECT_TRUE(made == Record() && list.empty());
    made.number = 99;
    list = {"made"};
    fixed = {8, 9};
    both.get<Choice::Tag::number>() *= 2;
  }

  Ref object(const Ref& given) override { return given; }
  Remote<IListener> maybeListener(const Remote<IListener>& given) override { return given; }
  std::vector<Remote<IListener>> listeners(const std::vector<Remote<IListener>>& given) override {
    return given;
  }
  Maybe<std::vector<Ref>> objects(const Maybe<std::vector<Ref>>& given) override { return given; }
  Remote<INested> nested() override { return serve<INested>(std::make_shared<Doubler>()); }
  Remote<IVault> vault() override { return serve<IVault>(std::make_shared<Vault>()); }

  Fd files(const Fd& first, const BareFd& bare,
           const Maybe<std::vector<Maybe<Fd>>>& more) override {
    put(first, 'a');
    put(bare, 'b');
    for (std::size_t at = 0; more && at < more->size(); ++at) {
      if (const Maybe<Fd>& each = (*more)[at]) put(*each, 'c');
    }
    return Fd::duplicate(first.get());
  }

  void tell(const Remote<IListener>& listener, std::int32_t number) override {
    listener.call<&IListener::hear>(number);
  }
  void refuse(std::int32_t code) override { throw ServiceError(code, "refused"); }
};

struct Pipe {
  Pipe() {
    std::array<int, 2> ends{};
    EXPECT_EQ(::pipe2(ends.data(), O_NONBLOCK), 0);
    out = Fd(ends[0]);
    in = Fd(ends[1]);
  }
  [[nodiscard]] Fd writer() const { return Fd::duplicate(in.get()); }
  [[nodiscard]] std::string drain() const {
    std::string text(16, '\0');
    text.resize(std::max<ssize_t>(::read(out.get(), text.data(), text.size()), 0));
    return text;
  }
  Fd in;
  Fd out;
};

template <auto Method, class T>
void expect_echo(const Remote<IEverything>& remote, const T& value,
                 std::source_location where = std::source_location::current()) {
  EXPECT_TRUE(remote.call<Method>(value) == value) << "line " << where.line();
}

void exercise_values(const Remote<IEverything>& remote) {
  EXPECT_EQ(remote.call<&IEverything::primitives>(true, std::int8_t{-3}, u'\uffee', -4, 1LL << 40,
                                                  0.5F, -1.25, Level::ALL),
            "1 -3 65518 -4 1099511627776 0.5 -1.25 -1");
  expect_echo<&IEverything::text>(remote, std::string("é 😀"));
  expect_echo<&IEverything::maybeText>(remote, Maybe<std::string>());
  expect_echo<&IEverything::maybeText>(remote, Maybe<std::string>(""));
  expect_echo<&IEverything::record>(remote, Record());
  const Record unusual{.flag = false, .maybe = Point{1, 2}, .names = {{"a", std::nullopt}}};
  expect_echo<&IEverything::record>(remote, unusual);
  expect_echo<&IEverything::maybeRecord>(remote, Maybe<Record>());
  expect_echo<&IEverything::maybeRecord>(remote, Maybe<Record>(unusual));
  expect_echo<&IEverything::arrays>(remote, Arrays());
  expect_echo<&IEverything::arrays>(remote, sample_arrays());
  for (const Choice& each : sample_arrays().choices)
    expect_echo<&IEverything::choice>(remote, each);
  expect_echo<&IEverything::pair>(remote, Pair<std::int32_t, Record>{5});
  expect_echo<&IEverything::chain>(remote, Node{1, Node{2, Node{3}}});
}

void exercise_directions(const Remote<IEverything>& remote) {
  std::vector<std::int32_t> counted{7, 7, 7};
  Maybe<std::vector<std::int64_t>> maybe;
  std::vector<std::uint8_t> both{1, 2, 3};
  EXPECT_EQ(remote.call<&IEverything::fill>(counted, maybe, both), 3);
  EXPECT_EQ(counted, (std::vector{1, 2, 3}));
  EXPECT_FALSE(maybe);
  EXPECT_EQ(both, (std::vector<std::uint8_t>{3, 2, 1}));
  maybe.emplace(2);
  remote.call<&IEverything::fill>(counted, maybe, both);
  EXPECT_EQ(maybe, (std::vector<std::int64_t>{10, 11}));

  Record record{.text = "not sent"};
  std::vector<std::string> list{"not", "sent"};
  std::array<std::int32_t, 2> fixed{};
  Choice choice;
  remote.call<&IEverything::produce>(record, list, fixed, choice);
  EXPECT_TRUE(record == Record{.number = 99});
  EXPECT_EQ(list, std::vector<std::string>{"made"});
  EXPECT_EQ(fixed, (std::array{8, 9}));
  EXPECT_EQ(choice.get<Choice::Tag::number>(), 14);
}

void exercise_objects(const Remote<IEverything>& remote) {
  const auto ear = std::make_shared<Listener>();
  const auto listener = serve<IListener>(ear);
  expect_echo<&IEverything::object>(remote, listener.object());
  expect_echo<&IEverything::maybeListener>(remote, listener);
  expect_echo<&IEverything::maybeListener>(remote, Remote<IListener>());
  expect_echo<&IEverything::listeners>(remote, std::vector{listener, listener});
  expect_echo<&IEverything::objects>(remote, Maybe<std::vector<Ref>>());
  expect_echo<&IEverything::objects>(remote, Maybe<std::vector<Ref>>({nullptr, listener.object()}));
  expect_echo<&IEverything::choice>(remote, Choice::make<Choice::Tag::object>(listener.object()));
  EXPECT_EQ(remote.call<&IEverything::nested>().call<&IEverything::INested::twice>(21), 42);
  EXPECT_EQ(
      remote.call<&IEverything::vault>().call<&IVault::reverse>(std::vector<std::uint8_t>{1, 2}),
      (std::vector<std::uint8_t>{2, 1}));
  remote.call<&IEverything::tell>(listener, 12);
  ear->heard.await(12);

  const Pipe pipe;
  Maybe<std::vector<Maybe<Fd>>> more(2);
  more->back() = pipe.writer();
  put(remote.call<&IEverything::files>(pipe.in, pipe.writer(), more), 'd');
  EXPECT_EQ(pipe.drain(), "abcd");

  Envelope envelope{.before = 1, .after = 2};
  expect_echo<&IEverything::envelope>(remote, envelope);
  envelope.content.set(Envelope::Cargo{.listener = listener, .file = pipe.writer()});
  envelope.stable.extension.set(Stable());
  const Envelope back = remote.call<&IEverything::envelope>(envelope);
  EXPECT_EQ(back.after, 2);
  EXPECT_TRUE(back.stable == envelope.stable);
  EXPECT_FALSE(back.content.get<Record>());
  const auto cargo = back.content.get<Envelope::Cargo>();
  ASSERT_TRUE(cargo);
  EXPECT_TRUE(cargo->listener == listener && cargo->nobody == nullptr);
  put(cargo->file, 'e');
  EXPECT_EQ(pipe.drain(), "e");
}

SCENARIO(Everything, WorksBetweenProcesses) {
  const Ref server =
      world.serve([](Code, Reader&, Parcel& reply) { reply = parcel(serve_everything()); })
          .object();
  exercise(ask<Remote<IEverything>>(server, 1));
}

SCENARIO(Everything, NamesBothInterfacesOfAMistakenCall) {
  const Ref server =
      world.serve([](Code, Reader&, Parcel& reply) { reply = parcel(serve_everything()); })
          .object();
  try {
    ask<Remote<IEverything::INested>>(server, 1).call<&IEverything::INested::twice>(1);
    ADD_FAILURE();
  } catch (const Error& error) {
    EXPECT_EQ(error.status(), Status::wrong_interface);
    EXPECT_STREQ(error.what(),
                 "the call is for every.IEverything.INested, but the object is every.IEverything");
  }
}

}  // namespace

Remote<IEverything> serve_everything() {
  return serve<IEverything>(std::make_shared<Everything>());
}

Arrays sample_arrays() {
  using enum Choice::Tag;
  return {.flags = {true, false},
          .letters = {u'a', u'\uffee'},
          .longs = {-2},
          .floats = {1},
          .doubles = {1},
          .levels = {Level::HIGH, Level::ALL},
          .wides = {Record::Wide::HUGE},
          .texts = {"a", ""},
          .list = {"b"},
          .points = {{Point{1, 2}, std::nullopt}},
          .packed = {1, 2, 255},
          .pair = {false, true},
          .twoLevels = {Level::HIGHER, Level::HIGH},
          .table = {{{{"c"}, {std::nullopt}}}},
          .choices = {Choice(), Choice::make<other>(7), Choice::make<text>("d"),
                      Choice::make<longs>({3}), Choice::make<point>(std::nullopt),
                      Choice::make<small>(Choice::Small::make<Choice::Small::Tag::wide>(4)),
                      Choice::make<tags>({Choice::Small::Tag::wide, Choice::Small::Tag::wide})},
          .tags = {other, text}};
}

void exercise(const Remote<IEverything>& remote) {
  exercise_values(remote);
  exercise_directions(remote);
  exercise_objects(remote);
  EXPECT_EQ(remote.call<&IEverything::getInterfaceVersion>(), 3);
  EXPECT_EQ(remote.call<&IEverything::getInterfaceHash>(), "a hash");
  try {
    remote.call<&IEverything::refuse>(17);
    ADD_FAILURE();
  } catch (const ServiceError& error) {
    EXPECT_EQ(error.code(), 17);
    EXPECT_STREQ(error.what(), "refused");
  }
}

}  // namespace trihop::test
