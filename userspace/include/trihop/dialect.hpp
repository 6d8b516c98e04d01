#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace trihop {

/// The variant of Android's wire format that a runtime writes. It reads all of them.
struct AndroidDialect {
  /// Decides how the service manager's methods are numbered, and how an object's `Stability` is
  /// written. `android12` includes 12L, and `android15` is the first release of 15.
  enum class Release : std::uint8_t {
    android11,
    android12,
    android13,
    android14,
    android15,
    android15_qpr1,
    android15_qpr2,
    android16
  };
  /// What the other side's libbinder was built for: a partition of a device, or plain Linux. It
  /// decides the header word of the interface token, and the stability of unmarked objects.
  enum class Build : std::uint8_t { system, vendor, recovery, host };

  Release release = Release::android16;
  Build build = Build::system;

  /// Reads `RELEASE` or `RELEASE-BUILD`, such as "12", "15-qpr2" or "16-vendor". Anything else
  /// throws `Status::bad_value`, with the choices.
  static AndroidDialect parse(std::string_view name);
  /// The shortest text that `parse` reads as this.
  [[nodiscard]] std::string name() const;

  bool operator==(const AndroidDialect&) const = default;
};

}  // namespace trihop
