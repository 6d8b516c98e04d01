#include "bench/report/flame.hpp"

#include <charconv>
#include <set>

#include "bench/report/groups.hpp"
#include "os/file.hpp"
#include "trihop/error.hpp"

namespace trihop::report {
namespace {

constexpr int row_height = 16;
constexpr double narrowest_share = 0.001;
constexpr std::string_view kernel_mark = "_[k]";

// Takes what stands before `separator` off `text`.
std::string_view take_until(std::string_view& text, char separator) {
  const std::string_view part = text.substr(0, text.find(separator));
  text.remove_prefix(std::min(part.size() + 1, text.size()));
  return part;
}

const char* layer_of(std::string_view name, int depth) {
  if (depth < 2) return "process";
  if (name.starts_with('[')) return "unknown";
  if (name.ends_with("]_[k]")) return "module";
  if (name.ends_with(kernel_mark)) return "kernel";
  return name.starts_with("trihop::") ? "own" : "user";
}

// A frame has room for little, so of trihop's own names only the last two parts show, or three
// of a lambda's. The rest is there for the search.
std::size_t shown_from(std::string_view name) {
  const std::string_view function = name.substr(0, name.find("::{lambda"));
  const std::size_t cut = function.rfind("::", function.rfind("::") - 1);
  return !name.starts_with("trihop::") || cut == std::string_view::npos ? 0 : cut + 2;
}

std::string_view without_mark(std::string_view name) {
  if (name.ends_with(kernel_mark)) name.remove_suffix(kernel_mark.size());
  return name;
}

}  // namespace

Flame::Flame(const std::filesystem::path& file, std::string unit) : unit_(std::move(unit)) {
  const std::string text = os::read_file(file);
  std::string_view rest = text;
  for (int number = 1; !rest.empty(); ++number) {
    const std::string_view line = take_until(rest, '\n');
    const auto space = line.rfind(' ');
    std::uint64_t weight = 0;
    const auto [end, error] = std::from_chars(line.begin() + (space + 1), line.end(), weight);
    if (space == std::string_view::npos || error != std::errc{} || end != line.end()) {
      throw Error(Status::bad_value, fmt::format("{}:{}: expected frames, a space and a weight",
                                                 file.string(), number));
    }
    add(line.substr(0, space), weight);
  }
  if (root_.weight != 0) lay_out(root_, {"all", 0, 0, root_.weight});
}

void Flame::add(std::string_view stack, std::uint64_t weight) {
  Node* node = &root_;
  node->weight += weight;
  std::set<std::string> seen;
  while (!stack.empty()) {
    const std::string name(take_until(stack, ';'));
    node = &node->callees[name];
    node->weight += weight;
    if (seen.insert(name).second) functions_[name] += weight;
  }
}

double Flame::share_of(const std::string& function) const {
  const auto found = functions_.find(function);
  if (found == functions_.end() || root_.weight == 0) return 0;
  return static_cast<double>(found->second) / static_cast<double>(root_.weight);
}

void Flame::lay_out(const Node& node, const Frame& frame) {
  if (static_cast<double>(node.weight) < narrowest_share * static_cast<double>(root_.weight))
    return;
  frames_.push_back(frame);
  std::uint64_t start = frame.start;
  for (const auto& [name, callee] : node.callees) {
    lay_out(callee, {name, frame.depth + 1, start, callee.weight});
    start += callee.weight;
  }
}

// A frame is an <svg> of its own, which clips its text at whatever width zooming gives it.
Markup Flame::draw(const Frame& frame, const Flame* other) const {
  const auto percent = [&](std::uint64_t weight) {
    return 100 * static_cast<double>(weight) / static_cast<double>(root_.weight);
  };
  const double share = share_of(frame.name);
  Markup colour;
  std::string comparison;
  if (other != nullptr && frame.depth > 0) {
    const double there = other->share_of(frame.name);
    colour = markup(R"( style="--change:{:.3f}")", share - there);
    comparison =
        fmt::format("; the function has {:.1f}% here and {:.1f}% there", 100 * share, 100 * there);
  }
  const std::string_view name = without_mark(frame.name);
  const std::size_t cut = shown_from(name);
  return markup(
      R"(<svg class="frame {}" x="{:.4f}%" y="{}" width="{:.4f}%" height="{}"{}>)"
      R"(<title>{}: {} {}, {:.1f}%{}</title><rect width="100%" height="100%"/>)"
      R"(<text x="3" y="11.5">{}{}</text></svg>)",
      layer_of(frame.name, frame.depth), percent(frame.start),
      caption_height + frame.depth * row_height, percent(frame.weight), row_height, colour, name,
      format_count(static_cast<double>(frame.weight)), unit_, percent(frame.weight), comparison,
      cut == 0 ? Markup() : markup("<tspan>{}</tspan>", name.substr(0, cut)), name.substr(cut));
}

Markup Flame::canvas(const Caption& caption, const Markup& attributes, Markup frames) const {
  int rows = 1;
  for (const Frame& frame : frames_) rows = std::max(rows, frame.depth + 1);
  if (frames_.empty()) {
    frames = markup(R"(<text y="{}">No stacks were recorded.</text>)", caption_height + 12);
  }
  return markup(R"(<svg xmlns="http://www.w3.org/2000/svg" {} width="100%" height="{}">{}{}</svg>)",
                attributes, caption_height + rows * row_height, report::draw(caption), frames);
}

Markup Flame::draw(const Caption& caption, const Flame* other) const {
  Markup frames;
  for (const Frame& frame : frames_) frames += draw(frame, other);
  return canvas(caption, markup(R"(class="flame{}")", other == nullptr ? "" : " differential"),
                frames);
}

Markup Flame::outline(const Caption& caption) const {
  std::map<std::string, std::size_t> numbers;
  std::string functions;
  std::string frames;
  for (const Frame& frame : frames_) {
    const std::string_view name = without_mark(frame.name);
    const std::string line = fmt::format("{} {:.4f} {} {}\n", layer_of(frame.name, frame.depth),
                                         share_of(frame.name), shown_from(name), name);
    const auto [entry, is_new] = numbers.emplace(line, numbers.size());
    if (is_new) functions += line;
    frames += fmt::format("{} {} {} {} ", entry->second, frame.depth, frame.start, frame.weight);
  }
  return canvas(caption,
                markup(R"(class="flame" data-unit="{}" data-top="{}" data-row="{}" )"
                       R"(data-functions="{}" data-frames="{}")",
                       unit_, caption_height, row_height, functions, frames),
                {});
}

}  // namespace trihop::report
