#include <algorithm>

#include "bench/replay/import/decoders.hpp"
#include "bench/replay/import/ftrace_line.hpp"
#include "bench/replay/import/readers.hpp"

namespace trihop::bench::replay {
namespace {

/// No event is as long. A longer line, such as a page's script, is taken in pieces.
constexpr std::size_t longest_line = 32 << 10;

class TextReader {
 public:
  explicit TextReader(Recording& recording) : recording_(recording) {}

  void read(Input& input) {
    read_lines(input, false);
    if (unreadable_ != 0) {
      recording_.note("binder events that are not laid out as ftrace writes them were left out: " +
                      std::to_string(unreadable_));
    }
    if (place_ == Place::page_data) recording_.note_cut_short();
  }

 private:
  enum class Place { preamble, events, page, page_data };

  void read_lines(Input& input, bool compressed) {
    const std::string_view head = input.peek(longest_line).substr(0, longest_line);
    const char line_end = head.contains('\r') && !head.contains('\n') ? '\r' : '\n';
    for (std::string_view bytes; !(bytes = input.peek(longest_line)).empty();) {
      if (const std::size_t blank = bytes.find_first_not_of(line_end); blank != 0) {
        input.skip(std::min(blank, bytes.size()));
        continue;
      }
      std::string_view line = bytes.substr(0, longest_line);
      line = line.substr(0, line.find(line_end));
      const bool unfinished = line.size() == bytes.size() && line.size() < longest_line;
      input.skip(line.size() + (bytes.substr(line.size()).starts_with(line_end) ? 1 : 0));
      while (line.ends_with('\r')) line.remove_suffix(1);
      read_line(line, unfinished);
      // `atrace -z` goes on in zlib's format.
      if (!compressed && line.ends_with("TRACE:") && is_zlib(input.peek(2))) {
        Input text = inflated(input, Deflated::zlib, recording_, "TRACE:\n");
        read_lines(text, true);
      }
    }
  }

  void read_line(std::string_view line, bool unfinished) {
    if (place_ == Place::preamble &&
        (line.contains("<html") || line.contains("<!DOCTYPE") || line.contains("<script"))) {
      place_ = Place::page;
    }
    if (place_ == Place::page) {
      // The viewer's script comes first, and has examples of events in it.
      std::size_t start = line.find("<script class=\"trace-data\"");
      if (start == std::string_view::npos) start = line.find("var linuxPerfData = \"");
      if (start == std::string_view::npos) return;
      place_ = Place::page_data;
      const std::size_t tag_end = line.find('>', start);
      line.remove_prefix(tag_end != std::string_view::npos ? tag_end + 1 : line.size());
    }

    const std::optional<FtraceLine> parsed = FtraceLine::parse(line);
    const bool understood = parsed && read_event(*parsed);
    if (!parsed) read_other(line);
    if (parsed && place_ == Place::preamble) place_ = Place::events;
    if (place_ == Place::page_data && line.contains("</script>") && !(parsed && is_mark(*parsed))) {
      place_ = Place::page;
    }
    if (unfinished) {
      // An editor may leave the last line without its end, but only a binder event shows that.
      const bool whole = understood && parsed->event.starts_with("binder_transaction");
      if (!whole && place_ == Place::events && !take_word(line).empty())
        recording_.note_cut_short();
    } else if (!understood && names_binder_event(line)) {
      ++unreadable_;
    }
  }

  /// Whether it holds a program's own text, which may be anything.
  static bool is_mark(const FtraceLine& line) { return line.event == "tracing_mark_write"; }

  static bool names_binder_event(std::string_view line) {
    return line.contains(" binder_transaction:") ||
           line.contains(" binder_transaction_received:") ||
           line.contains(" binder_transaction_alloc_buf:");
  }

  /// False if it is a binder event that lacks a part. Each needs the field after the last that is
  /// used, which shows that the line was not cut within that.
  bool read_event(const FtraceLine& line) {
    const bool of_binder = line.event.starts_with("binder_transaction");
    if (line.thread == line.process || line.process == 0) {
      recording_.name_thread(line.thread, line.name);
    }
    if (!of_binder) return true;
    const auto id = line.field("transaction=");
    Event event;
    if (line.event == "binder_transaction") {
      const auto object = line.field("dest_node=");
      const auto process = line.field("dest_proc=");
      const auto thread = line.field("dest_thread=");
      const auto reply = line.field("reply=");
      const auto flags = line.field("flags=");
      if (!id || !object || !process || !thread || !reply || !flags ||
          !line.fields.contains("code=")) {
        return false;
      }
      event = Event::of({*id, *object, *process, *thread, *reply, *flags});
    } else if (line.event == "binder_transaction_received") {
      if (!id) return false;
      event = {.kind = Event::Kind::received, .id = *id};
    } else if (line.event == "binder_transaction_alloc_buf") {
      const auto size = line.field("data_size=");
      if (!id || !size || !line.fields.contains("offsets_size=")) return false;
      event = {.kind = Event::Kind::size, .id = *id, .detail = *size};
    } else {
      return true;
    }
    if (!line.time) {
      refuse("its clock does not count seconds; record it with trace_clock set to boot or mono");
    }
    event.time = *line.time;
    event.thread = line.thread;
    recording_.set_process(line.thread, line.process);
    recording_.add(event);
    return true;
  }

  /// Warnings of the kernel's, and the output of `ps` in a systrace page.
  void read_other(std::string_view line) {
    if (line.starts_with("CPU:") && (line.contains("[LOST ") || line.contains("EVENTS DROPPED]"))) {
      return recording_.note_lost_events();
    }
    if (place_ != Place::page_data) return;
    std::vector<std::string_view> words;
    for (std::string_view word; !(word = take_word(line)).empty();) words.push_back(word);
    if (words.size() < 3) return;
    if (words[0] == "USER" && words[1] == "PID") {
      const auto name = std::ranges::find(words, "NAME");
      listing_ = words[2] == "TID" ? Listing::threads : Listing::processes;
      // An old `ps` has a column with no heading before it, but then it is the last.
      name_column_ = words.end() - name > 1 ? name - words.begin() : SIZE_MAX;
      return;
    }
    const auto pid = number_in(words[1]);
    const auto third = number_in(words[2]);
    if (!pid || !third) return;
    if (listing_ == Listing::threads) recording_.set_process(*third, *pid);
    if (listing_ == Listing::processes) {
      recording_.name_process(*pid, words[std::min(name_column_, words.size() - 1)]);
    }
  }

  enum class Listing { nothing, processes, threads };

  Recording& recording_;
  Place place_ = Place::preamble;
  Listing listing_ = Listing::nothing;
  std::size_t name_column_ = 0;
  std::size_t unreadable_ = 0;
};

}  // namespace

void read_text(Input& input, Recording& recording) { TextReader(recording).read(input); }

}  // namespace trihop::bench::replay
