#include "ebpf/trace/recorder.hpp"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstring>
#include <thread>

#include "ebpf/trace/output/output.hpp"
#include "os/poll.hpp"

// bpftool spells the type as C does, which Clang does not know in C++.
#ifndef _Bool
#define _Bool bool
#endif
#include <trace.skel.h>

namespace trihop::trace {
namespace {

namespace fs = std::filesystem;

// So that a flood of events cannot keep the loader from its signals.
constexpr std::size_t batch_size = 1 << 16;

constexpr std::string_view spare_mark = "_spare";

// Its tracepoints have the C driver's names, but pass structures that no BTF describes.
constexpr const char* rust_binder_note =
    "the Rust binder driver (rust_binder) does not describe its calls to BPF";
bool has_rust_binder() { return fs::exists("/sys/module/rust_binder"); }

std::optional<std::string> binder_obstacle() {
  for (const char* name : {"binder_linux", "binder"}) {
    const fs::path module = fs::path("/sys/module") / name;
    if (!exists(module)) continue;
    const bool built_in = !exists(module / "initstate");
    if (built_in || exists(fs::path("/sys/kernel/btf") / name)) return std::nullopt;
    return "the binder module has no BTF (CONFIG_DEBUG_INFO_BTF_MODULES)";
  }
  return has_rust_binder() ? rust_binder_note : "/sys/module shows no binder driver";
}

// The kernel does not say so itself. Where this is wrong, the skipped events are still counted.
bool tracepoints_are_preemptible() {
  utsname system{};
  uname(&system);
  return std::strtol(system.release, nullptr, 10) >= 7;
}

std::uint32_t own_pid_namespace() {
  struct stat status{};
  os::check(stat("/proc/self/ns/pid", &status), "cannot find this process's /proc/self/ns/pid");
  return static_cast<std::uint32_t>(status.st_ino);
}

std::vector<bpf_program*> programs_in(const bpf_object* object) {
  std::vector<bpf_program*> programs;
  bpf_program* program = nullptr;
  while ((program = bpf_object__next_program(object, program)) != nullptr) {
    programs.push_back(program);
  }
  return programs;
}

bool has_in_name(const bpf_program* program, std::string_view part) {
  return std::string_view(bpf_program__name(program)).contains(part);
}

void leave_out(const bpf_object* object, std::string_view part_of_name) {
  for (bpf_program* program : programs_in(object)) {
    if (has_in_name(program, part_of_name)) bpf_program__set_autoload(program, false);
  }
}

// Reading stops at a record that is still being written, and its thread may have been preempted.
void drain(const bpf_map* buffer, const std::function<void()>& read) {
  using namespace std::chrono_literals;
  for (read(); os::poll_until(bpf_map__fd(buffer), POLLIN, os::Clock::now()); read()) {
    std::this_thread::sleep_for(1ms);
  }
}

}  // namespace

void Recorder::Release::operator()(bpf_link* link) const { bpf_link__destroy(link); }
void Recorder::Release::operator()(ring_buffer* ring) const { ring_buffer__free(ring); }

Recorder::Recorder(const Options& options, Matcher& matcher, Note note)
    : matcher_(matcher), note_(std::move(note)), programs_(ebpf::open_skeleton<trace_bpf>()) {
  programs_->rodata->pid_namespace = own_pid_namespace();
  programs_->rodata->follow_all = options.all;
  bpf_map__set_max_entries(programs_->maps.events, options.buffer_mib << 20);
  choose_programs(options);
  ebpf::check_libbpf(trace_bpf::load(programs_.get()), "cannot load the tracer's BPF programs");
  events_ = open_ring<&Recorder::on_event>(programs_->maps.events);
  new_images_ = open_ring<&Recorder::on_new_image>(programs_->maps.new_images);
  for (const pid_t pid : options.pids) follow(pid, TRACE_NAMED_BY_PID);
  ebpf::check_libbpf(trace_bpf::attach(programs_.get()), "cannot attach the tracer's BPF programs");
  adopt_threads();
}

Recorder::~Recorder() { release_stopped_processes(); }

void Recorder::choose_programs(const Options& options) {
  const auto no_binder = binder_obstacle();
  const bool handoff = fs::exists("/sys/module/trihop");
  const bool uprobes = fs::exists("/sys/bus/event_source/devices/uprobe");
  probes_ = options.probes && uprobes;
  if (no_binder) leave_out(programs_->obj, "binder_");
  if (!handoff) leave_out(programs_->obj, "handoff_");
  if (!probes_) leave_out(programs_->obj, "link_");
  programs_->rodata->use_spares = tracepoints_are_preemptible();
  if (!programs_->rodata->use_spares) leave_out(programs_->obj, spare_mark);

  std::string works = no_binder ? "" : ", binder";
  if (handoff) works += ", handoff";
  if (probes_) works += ", shm, socket, uring";
  if (works.empty()) {
    throw Error(Status::unsupported,
                fmt::format("nothing can be traced: {}, the trihop module is not loaded, and {}; "
                            "`trihop vm` has them all",
                            *no_binder, uprobes ? "--no-probes is set" : "there are no uprobes"));
  }
  works = "; still traced:" + works.substr(1);
  if (no_binder) note_(*no_binder + ", so binder is traced only in `trihop vm`" + works);
  if (!no_binder && has_rust_binder()) {
    note_(std::string(rust_binder_note) + ", so only those of the C driver are traced");
  }
  if (handoff && !probes_) {
    note_(
        "without the probes, handoff shows only the synchronous calls that pass through the "
        "module, and not those that a pair of processes makes by its socket");
  }
  if (options.probes && !uprobes) {
    note_("sysfs shows no uprobes, so this kernel may lack CONFIG_UPROBE_EVENTS" + works);
  }
}

void Recorder::follow(pid_t pid, trace_reason reason) const {
  ebpf::check_libbpf(bpf_map__update_elem(programs_->maps.followed, &pid, sizeof pid, &reason,
                                          sizeof reason, BPF_ANY),
                     "cannot follow process " + std::to_string(pid));
}

void Recorder::adopt_threads() {
  const int iterator = bpf_link__fd(programs_->links.adopt_threads);
  const Fd walk(os::check(bpf_iter_create(iterator), "cannot list the threads"));
  char nothing = 0;
  // The program writes nothing, and the kernel gives EAGAIN after every million threads.
  while (::read(walk.get(), &nothing, 1) < 0 && (errno == EINTR || errno == EAGAIN)) continue;
}

void Recorder::start(const Options& options) {
  if (probes_) {
    programs_->bss->watch_images = true;
    for (const pid_t pid : options.pids) search(proc_folder(open_process(pid)));
    if (options.all) std::ranges::for_each(proc_folders(), [&](const auto& p) { search(p); });
  }
  programs_->bss->recording = true;
}

std::uint64_t Recorder::stop() {
  programs_->bss->recording = false;
  const std::uint64_t lost = report_losses();
  release_stopped_processes();
  drain(programs_->maps.events, [&] {
    while (consume(events_)) continue;
  });
  probe_links_.clear();
  return lost;
}

void Recorder::release_stopped_processes() {
  probes_ = false;
  programs_->bss->watch_images = false;
  batch_left_ = SIZE_MAX;
  drain(programs_->maps.new_images, [&] { ring_buffer__consume(new_images_.get()); });
}

std::uint64_t Recorder::skipped_events() const {
  std::uint64_t skipped = 0;
  for (const bpf_program* program : programs_in(programs_->obj)) {
    if (bpf_program__autoload(program) && !has_in_name(program, spare_mark)) {
      skipped += ebpf::times_skipped(program);
    }
  }
  return skipped - std::min<std::uint64_t>(skipped, programs_->bss->handled_by_spares);
}

std::uint64_t Recorder::report_losses() const {
  std::uint64_t total = 0;
  const auto report = [&](std::uint64_t count, std::string_view what) {
    if (count != 0) note_(fmt::format("{} {}", count, what));
    total += count;
  };
  report(programs_->bss->overflowed, "events found the buffer full: try a larger --buffer");
  report(programs_->bss->no_room, "times, the kernel had no room to follow a thread or a process");
  report(skipped_events(),
         "events were skipped by the kernel, because the tracer's programs were already running "
         "on that CPU");
  return total;
}

void Recorder::adopt_command() const { follow(getpid(), TRACE_OF_THE_COMMAND); }

std::vector<pid_t> Recorder::command_family() const {
  const bpf_map* followed = programs_->maps.followed;
  std::vector<pid_t> pids;
  pid_t pid = 0;
  while (bpf_map__get_next_key(followed, &pid, &pid, sizeof pid) == 0) {
    trace_reason reason = TRACE_NAMED_BY_PID;
    bpf_map__lookup_elem(followed, &pid, sizeof pid, &reason, sizeof reason, 0);
    if (reason == TRACE_OF_THE_COMMAND) pids.push_back(pid);
  }
  return pids;
}

int Recorder::fd() const { return ring_buffer__epoll_fd(new_images_.get()); }

bool Recorder::read() {
  consume(new_images_);
  return consume(events_);
}

template <auto handler>
Recorder::Ring Recorder::open_ring(bpf_map* map) {
  const auto callback = [](void* context, void* data, std::size_t size) {
    Recorder& self = *static_cast<Recorder*>(context);
    try {
      (self.*handler)({static_cast<const std::byte*>(data), size});
    } catch (...) {
      self.failure_ = std::current_exception();
      return -1;
    }
    return --self.batch_left_ == 0 ? -1 : 0;
  };
  Ring ring(ring_buffer__new(bpf_map__fd(map), callback, this, nullptr));
  if (!ring) os::fail("cannot map the tracer's buffer");
  return ring;
}

bool Recorder::consume(const Ring& ring) {
  batch_left_ = batch_size;
  const bool cut_short = ring_buffer__consume(ring.get()) < 0;
  if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
  return cut_short;
}

void Recorder::on_new_image(std::span<const std::byte> record) {
  trace_new_image event{};
  std::memcpy(&event, record.data(), sizeof event);
  const auto pid = static_cast<pid_t>(event.pid);
  const auto resume = [&](const trace_new_image* image) {
    if (image->stopped != 0) kill(pid, SIGCONT);
  };
  const std::unique_ptr<const trace_new_image, decltype(resume)> on_return(&event, resume);
  if (!probes_) return;

  const std::vector<std::string> attached = search(proc_folder(open_process(pid)));
  // Only a process that is still there can have been searched to the end.
  if (code_files(proc_folder(open_process(pid))).empty()) {
    note_(
        fmt::format("cannot read the code of process {} in /proc, so its calls may be missing; "
                    "it may have ended",
                    pid));
    return;
  }
  const std::uint8_t yes = 1;
  bpf_map__update_elem(programs_->maps.searched, &event.image, sizeof event.image, &yes, sizeof yes,
                       BPF_ANY);
  if (event.stopped != 0) return;
  for (const std::string& name : attached) {
    note_(
        fmt::format("process {} may be a shell's job, so it was not paused while the probes of "
                    "{} were attached: its first calls may be missing",
                    pid, printable(name)));
  }
}

std::vector<std::string> Recorder::search(const fs::path& process) {
  std::vector<std::string> attached;
  for (const CodeFile& code : code_files(process)) {
    if (searched_.insert(code.identity).second && attach_probes(code))
      attached.push_back(code.name);
  }
  return attached;
}

bool Recorder::attach_probes(const CodeFile& code) {
  const auto& programs = programs_->progs;
  // `call` is last, so a call whose beginning is seen is seen whole.
  const std::array<std::pair<const char*, bpf_program*>, 5> probes{
      {{"done", programs.link_done},
       {"reply", programs.link_reply},
       {"receive", programs.link_receive},
       {"sent", programs.link_sent},
       {"call", programs.link_call}}};
  const std::string path = fmt::format("/proc/self/fd/{}", code.file.get());
  for (const auto& [name, program] : probes) {
    bpf_link* link = bpf_program__attach_usdt(program, -1, path.c_str(), "trihop", name, nullptr);
    if (link != nullptr) {
      probe_links_.emplace_back(link);
      continue;
    }
    // libbpf's words for a file without this probe, and for one that is not native ELF.
    if (program == programs.link_done && (errno == ENOENT || errno == EBADF)) return false;
    note_(fmt::format("cannot attach the probe trihop:{} in {} ({}), so its calls may be missing",
                      name, printable(code.name), std::strerror(errno)));
    return false;
  }
  return true;
}

}  // namespace trihop::trace
