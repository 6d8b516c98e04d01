#include "lifecycle/zygote/arguments.hpp"

#include <charconv>
#include <type_traits>
#include <utility>

namespace trihop::lifecycle::zygote {
namespace {

/// Visits each value, in the order of the command line.
void each_value(auto& arguments, const auto& visit) {
  auto& options = arguments.options;
  visit(arguments.sockets.requests);
  visit(arguments.sockets.news);
  visit(arguments.loads_libraries);
  visit(arguments.journal);
  visit(options.transport);
  visit(options.context);
  visit(options.max_threads);
  visit(options.inherit_priority);
  visit(options.dialect.release);
  visit(options.dialect.build);
}

[[noreturn]] void fail_usage() {
  throw Error(Status::bad_value, "this is the zygote of trihop " TRIHOP_VERSION
                                 ", and only that version's commands can run it");
}

}  // namespace

std::vector<std::string> Arguments::words() const {
  std::vector<std::string> all{TRIHOP_VERSION};
  each_value(*this, [&]<class T>(const T& value) {
    if constexpr (std::is_same_v<T, std::string>) {
      all.push_back(value);
    } else {
      all.push_back(std::to_string(static_cast<std::int64_t>(value)));
    }
  });
  return all;
}

Arguments Arguments::parse(std::span<char*> words) {
  const auto next = [&] {
    if (words.empty()) fail_usage();
    return std::string_view(std::exchange(words, words.subspan(1)).front());
  };
  if (next() != TRIHOP_VERSION) fail_usage();
  Arguments arguments;
  each_value(arguments, [&]<class T>(T& value) {
    const std::string_view word = next();
    if constexpr (std::is_same_v<T, std::string>) {
      value = word;
    } else {
      std::int64_t number = 0;
      if (std::from_chars(word.begin(), word.end(), number).ec != std::errc{}) fail_usage();
      value = static_cast<T>(number);
    }
  });
  if (!words.empty()) fail_usage();
  return arguments;
}

}  // namespace trihop::lifecycle::zygote
