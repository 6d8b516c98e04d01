#include "order.hpp"

#include <algorithm>
#include <set>

namespace trihop::aidl {
namespace {

/// Tarjan's algorithm for strongly connected components.
class CycleFinder {
 public:
  std::vector<Group> groups;

  /// Returns the lowest place on the stack that can be reached from `file`.
  std::size_t visit(const File* file) {
    const std::size_t own = stack_.size();
    const auto [entry, is_new] = places_.emplace(file, own);
    if (!is_new) return entry->second;
    const Level level(depth_, limit::chain, file->top().place, "files use each other");
    stack_.push_back(file);
    std::size_t lowest = own;
    for (const auto& [name, used] : file->uses) lowest = std::min(lowest, visit(used));
    if (lowest < own) return lowest;

    std::map<std::string_view, const File*> by_name;
    for (; stack_.size() > own; stack_.pop_back()) {
      by_name[stack_.back()->top().qualified_name] = stack_.back();
      places_[stack_.back()] = SIZE_MAX;
    }
    Group& group = groups.emplace_back();
    for (const auto& [name, member] : by_name) group.push_back(member);
    return SIZE_MAX;
  }

 private:
  std::map<const File*, std::size_t> places_;
  Group stack_;
  std::size_t depth_ = 0;
};

class Sorter {
 public:
  explicit Sorter(const Group& group) : files_(group.begin(), group.end()) {}
  std::vector<const Declaration*> sorted;

  void visit(const Declaration& declaration, Place used_at) {
    if (!files_.contains(declaration.file)) return;
    const auto [done, is_new] = done_.emplace(&declaration, false);
    if (done->second) return;
    if (!is_new) {
      fail(used_at, {declaration.qualified_name,
                     " would contain itself; mark a field on the way @nullable(heap=true)"});
    }
    const Level level(depth_, limit::chain, used_at, "types contain each other");
    for (const Member& member : declaration.members) {
      if (member.kind == Member::field) visit_held(member.type);
    }
    done->second = true;
    sorted.push_back(&declaration);
  }

 private:
  void visit_held(const Type& type) {
    if (!type.is_record() || type.is_vector || type.on_heap) return;
    visit(*type.declaration, type.place);
    // Only a handwritten parcelable can hold its type arguments.
    if (type.declaration->kind != Declaration::handwritten) return;
    for (const Type& argument : type.arguments) visit_held(argument);
  }

  std::set<const File*> files_;
  std::map<const Declaration*, bool> done_;
  std::size_t depth_ = 0;
};

}  // namespace

std::vector<Group> group_cycles(const std::vector<File*>& files) {
  CycleFinder finder;
  for (const File* file : files) finder.visit(file);
  return std::move(finder.groups);
}

std::vector<const Declaration*> definition_order(const Group& group) {
  Sorter sorter(group);
  for (const bool enums : {true, false}) {
    for (const File* file : group) {
      for (const Declaration& each : file->declarations) {
        if ((each.kind == Declaration::enumeration) == enums) sorter.visit(each, each.place);
      }
    }
  }
  return std::move(sorter.sorted);
}

}  // namespace trihop::aidl
