#include "bench/report/drawing.hpp"

#include <algorithm>
#include <array>
#include <assets.hpp>
#include <cmath>
#include <numeric>

#include "bench/report/groups.hpp"

namespace trihop::report {
namespace {

constexpr double character_width = 6.8;
constexpr double line_height = 13;

double text_width(std::string_view text) {
  return character_width * static_cast<double>(text.size());
}

Markup chart(const Caption& caption, int width, double height, const Markup& body) {
  return markup(
      R"(<svg xmlns="http://www.w3.org/2000/svg" class="chart" viewBox="0 0 {} {:.0f}" role="img" )"
      R"(aria-label="{}">{}{}</svg>)",
      width, height, caption.title, draw(caption), body);
}

// "2.00 µs" becomes "2 µs", and "2,000,000" becomes "2 M".
std::string tick_label(double value, const std::string& unit) {
  if (unit != "ns") {
    if (value >= 1e6) return fmt::format("{:g} M", value / 1e6);
    return value >= 1e3 ? fmt::format("{:g} k", value / 1e3) : fmt::format("{:g}", value);
  }
  std::string label = bench::format_value(value, unit);
  const auto point = label.find('.');
  return point == std::string::npos ? label : label.erase(point, label.find(' ') - point);
}

// Round values of a logarithmic axis, from just below `low` to just above `high`.
std::vector<Tick> round_ticks(double low, double high, const std::string& unit) {
  const bool wide = high / low > 300;
  std::vector<Tick> ticks;
  for (auto exponent = static_cast<int>(std::floor(std::log10(low)));; ++exponent) {
    for (const double step : {1, 2, 5}) {
      if (wide && step != 1) continue;
      const double value = step * std::pow(10, exponent);
      if (value <= low) ticks.clear();
      ticks.push_back({value, tick_label(value, unit)});
      if (value > high) return ticks;
    }
  }
}

// Maps an axis onto pixels.
class Scale {
 public:
  Scale(Axis& axis, const std::vector<Series>& series, double Point::* coordinate, double from,
        double to)
      : logarithmic_(axis.logarithmic), from_(from), to_(to) {
    double low = HUGE_VAL;
    double high = -HUGE_VAL;
    for (const Series& line : series) {
      for (const Point& point : line.points) {
        low = std::min(low, point.*coordinate);
        high = std::max(high, point.*coordinate);
      }
    }
    if (axis.ticks.empty()) axis.ticks = round_ticks(low, high, axis.unit);
    low_ = bend(std::min(low, axis.ticks.front().value));
    high_ = bend(std::max(high, axis.ticks.back().value));
  }

  double operator()(double value) const {
    return std::lerp(from_, to_, high_ > low_ ? (bend(value) - low_) / (high_ - low_) : 0.5);
  }

 private:
  [[nodiscard]] double bend(double value) const { return logarithmic_ ? std::log(value) : value; }

  bool logarithmic_;
  double from_, to_, low_, high_;
};

struct Label {
  const Series* series;
  double x;
  double y;
  double shown_y;
};

// Moves labels apart until none covers another, and none lies below `bottom`.
void spread_out(std::vector<Label>& labels, double bottom) {
  std::ranges::sort(labels, {}, &Label::y);
  const auto share_a_column = [](const Label& a, const Label& b) {
    return a.x < b.x + text_width(b.series->transport) + 16 &&
           b.x < a.x + text_width(a.series->transport) + 16;
  };
  for (auto label = labels.begin(); label != labels.end(); ++label) {
    for (auto above = labels.begin(); above != label; ++above) {
      if (!share_a_column(*label, *above)) continue;
      label->shown_y = std::max(label->shown_y, above->shown_y + line_height);
    }
  }
  for (auto label = labels.rbegin(); label != labels.rend(); ++label) {
    label->shown_y = std::min(label->shown_y, bottom);
    for (auto below = labels.rbegin(); below != label; ++below) {
      if (!share_a_column(*label, *below)) continue;
      label->shown_y = std::min(label->shown_y, below->shown_y - line_height);
    }
  }
}

Markup draw_series(const Label& label, const Scale& x, const Scale& y) {
  const Series& series = *label.series;
  std::string path;
  Markup dots;
  for (const Point& point : series.points) {
    path += fmt::format("{:.1f},{:.1f} ", x(point.x), y(point.y));
    if (point.tooltip.empty()) continue;
    dots += markup(R"(<circle cx="{:.1f}" cy="{:.1f}" r="{}"><title>{}: {}</title></circle>)",
                   x(point.x), y(point.y), series.points.size() == 1 ? 4.5 : 2.5, series.transport,
                   point.tooltip);
  }
  return markup(R"(<g class="series{}" color="{}"><polyline points="{}"/>{})"
                R"(<path class="leader" d="M{:.1f} {:.1f}L{:.1f} {:.1f}"/>)"
                R"(<text x="{:.1f}" y="{:.1f}">{}</text></g>)",
                is_floor(series.transport) ? " floor" : "", colour_of(series.transport), path, dots,
                x(series.points.back().x), label.y, label.x + 12, label.shown_y, label.x + 14,
                label.shown_y + 4, series.transport);
}

}  // namespace

bool needs_warning(const bench::Machine& machine) {
  return machine.mode != "native" && machine.mode != "kvm";
}

Markup draw(const Caption& caption) {
  return markup(R"(<text class="title" x="0" y="16">{}</text>)"
                R"(<text class="machine{}" x="0" y="35">{}</text>)",
                caption.title, needs_warning(caption.machine) ? " warning" : "",
                heading(caption.machine));
}

const char* colour_of(std::string_view transport) {
  constexpr std::array<std::pair<std::string_view, const char*>, 14> colours{{
      {"binder", "#d1342f"},
      {"shm-spin", "#0b8fa8"},
      {"shm-block", "#7c4dd6"},
      {"shm", "#1f5fd6"},
      {"handoff", "#1a8f4c"},
      {"uring-batch", "#a86a1c"},
      {"uring", "#d97a06"},
      {"socket", "#8a5a35"},
      {"iceoryx-poll", "#c2399c"},
      {"iceoryx", "#d977b8"},
      {"capnp", "#7f8a12"},
      {"dbus", "#27364a"},
      {"zeromq", "#b39200"},
      {"floor-", "#7b8594"},
  }};
  for (const auto& [prefix, colour] : colours) {
    if (transport.starts_with(prefix)) return colour;
  }
  return "#4b5563";
}

std::string standalone(const Markup& svg, std::string_view script) {
  const std::string_view end = "</svg>";
  std::string file = svg.source.substr(0, svg.source.size() - end.size());
  file += fmt::format("<style><![CDATA[{}]]></style>", assets::drawing_css);
  if (!script.empty()) file += fmt::format("<script><![CDATA[{}]]></script>", script);
  return file.append(end) + '\n';
}

Markup plot(const Caption& caption, Axis x_axis, Axis y_axis, std::vector<Series> series) {
  const auto fits = [](const Axis& axis, double value) {
    return std::isfinite(value) && (!axis.logarithmic || value > 0);
  };
  for (Series& line : series) {
    std::erase_if(line.points,
                  [&](const Point& at) { return !fits(x_axis, at.x) || !fits(y_axis, at.y); });
  }
  std::erase_if(series, [](const Series& line) { return line.points.empty(); });
  if (series.empty()) return {};

  constexpr double left = 66;
  constexpr double right = half_width - 108;
  constexpr double top = caption_height + 8;
  constexpr double bottom = 318;
  const Scale x(x_axis, series, &Point::x, left, right);
  const Scale y(y_axis, series, &Point::y, bottom, top);
  Markup body;
  double taken = 0;
  for (const Tick& tick : x_axis.ticks) {
    const double at = x(tick.value);
    body += markup(R"(<path class="grid" d="M{:.1f} {}V{}"/>)", at, top, bottom);
    if (at - text_width(tick.label) / 2 < taken) continue;
    taken = at + text_width(tick.label) / 2;
    body +=
        markup(R"(<text class="middle" x="{:.1f}" y="{}">{}</text>)", at, bottom + 17, tick.label);
  }
  for (const Tick& tick : y_axis.ticks) {
    body += markup(R"(<path class="grid" d="M{} {:.1f}H{}"/>)"
                   R"(<text class="end" x="{}" y="{:.1f}">{}</text>)",
                   left, y(tick.value), right, left - 6, y(tick.value) + 4, tick.label);
  }
  body += markup(R"(<text class="middle" x="{}" y="{}">{}</text>)"
                 R"svg(<text class="middle" transform="translate(10 {}) rotate(-90)">{}</text>)svg",
                 (left + right) / 2, bottom + 36, x_axis.title, (top + bottom) / 2, y_axis.title);

  std::vector<Label> labels;
  for (const Series& line : series) {
    const Point& last = line.points.back();
    labels.push_back({&line, line.points.size() == 1 ? x(last.x) : right, y(last.y), y(last.y)});
  }
  spread_out(labels, bottom);
  for (const Label& label : labels) body += draw_series(label, x, y);
  return chart(caption, half_width, bottom + 44, body);
}

Markup bars(const Caption& caption, const std::string& unit, const std::vector<Part>& parts,
            const std::vector<Bar>& bars, int width) {
  double longest = 0;
  double label_width = 0;
  for (const Bar& bar : bars) {
    longest = std::max(longest, std::accumulate(bar.values.begin(), bar.values.end(), 0.0));
    label_width = std::max(label_width, text_width(bar.label));
  }
  constexpr double left = 96;
  const double scale = longest > 0 ? (width - left - label_width - 16) / longest : 0;

  Markup body;
  double x = left;
  double y = caption_height;
  for (const Part& part : parts) {
    body += markup(R"(<rect x="{:.0f}" y="{}" width="10" height="10" rx="2" fill="{}"/>)"
                   R"(<text x="{:.0f}" y="{}">{}</text>)",
                   x, y, part.colour, x + 15, y + 9, part.name);
    x += text_width(part.name) + 28;
  }
  for (const Bar& bar : bars) {
    y += 25;
    x = left;
    body +=
        markup(R"(<text class="end name" x="{}" y="{}">{}</text>)", x - 8, y + 14, bar.transport);
    for (std::size_t index = 0; index < parts.size(); ++index) {
      const double length = bar.values[index] * scale;
      const std::string value = unit == "%" ? format_count(bar.values[index]) + unit
                                            : bench::format_value(bar.values[index], unit);
      body += markup(R"(<rect class="part" x="{:.2f}" y="{}" width="{:.2f}" height="20" fill="{}">)"
                     R"(<title>{}, {}: {}</title></rect>)",
                     x, y, length, parts[index].colour, bar.transport, parts[index].name, value);
      if (length > text_width(value)) {
        body += markup(R"(<text class="middle inside" x="{:.1f}" y="{}">{}</text>)", x + length / 2,
                       y + 14, value);
      }
      x += length;
    }
    body += markup(R"(<text class="name" x="{:.1f}" y="{}">{}</text>)", x + 6, y + 14, bar.label);
  }
  return chart(caption, width, y + 26, body);
}

}  // namespace trihop::report
