#pragma once

#include <deque>
#include <unordered_map>

#include "bench/replay/import/import.hpp"

namespace trihop::bench::replay {

/// Throws `Status::bad_value`. The reason follows the file's name.
[[noreturn]] void refuse(const std::string& reason);
[[noreturn]] void refuse_past_limit(std::uint64_t limit, const std::string& unit);

/// One of the binder driver's tracepoints.
struct Event {
  enum class Kind : std::uint8_t {
    call,
    oneway,
    reply,
    received,
    size,        ///< Of the call or the reply that has this `id`.
    reply_size,  ///< Of the reply to the call that has this `id`. Only trace.json knows it so.
  };

  std::int64_t time = 0;  ///< Nanoseconds; not negative.
  std::uint32_t thread = 0;
  Kind kind = Kind::call;
  std::uint32_t id = 0;
  std::uint32_t to_process = 0;
  /// A call's target object, the thread to which a reply goes, or a size.
  std::uint32_t detail = 0;
  std::uint32_t arrival = 0;  ///< Its place in the file, which orders events of the same time.

  /// What `binder_transaction` records.
  struct Transaction {
    std::uint32_t id = 0;
    std::uint32_t object = 0;
    std::uint32_t to_process = 0;
    std::uint32_t to_thread = 0;
    std::uint32_t reply = 0;
    std::uint32_t flags = 0;
  };
  static Event of(const Transaction& transaction);
};

/// What the readers of all formats find in a trace, in any order.
class Recording {
 public:
  explicit Recording(const Limits& bounds) : limits(bounds) {}

  void add(const Event& event);
  [[nodiscard]] std::size_t calls() const { return calls_; }
  void set_process(std::uint32_t thread, std::uint32_t process);
  /// The name of a process replaces that of its main thread, which the kernel has cut short.
  void name_process(std::uint32_t process, std::string_view name);
  void name_thread(std::uint32_t thread, std::string_view name);

  void count_decompressed(std::size_t bytes);
  /// Keeps each different note once.
  void note(const std::string& text);
  void note_cut_short();
  void note_lost_events();
  /// Why the file, or one in the archive, may have given no calls.
  std::string excuse;

  /// Joins the events into calls.
  Imported finish() &&;

  const Limits limits;

 private:
  friend class Assembler;

  std::deque<Event> events_;
  std::size_t calls_ = 0;
  std::uint64_t decompressed_ = 0;
  std::unordered_map<std::uint32_t, std::uint32_t> process_of_;
  std::unordered_map<std::uint32_t, std::string> process_names_;
  std::unordered_map<std::uint32_t, std::string> thread_names_;
  std::vector<std::string> notes_;
};

}  // namespace trihop::bench::replay
