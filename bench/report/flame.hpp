#pragma once

#include <filesystem>
#include <map>
#include <string>
#include <vector>

#include "bench/report/drawing.hpp"

namespace trihop::report {

/// The stacks of a folded file, merged into a tree.
class Flame {
 public:
  /// `unit` is that of the weights. Throws `Status::bad_value` if the file is malformed.
  Flame(const std::filesystem::path& file, std::string unit);

  /// With `other`, it is differential: each frame's colour tells how much larger or smaller the
  /// share of its function is here. Functions are matched wherever they are called from, since two
  /// transports have hardly a whole stack in common.
  [[nodiscard]] Markup draw(const Caption& caption, const Flame* other = nullptr) const;

  /// The drawing without its frames, which page.js adds from attributes that take a twentieth of
  /// the room. `data-functions` has a line "LAYER SHARE SHOWN_FROM NAME" for each function, and
  /// `data-frames` the numbers "FUNCTION DEPTH START WEIGHT" for each frame.
  [[nodiscard]] Markup outline(const Caption& caption) const;

 private:
  struct Node {
    std::uint64_t weight = 0;
    std::map<std::string, Node> callees;
  };
  struct Frame {
    std::string name;
    int depth;
    std::uint64_t start;
    std::uint64_t weight;
  };

  void add(std::string_view stack, std::uint64_t weight);
  [[nodiscard]] double share_of(const std::string& function) const;
  void lay_out(const Node& node, const Frame& frame);
  [[nodiscard]] Markup draw(const Frame& frame, const Flame* other) const;
  [[nodiscard]] Markup canvas(const Caption& caption, const Markup& attributes,
                              Markup frames) const;

  std::string unit_;
  Node root_;
  std::vector<Frame> frames_;  // Those wide enough to see, each after its caller.
  std::map<std::string, std::uint64_t> functions_;  // The weight of the stacks that hold each.
};

}  // namespace trihop::report
