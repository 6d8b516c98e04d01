#pragma once

#include <optional>
#include <string>
#include <vector>

#include "bench/report/markup.hpp"
#include "bench/results/results.hpp"

namespace trihop::report {

/// No drawing is without its machine, so none can pass emulated figures for real ones.
struct Caption {
  std::string title;
  const bench::Machine& machine;
};

/// The first two lines of a drawing, which take `caption_height`.
Markup draw(const Caption& caption);
inline constexpr int caption_height = 50;

/// Whether the machine's figures are something other than real time.
bool needs_warning(const bench::Machine& machine);

/// The same for a transport throughout the report.
const char* colour_of(std::string_view transport);

/// A drawing as a file of its own, which brings the styles and scripts that the page has for it.
std::string standalone(const Markup& svg, std::string_view script = {});

struct Tick {
  double value;
  std::string label;
};

struct Axis {
  std::string title;
  bool logarithmic = true;
  std::string unit;         ///< For `format_value`.
  std::vector<Tick> ticks;  ///< Rising. If there are none, round ones are chosen.
};

struct Point {
  double x;
  double y;
  std::string tooltip;  ///< A point without one gets no dot.
};

struct Series {
  std::string transport;
  std::vector<Point> points;
};

/// Lines, each named at its end. Points that a logarithmic axis has no place for are left out, and
/// without any the result is empty.
Markup plot(const Caption& caption, Axis x, Axis y, std::vector<Series> series);

struct Part {
  std::string name;
  const char* colour;
};

struct Bar {
  std::string transport;
  std::vector<double> values;  ///< One for each part.
  std::string label;
};

/// Stacked bars on one linear scale. `unit` is "%", or one for `format_value`.
Markup bars(const Caption& caption, const std::string& unit, const std::vector<Part>& parts,
            const std::vector<Bar>& bars, int width);

inline constexpr int half_width = 590;
inline constexpr int full_width = 1200;

}  // namespace trihop::report
