#pragma once

#include <set>

#include "order.hpp"

namespace trihop::aidl {

/// What `getInterfaceVersion` and `getInterfaceHash` give. Without a value there is no method.
struct Release {
  std::optional<std::int32_t> version;
  std::optional<std::string> hash;
};

/// The header of `file`, which is in `group`. The files in `released` are part of `release`.
std::string write_header(const File& file, const Group& group, const Release& release,
                         const std::set<const File*>& released);

}  // namespace trihop::aidl
