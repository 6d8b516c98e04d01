// The interfaces of the frozen client and server, with every kind of value that 0.1.0 could send.
#pragma once

#include <trihop/service_manager.hpp>

enum class Colour : std::int32_t { red, blue };

struct Item {
  std::string name;
  std::vector<std::int32_t> sizes;
  std::optional<std::string> note;
  Colour colour = Colour::red;
  bool in_stock = false;
  std::int8_t shelf = 0;
  char16_t mark = 0;
  double price = 0;

  static constexpr std::tuple fields{&Item::name,     &Item::sizes, &Item::note, &Item::colour,
                                     &Item::in_stock, &Item::shelf, &Item::mark, &Item::price};
  bool operator==(const Item&) const = default;
};

struct Coin {
  std::int64_t cents;
};

template <>
struct trihop::Codec<Coin> {
  static void write(Parcel& parcel, const Coin& coin) { parcel.write(coin.cents); }
  static Coin read(Reader& reader) { return {reader.read<std::int64_t>()}; }
};

struct Bell {
  virtual ~Bell() = default;
  virtual void ring(std::int32_t times) = 0;

  static constexpr auto descriptor = "frozen.IBell";
  using Methods = trihop::Methods<trihop::Call<1, &Bell::ring>>;
};

struct Shop {
  virtual ~Shop() = default;
  virtual std::vector<Item> twice(const Item& item) = 0;
  virtual Coin pay(Coin coin, const trihop::Remote<Bell>& bell) = 0;
  virtual void print_sum(const trihop::Blob& bytes, const trihop::Fd& receipt) = 0;
  virtual std::int32_t customer() = 0;
  virtual void close() = 0;

  static constexpr auto descriptor = "frozen.IShop";
  using Methods =
      trihop::Methods<trihop::Call<1, &Shop::twice>, trihop::Call<2, &Shop::pay>,
                      trihop::Call<3, &Shop::print_sum>, trihop::Call<4, &Shop::customer>,
                      trihop::OneWay<5, &Shop::close>>;
};
