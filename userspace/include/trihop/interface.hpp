#pragma once

#include <array>
#include <memory>
#include <string>
#include <tuple>
#include <type_traits>
#include <utility>

#include "trihop/codec.hpp"
#include "trihop/object.hpp"

/// A typed interface is a class that names its descriptor and numbers its methods. trihop-aidl
/// writes one from an AIDL file, or you can write it by hand:
///
///     struct Greeter {
///       virtual ~Greeter() = default;
///       virtual std::string greet(const std::string& name) = 0;
///       virtual void wave(std::int32_t times) = 0;
///
///       static constexpr auto descriptor = "example.IGreeter";
///       using Methods = trihop::Methods<trihop::Call<1, &Greeter::greet>,
///                                       trihop::OneWay<2, &Greeter::wave>>;
///     };
///
/// `serve` makes an object of an implementation, and `Remote` calls one. Arguments and results are
/// the types that `Codec` knows. An exception from a method reaches the caller with its message.
namespace trihop {

/// How an argument travels. An argument that comes back is a reference that is not const.
enum class Rule : unsigned {
  in = 1,
  out = 2,
  inout = in | out,
  out_array = out | 4,  ///< A vector of which only the length goes in.
  non_null = in | 8,    ///< A `Ref` or `Remote`, or an array of them, in which null is refused.
};
/// Adds `Rule::non_null` to a direction.
constexpr Rule operator|(Rule direction, Rule /*non_null*/) {
  return static_cast<Rule>(static_cast<unsigned>(direction) | 8);
}

/// A method whose caller waits for the result. `Rules` are for its arguments in order, and then
/// for its result; those that are left out are `Rule::in`.
template <Code Number, auto Member, Rule... Rules>
struct Call {};
/// A method that is called one way; it returns nothing.
template <Code Number, auto Member, Rule... Rules>
struct OneWay {};
/// The `Call`s and `OneWay`s of an interface.
template <class... Entries>
struct Methods {};

namespace detail {
/// Replaces the reply with the exception that is being handled.
void write_exception(Parcel& reply);
/// The same if that is an unexpected null in a request. Any other is thrown again.
void write_null_exception(Parcel& reply);
/// Reads a reply's header, and throws what it announces.
void rethrow_exception(Reader& reply);
/// Reads the length of an `out` array.
std::size_t read_out_length(Reader& request, std::size_t item_size);
[[noreturn]] void fail_unknown_code(Code code);
[[noreturn]] void fail_unread(const Reader& request);
[[noreturn]] void fail_permission(std::string_view descriptor, Code code);
[[noreturn]] void fail_null_call(std::string_view descriptor);
/// Makes a typed call, and throws what its reply announces. Returns a reader at the result.
Reader call(Object& object, Code code, const Parcel& request, Parcel& reply, Deadline deadline,
            std::string_view descriptor);

/// What has the interface's `descriptor` and `Methods`.
template <class I>
struct Described : std::type_identity<I> {};
template <Generated I>
struct Described<I> : std::type_identity<typename I::AidlWire> {};
template <class I>
using WireOf = typename Described<I>::type;

template <class T>
concept Vintf = requires { T::AidlWire::vintf; };
template <class I>
concept Sensitive = requires { I::AidlWire::sensitive; };

/// One argument or result of the type `T`.
template <class T, Rule How>
struct Item {
  static constexpr bool has(unsigned bit) { return (static_cast<unsigned>(How) & bit) != 0; }
  static constexpr bool goes_in = has(1), comes_back = has(2), sized = has(4), non_null = has(8);
  static constexpr bool is_optional = requires(const T& value) { value.has_value(); };

  static void write(Parcel& parcel, const T& value) {
    if constexpr (non_null) require_objects(value);
    Codec<T>::write(parcel, value);
  }
  static T read(Reader& reader) {
    T value = Codec<T>::read(reader);
    if constexpr (non_null) require_objects(value);
    return value;
  }

  static void write_request([[maybe_unused]] Parcel& request, [[maybe_unused]] const T& value) {
    if constexpr (goes_in) {
      write(request, value);
    } else if constexpr (sized && is_optional) {
      request.write(value ? static_cast<std::int32_t>(value->size()) : -1);
    } else if constexpr (sized) {
      request.write(static_cast<std::int32_t>(value.size()));
    }
  }
  static T read_request([[maybe_unused]] Reader& request) {
    if constexpr (goes_in) {
      return read(request);
    } else if constexpr (sized && is_optional) {
      if (skip_null(request, -1)) return T();
      return Item<typename T::value_type, How>::read_request(request);
    } else if constexpr (sized) {
      return T(read_out_length(request, sizeof(typename T::value_type)));
    } else {
      return T();
    }
  }

  static void write_reply([[maybe_unused]] Parcel& reply, [[maybe_unused]] const T& value) {
    if constexpr (comes_back) write(reply, value);
  }
  template <class Argument>
  static void read_reply([[maybe_unused]] Reader& reply, [[maybe_unused]] Argument& argument) {
    if constexpr (comes_back) {
      static_assert(std::is_same_v<Argument, T>, "an out argument is a variable of its own type");
      argument = read(reply);
    }
  }
};

/// Both ends of one method. `Rules` is an array with one for each argument and for the result.
template <auto Rules, class Positions, class R, class... Params>
struct Marshal;
template <auto Rules, std::size_t... At, class R, class... Params>
struct Marshal<Rules, std::index_sequence<At...>, R, Params...> {
  using Result = R;
  using Arguments = std::tuple<std::decay_t<Params>...>;

  static void write_request([[maybe_unused]] Parcel& request,
                            const std::decay_t<Params>&... arguments) {
    (Item<std::decay_t<Params>, Rules[At]>::write_request(request, arguments), ...);
  }
  static Arguments read_request([[maybe_unused]] Reader& request) {
    // Braces, because they evaluate from left to right.
    return Arguments{Item<std::decay_t<Params>, Rules[At]>::read_request(request)...};
  }

  template <auto Member, class I>
  static void invoke(I& target, [[maybe_unused]] Arguments& arguments,
                     [[maybe_unused]] Parcel& reply) {
    const auto run = [&] {
      return (target.*Member)(std::forward<Params>(std::get<At>(arguments))...);
    };
    if constexpr (std::is_void_v<R>) {
      run();
    } else {
      Item<R, Rules.back()>::write(reply, run());
    }
    (Item<std::decay_t<Params>, Rules[At]>::write_reply(reply, std::get<At>(arguments)), ...);
  }
  template <class... Given>
  static R read_reply([[maybe_unused]] Reader& reply, Given&... arguments) {
    if constexpr (std::is_void_v<R>) {
      (Item<std::decay_t<Params>, Rules[At]>::read_reply(reply, arguments), ...);
    } else if constexpr (!(Item<std::decay_t<Params>, Rules[At]>::comes_back || ...)) {
      return Item<R, Rules.back()>::read(reply);
    } else {
      R result = Item<R, Rules.back()>::read(reply);
      (Item<std::decay_t<Params>, Rules[At]>::read_reply(reply, arguments), ...);
      return result;
    }
  }
};

template <std::size_t Count, Rule... Given>
constexpr std::array<Rule, Count> all_rules() {
  std::array<Rule, Count> rules{Given...};
  for (std::size_t at = sizeof...(Given); at < Count; ++at) rules[at] = Rule::in;
  return rules;
}

template <class Member, Rule... Rules>
struct Signature;
template <class Class, class R, class... Params, Rule... Rules>
struct Signature<R (Class::*)(Params...), Rules...>
    : Marshal<all_rules<sizeof...(Params) + 1, Rules...>(), std::index_sequence_for<Params...>, R,
              Params...> {};
template <class Class, class R, class... Params, Rule... Rules>
struct Signature<R (Class::*)(Params...) const, Rules...>
    : Signature<R (Class::*)(Params...), Rules...> {};

template <auto Member>
struct Tag {};

/// What a `Call` or a `OneWay` says.
template <class Entry>
struct Route;
template <template <Code, auto, Rule...> class Kind, Code Number, auto Member, Rule... Rules>
struct Route<Kind<Number, Member, Rules...>> {
  static constexpr Code code = Number;
  static constexpr auto member = Member;
  static constexpr bool one_way =
      std::is_same_v<Kind<Number, Member, Rules...>, OneWay<Number, Member, Rules...>>;
  using Name = Tag<Member>;
  using Method = Signature<decltype(Member), Rules...>;
};

template <auto Wanted, class... Entries>
constexpr auto route(Methods<Entries...> /*all*/) {
  constexpr std::size_t position = [] {
    const bool matches[] = {std::is_same_v<Tag<Wanted>, typename Route<Entries>::Name>..., true};
    std::size_t at = 0;
    while (!matches[at]) ++at;
    return at;
  }();
  static_assert(position < sizeof...(Entries), "the method is not among the interface's Methods");
  return Route<std::tuple_element_t<position, std::tuple<Entries...>>>();
}

template <class I>
class Stub final : public LocalObject {
 public:
  explicit Stub(std::shared_ptr<I> target)
      : LocalObject(std::string(WireOf<I>::descriptor),
                    Vintf<I> ? Stability::vintf : Stability::unmarked),
        target_(std::move(target)) {}

 private:
  void on_call(Code code, Reader& request, Parcel& reply) override {
    dispatch(typename WireOf<I>::Methods{}, code, request, reply);
  }

  template <class... Entries>
  void dispatch(Methods<Entries...> /*all*/, Code code, [[maybe_unused]] Reader& request,
                [[maybe_unused]] Parcel& reply) {
    bool known = false;
    // A list, because Clang folds at most 256 operands.
    [[maybe_unused]] const bool in_order[] = {
        false, (known = known || (code == Route<Entries>::code &&
                                  (handle<Route<Entries>>(request, reply), true)))...};
    if (!known) fail_unknown_code(code);
  }

  /// Not inlined, so that `on_call` is a jump, and no method pays for another's stack frame.
  template <class Entry>
  [[gnu::noinline]] void handle(Reader& request, Parcel& reply) try {
    if constexpr (Sensitive<I>) reply.mark_sensitive();
    request.expect_interface(WireOf<I>::descriptor);
    auto arguments = Entry::Method::read_request(request);
    try {
      if (Generated<I> && request.remaining() != 0) fail_unread(request);
      if constexpr (requires { I::AidlWire::permits(*target_, Entry::code); }) {
        if (!I::AidlWire::permits(*target_, Entry::code)) {
          fail_permission(WireOf<I>::descriptor, Entry::code);
        }
      }
      reply.write<std::int32_t>(0);
      Entry::Method::template invoke<Entry::member>(*target_, arguments, reply);
    } catch (const std::exception&) {
      write_exception(reply);
    }
  } catch (const Error&) {
    if constexpr (!Generated<I>) throw;
    write_null_exception(reply);
  }

  std::shared_ptr<I> target_;
};
}  // namespace detail

/// A reference to an object with the interface `I`, in any process. It may be null.
template <class I>
class Remote {
 public:
  Remote() = default;
  /// Takes `object` for an `I`. If it is not one, calls throw `Status::wrong_interface` or
  /// `Status::unknown_code`.
  explicit Remote(Ref object) noexcept : object_(std::move(object)) {}

  /// Calls a method: `greeter.call<&Greeter::greet>("you")`.
  template <auto Member, class... Arguments>
  auto call(Arguments&&... arguments) const {
    return call_until<Member>(no_deadline, std::forward<Arguments>(arguments)...);
  }

  /// Calls a method with a deadline.
  template <auto Member, class... Arguments>
  auto call_until(Deadline deadline, Arguments&&... arguments) const {
    using Wire = detail::WireOf<I>;
    using Entry = decltype(detail::route<Member>(typename Wire::Methods{}));
    using Method = typename Entry::Method;
    static_assert(!Entry::one_way || std::is_void_v<typename Method::Result>,
                  "a one-way method returns nothing");

    if (!object_) detail::fail_null_call(Wire::descriptor);
    Parcel request;
    if constexpr (detail::Sensitive<I>) request.mark_sensitive();
    request.write_interface(Wire::descriptor);
    Method::write_request(request, std::forward<Arguments>(arguments)...);
    if constexpr (Entry::one_way) {
      object_->post(Entry::code, request, deadline);
    } else {
      Parcel reply;
      Reader reader =
          detail::call(*object_, Entry::code, request, reply, deadline, Wire::descriptor);
      // NOLINTNEXTLINE(bugprone-use-after-move): it uses only out arguments, which are lvalues.
      return Method::read_reply(reader, arguments...);
    }
  }

  /// The untyped reference.
  [[nodiscard]] const Ref& object() const noexcept { return object_; }
  explicit operator bool() const noexcept { return object_ != nullptr; }
  bool operator==(const Remote&) const = default;

 private:
  Ref object_;
};

/// Makes a new local object that passes its calls to `implementation`, and keeps that alive.
template <class I>
Remote<I> serve(std::shared_ptr<std::type_identity_t<I>> implementation) {
  return Remote<I>(std::make_shared<detail::Stub<I>>(std::move(implementation)));
}

template <class I>
struct Codec<Remote<I>> {
  static void write(Parcel& parcel, const Remote<I>& remote) {
    parcel.write_object(remote.object());
  }
  static Remote<I> read(Reader& reader) { return Remote<I>(reader.read_object()); }
};

}  // namespace trihop
