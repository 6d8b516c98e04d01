#include "trihop/dialect.hpp"

#include <array>

#include "trihop/error.hpp"

namespace trihop {
namespace {

// In the order of the enumerators.
constexpr std::array<std::string_view, 8> release_names{"11", "12",      "13",      "14",
                                                        "15", "15-qpr1", "15-qpr2", "16"};
constexpr std::array<std::string_view, 4> build_suffixes{"-system", "-vendor", "-recovery",
                                                         "-host"};

}  // namespace

AndroidDialect AndroidDialect::parse(std::string_view name) {
  AndroidDialect dialect;
  std::string_view rest = name;
  for (std::size_t at = 0; at < build_suffixes.size(); ++at) {
    if (!rest.ends_with(build_suffixes[at])) continue;
    rest.remove_suffix(build_suffixes[at].size());
    dialect.build = static_cast<Build>(at);
    break;
  }
  if (rest == "12L") rest = "12";
  for (std::size_t at = 0; at < release_names.size(); ++at) {
    dialect.release = static_cast<Release>(at);
    if (rest == release_names[at]) return dialect;
  }
  throw Error(Status::bad_value,
              "unknown Android version '" + std::string(name) +
                  "'; choose 11, 12, 12L, 13, 14, 15, 15-qpr1, 15-qpr2 or 16, and add -vendor, "
                  "-recovery or -host for a libbinder that was not built for the system partition");
}

std::string AndroidDialect::name() const {
  std::string text(release_names.at(static_cast<std::size_t>(release)));
  if (build != Build::system) text += build_suffixes.at(static_cast<std::size_t>(build));
  return text;
}

}  // namespace trihop
