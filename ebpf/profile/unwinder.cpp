#include "ebpf/profile/unwinder.hpp"

#include <algorithm>
#include <utility>

#include "ebpf/profile/architecture.hpp"

namespace trihop::profile {
namespace {

// A forked child keeps its parent's frames, which say nothing about its own work. In the parent,
// this function only calls the C library.
bool starts_child(const Site& site, const std::vector<const Site*>& callees) {
  return site.name == "trihop::os::Process::fork" && !callees.empty() &&
         !callees.back()->in_runtime && callees.back()->name.contains("::");
}

// The registers of one frame after the other, from the innermost outwards.
class Cursor {
 public:
  explicit Cursor(const RawStack& stack) : stack_(stack) {}

  [[nodiscard]] std::uint64_t ip() const { return ip_; }

  // False if the caller cannot be found.
  bool step_out(const UnwindRule& own_rule) {
    const UnwindRule rule = knows_sp_ ? own_rule : UnwindRule{};
    const std::optional<std::uint64_t> lr = std::exchange(lr_, std::nullopt);
    if (architecture::has_link_register && !rule.known) {
      knows_sp_ = false;  // There, the frame pointer may lie anywhere in its frame.
      // Such code is mostly a stub that has saved nothing.
      if (lr && lr != stack_.peek(fp_ + 8)) return return_to(lr);
    }
    const std::uint64_t caller_sp = (rule.from_sp ? sp_ : fp_) + rule.caller_sp;
    const bool in_register = rule.saved_ip == 0;
    if (caller_sp < sp_ || (caller_sp == sp_ && !in_register)) return false;
    // In an epilogue the saved value lies below sp, and is back in the register.
    if (rule.saved_fp != 0) fp_ = stack_.peek(caller_sp + rule.saved_fp).value_or(fp_);
    sp_ = caller_sp;
    return return_to(in_register ? lr : stack_.peek(caller_sp + rule.saved_ip));
  }

 private:
  bool return_to(std::optional<std::uint64_t> address) {
    // Into the call, which may be the last instruction of its function.
    if (address) ip_ = (*address & architecture::address_bits) - 1;
    return address.has_value();
  }

  const RawStack& stack_;
  std::uint64_t ip_ = stack_.record.ip;
  std::uint64_t sp_ = stack_.record.sp;
  std::uint64_t fp_ = stack_.record.fp;
  std::optional<std::uint64_t> lr_ = stack_.record.lr;
  bool knows_sp_ = true;
};

}  // namespace

std::optional<std::uint64_t> RawStack::peek(std::uint64_t address) const {
  if (address - record.sp < sizeof record.window) return record.window[(address - record.sp) / 8];
  for (std::size_t index = 0; index < links.size(); ++index) {
    if (address == links[index].address + 8) return links[index].return_address;
    if (address == links[index].address) {
      return index + 1 < links.size() ? links[index + 1].address : 0;
    }
  }
  return std::nullopt;
}

std::vector<const Site*> Unwinder::unwind(const RawStack& stack, const AddressSpaces& spaces) {
  std::vector<const Site*> frames;
  if (stack.record.ip == 0) return frames;
  Cursor cursor(stack);
  bool complete = false;
  while (const Region* region = spaces.find(static_cast<pid_t>(stack.record.pid), cursor.ip())) {
    Image& image = images_.try_emplace(region->path, region->path).first->second;
    const Site& site = image.at(cursor.ip() - region->start + region->offset);
    if (site.name == boundary_ || starts_child(site, frames)) return frames;
    frames.push_back(&site);
    complete = site.rule.outermost || site.name == "main";
    if (complete || !cursor.step_out(site.rule)) break;
  }
  // A thread that has not yet left the system call that made it has no caller.
  if (frames.size() == 1 && frames[0]->in_runtime && frames[0]->name.contains("clone"))
    return frames;

  const auto own = [](const Site* site) { return !site->in_runtime; };
  const auto start_up = std::find_if(frames.rbegin(), frames.rend(), own).base();
  if (start_up != frames.begin() && start_up != frames.end()) {
    frames.erase(start_up, frames.end());
  } else if (!complete) {
    frames.push_back(&unknown_);
  }
  return frames;
}

}  // namespace trihop::profile
