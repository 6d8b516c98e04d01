#pragma once

#include <exception>
#include <functional>
#include <memory>
#include <set>

#include "ebpf/common/loader.hpp"
#include "ebpf/trace/analysis/matcher.hpp"
#include "ebpf/trace/code_files.hpp"
#include "ebpf/trace/tracer.hpp"

struct bpf_link;
struct bpf_map;
struct ring_buffer;
struct trace_bpf;

namespace trihop::trace {

/// Loads and attaches the BPF programs that this kernel can run, and feeds their events to a
/// matcher.
class Recorder {
 public:
  /// Hears of whatever will be missing from the trace.
  using Note = std::function<void(const std::string&)>;

  Recorder(const Options& options, Matcher& matcher, Note note);
  ~Recorder();

  /// Attaches the probes of the processes that are running already, and lets events through.
  void start(const Options& options);
  /// Takes the last events, and detaches the probes. Gives the number of events that were lost,
  /// after a note on each cause.
  std::uint64_t stop();

  /// For the child that is about to become the command.
  void adopt_command() const;
  /// The command and its descendants, as far as they live.
  [[nodiscard]] std::vector<pid_t> command_family() const;

  /// Readable when a process waits for `read`. Events do not make it so: read on a timer.
  [[nodiscard]] int fd() const;
  /// Handles a batch of what has arrived. True if there is more.
  bool read();

 private:
  struct Release {
    void operator()(bpf_link* link) const;
    void operator()(ring_buffer* ring) const;
  };
  using Ring = std::unique_ptr<ring_buffer, Release>;

  void choose_programs(const Options& options);
  void follow(pid_t pid, trace_reason reason) const;
  void adopt_threads();
  template <auto handler>
  Ring open_ring(bpf_map* map);
  bool consume(const Ring& ring);
  void on_event(std::span<const std::byte> record) { matcher_.add(record); }
  void on_new_image(std::span<const std::byte> record);
  std::vector<std::string> search(const std::filesystem::path& process);
  bool attach_probes(const CodeFile& code);
  void release_stopped_processes();
  [[nodiscard]] std::uint64_t skipped_events() const;
  std::uint64_t report_losses() const;

  Matcher& matcher_;
  Note note_;
  bool probes_ = false;
  ebpf::Skeleton<trace_bpf> programs_;
  Ring events_;
  Ring new_images_;
  std::size_t batch_left_ = 0;
  std::exception_ptr failure_;  // An exception must not pass through libbpf.
  std::set<std::string> searched_;
  std::vector<std::unique_ptr<bpf_link, Release>> probe_links_;
};

}  // namespace trihop::trace
