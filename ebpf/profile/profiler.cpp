#include "ebpf/profile/profiler.hpp"

#include <bpf/bpf.h>
#include <stacks.skel.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <map>

#include "ebpf/common/loader.hpp"
#include "ebpf/profile/names.hpp"
#include "ebpf/profile/perf.hpp"
#include "ebpf/profile/unwinder.hpp"

namespace trihop::profile {
namespace {

using ebpf::check_libbpf;

enum class Kind { on_cpu, off_cpu };

// Stacks are cut at this frame, which forked children have too: what led here is not the work's.
constexpr const char* boundary = "trihop::profile::enter_work";
[[gnu::noinline]] void enter_work(const std::function<void()>& work) {
  work();
  asm volatile("");  // Rules out a tail call.
}

void run_here(const bpf_program* program, std::uint64_t argument = 0) {
  bpf_test_run_opts options{};
  options.sz = sizeof options;
  options.ctx_in = &argument;
  options.ctx_size_in = sizeof argument;
  const std::string what = std::string("the profiler's BPF program ") + bpf_program__name(program);
  check_libbpf(bpf_prog_test_run_opts(bpf_program__fd(program), &options), "cannot run " + what);
  if (options.retval != 0)
    throw Error(Status::failed, what + " failed; the kernel may be short of memory");
}

// What the kernel does at each fork, switch and exit only because the work is being profiled.
bool is_own_cost(const Site* site) {
  constexpr std::array names{
      "perf_event_init_task", "perf_event_exit_task",    "perf_event_fork",       "perf_event_comm",
      "perf_event_mmap",      "__perf_event_task_sched", "bpf_task_storage_free", "bpf_trace_run"};
  return std::ranges::any_of(names, [&](const char* name) { return site->name.starts_with(name); });
}

int keep_stack(void* stacks, void* data, std::size_t /*size*/) {
  const auto* record = static_cast<const stack_record*>(data);
  const auto* links = reinterpret_cast<const stack_link*>(record + 1);
  const auto* kernel = reinterpret_cast<const std::uint64_t*>(links + record->links);
  static_cast<std::vector<RawStack>*>(stacks)->push_back(
      {*record, {links, links + record->links}, {kernel, kernel + record->kernel_frames}});
  return 0;
}

}  // namespace

class Profiler::State {
 public:
  explicit State(unsigned frequency) : frequency_(frequency) {
    if (frequency == 0 || frequency > 100'000) {
      throw Error(Status::bad_value, "the sampling frequency must be from 1 to 100000");
    }
    check_libbpf(stacks_bpf::load(bpf_.get()), "cannot load the profiler's BPF programs");
    // For good, since a forked child would keep them attached anyway.
    check_libbpf(stacks_bpf::attach(bpf_.get()), "cannot attach the profiler to the scheduler");
  }

  Profile run(const std::function<void()>& work) {
    Profile profile;
    const std::uint64_t missed_before = children_missed();
    profile.on_cpu = pass(Kind::on_cpu, profile.lost, [&] {
      const Sampler sampler(bpf_program__fd(bpf_->progs.on_sample), frequency_);
      profile.clock = sampler.clock();
      enter_work(work);
    });
    profile.off_cpu = pass(Kind::off_cpu, profile.lost, [&] {
      bpf_->bss->watch_switches = 1;
      enter_work(work);
    });
    profile.lost += children_missed() - missed_before;
    return profile;
  }

 private:
  // At most: a child is missed only if both programs are skipped for it.
  [[nodiscard]] std::uint64_t children_missed() const {
    return std::min(ebpf::times_skipped(bpf_->progs.on_new_task),
                    ebpf::times_skipped(bpf_->progs.on_new_task_again));
  }

  Stacks pass(Kind kind, std::uint64_t& lost, const std::function<void()>& measure) {
    MappingLog log;
    std::vector<Region> regions = own_regions();
    run_here(bpf_->progs.begin_pass);
    try {
      measure();
    } catch (...) {
      for (const RawStack& stack : end_pass()) take_weight(stack);
      bpf_->bss->lost = 0;
      throw;
    }
    const std::vector<RawStack> stacks = end_pass();
    AddressSpaces spaces(getpid(), std::move(regions), log.finish(lost));
    lost += std::exchange(bpf_->bss->lost, 0);
    return fold(stacks, spaces, kind);
  }

  // The ring is mapped only now: every fork of the work would have had to copy its page tables.
  std::vector<RawStack> end_pass() {
    bpf_->bss->watch_switches = 0;
    ++bpf_->bss->current_pass;
    std::vector<RawStack> stacks;
    const std::unique_ptr<ring_buffer, decltype(&ring_buffer__free)> ring(
        ring_buffer__new(bpf_map__fd(bpf_->maps.new_stacks), keep_stack, &stacks, nullptr),
        ring_buffer__free);
    check_libbpf(ring ? ring_buffer__consume(ring.get()) : -errno,
                 "cannot read the sampled stacks");
    return stacks;
  }

  std::uint64_t take_weight(const RawStack& stack) {
    std::uint64_t weight = 0;
    bpf_map_lookup_and_delete_elem(bpf_map__fd(bpf_->maps.weights), &stack.record.id, &weight);
    return weight;
  }

  const Site& kernel_site(std::uint64_t address) {
    const auto [entry, is_new] = kernel_sites_.try_emplace(address);
    if (is_new) {
      run_here(bpf_->progs.name_address, address);
      const std::string_view text = bpf_->bss->symbol;  // "function" or "function [module]"
      const auto space = std::min(text.find(' '), text.size());
      Site& site = entry->second;
      site.named = !text.starts_with("0x");
      site.name = site.named ? frame_name(text.substr(0, space)) + foldable(text.substr(space))
                             : "[unknown]";
      site.name += "_[k]";
    }
    return entry->second;
  }

  // Innermost first.
  std::vector<const Site*> frames_of(const RawStack& stack, const AddressSpaces& spaces) {
    std::vector<const Site*> frames;
    for (const std::uint64_t address : stack.kernel) {
      const Site& site = kernel_site(frames.empty() ? address : address - 1);
      frames.push_back(&site);
    }
    const std::vector<const Site*> user = unwinder_.unwind(stack, spaces);
    frames.insert(frames.end(), user.begin(), user.end());
    return frames;
  }

  Stacks fold(const std::vector<RawStack>& stacks, AddressSpaces& spaces, Kind kind) {
    const std::uint64_t divisor = kind == Kind::off_cpu ? 1000 : 1;  // Nanoseconds to microseconds.
    Stacks result;
    std::map<std::string, std::uint64_t> lines;
    for (const RawStack& stack : stacks) {
      const std::uint64_t weight = take_weight(stack);
      if (weight == 0) continue;
      spaces.advance_to(stack.record.time);
      std::vector<const Site*> frames = frames_of(stack, spaces);
      if (kind == Kind::on_cpu && std::ranges::any_of(frames, is_own_cost)) continue;
      if (kind == Kind::off_cpu) drop_own_frames(frames);
      if (kind == Kind::off_cpu && frames.empty()) frames.push_back(&first_wait_);
      std::string line = foldable(stack.record.process);
      if (line.empty()) line = "[unnamed]";
      for (auto frame = frames.rbegin(); frame != frames.rend(); ++frame) {
        line.append(";").append((*frame)->name);
        result.frames += weight;
        if (!(*frame)->named) result.unknown_frames += weight;
      }
      lines[line] += weight;
    }
    for (const auto& [line, weight] : lines) {
      if (const auto rounded = (weight + divisor / 2) / divisor) {
        result.folded += line + ' ' + std::to_string(rounded) + '\n';
      }
    }
    result.frames /= divisor;
    result.unknown_frames /= divisor;
    return result;
  }

  // A stack taken at a context switch ends in the tracepoint and in our own program.
  static void drop_own_frames(std::vector<const Site*>& frames) {
    const auto scheduler = std::ranges::find(frames, "__schedule_[k]", &Site::name);
    if (scheduler != frames.end()) frames.erase(frames.begin(), scheduler);
  }

  unsigned frequency_;
  ebpf::Skeleton<stacks_bpf> bpf_ = ebpf::open_skeleton<stacks_bpf>();
  Unwinder unwinder_{boundary};
  Site first_wait_{.name = "(new, waiting for a CPU)", .named = true};
  std::unordered_map<std::uint64_t, Site> kernel_sites_;
};

double Profile::unknown_share() const {
  const auto share = [](const Stacks& stacks) {
    return static_cast<double>(stacks.unknown_frames) /
           static_cast<double>(std::max<std::uint64_t>(stacks.frames, 1));
  };
  return std::max(share(on_cpu), share(off_cpu));
}

std::optional<std::string> obstacle() {
  if (auto reason = ebpf::obstacle()) return reason;
  if (const int error = Sampler::error()) {
    return std::string("cannot open a sampling clock (") + std::strerror(error) +
           "); seccomp may forbid perf_event_open, or the kernel may lack CONFIG_PERF_EVENTS. It "
           "works in `trihop vm`";
  }
  return std::nullopt;
}

Profiler::Profiler(unsigned frequency) : state_(std::make_unique<State>(frequency)) {}
Profiler::~Profiler() = default;

Profile Profiler::run(const std::function<void()>& work) { return state_->run(work); }

}  // namespace trihop::profile
