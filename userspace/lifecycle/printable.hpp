#pragma once

#include <algorithm>
#include <string>

namespace trihop::lifecycle {

/// `text` without the control characters that a terminal would act on.
inline std::string printable(std::string text) {
  std::ranges::replace_if(text, [](unsigned char each) { return each < ' ' || each == 0x7f; }, '?');
  return text;
}

}  // namespace trihop::lifecycle
