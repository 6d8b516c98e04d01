#pragma once

#include "syntax.hpp"

/// C++ needs things in an order, and AIDL does not.
namespace trihop::aidl {

/// Files that use each other's types, directly or not, sorted by name. Their headers could not
/// include each other, so the first one's header defines the types of all.
using Group = std::vector<const File*>;

/// Splits checked files, which include all those that they use, into groups.
std::vector<Group> group_cycles(const std::vector<File*>& files);

/// The group's declarations, each behind those that must be complete before it.
std::vector<const Declaration*> definition_order(const Group& group);

}  // namespace trihop::aidl
