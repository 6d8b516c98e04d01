#pragma once

#include "evaluator.hpp"

namespace trihop::aidl {

/// The codes of `getInterfaceVersion` and `getInterfaceHash`.
inline constexpr std::int64_t version_code = 0xffffff;
inline constexpr std::int64_t hash_code = 0xfffffe;

/// Resolves the names in `file`, evaluates its expressions, and enforces the language's rules.
void check(File& file, Catalog& catalog, Evaluator& evaluator);

}  // namespace trihop::aidl
