#include "bench/run/findings.hpp"

#include <charconv>

#include "bench/results/json.hpp"
#include "trihop/error.hpp"

namespace trihop::bench {
namespace {

// Each structure lists its fields once, for both directions.
void fields(auto& io, Request& request) {
  Selection& selection = request.selection;
  io(selection.workloads);
  io(selection.transports);
  io(selection.sizes);
  io(selection.placements);
  io(selection.rounds);
  io(selection.round_ms);
  io(selection.binder_device);
  io(selection.input.bytes);
  io(selection.input.duration);
  io(request.profiles);
  io(request.samples);
  io(request.earlier);
}

void fields(auto& io, Machine& machine) {
  io(machine.kernel);
  io(machine.mode);
}

void fields(auto& io, FoldedStacks& stacks) {
  io(stacks.on_cpu);
  io(stacks.off_cpu);
}

void fields(auto& io, Findings& findings) {
  io(findings.run);
  io(findings.stacks);
  io(findings.samples);
  io(findings.failures);
}

/// A number is its digits and a space. Text and lists are their length, and then their contents.
struct Packer {
  std::string bytes;

  void operator()(std::integral auto number) { bytes += std::to_string(number) + ' '; }
  void operator()(Profiles profiles) { (*this)(static_cast<int>(profiles)); }
  void operator()(std::chrono::nanoseconds time) { (*this)(time.count()); }
  void operator()(const std::string& text) {
    (*this)(text.size());
    bytes += text;
  }
  void operator()(const Run& run) { (*this)(to_json(run)); }
  void operator()(FoldedStacks& stacks) { fields(*this, stacks); }
  void operator()(Machine& machine) { fields(*this, machine); }
  template <class Item>
  void operator()(std::vector<Item>& items) {
    (*this)(items.size());
    for (Item& item : items) (*this)(item);
  }
};

struct Unpacker {
  std::string_view rest;

  static void require(bool holds) {
    if (!holds) throw Error(Status::failed, "a message between the host and a guest is not whole");
  }
  std::int64_t number() {
    std::int64_t value = 0;
    const auto [end, error] = std::from_chars(rest.begin(), rest.end(), value);
    require(error == std::errc{} && end != rest.end() && *end == ' ');
    rest = {end + 1, rest.end()};
    return value;
  }
  std::size_t length() {
    const auto value = static_cast<std::size_t>(number());
    require(value <= rest.size());
    return value;
  }

  void operator()(std::int64_t& value) { value = number(); }
  void operator()(bool& value) { value = number() != 0; }
  void operator()(Profiles& profiles) { profiles = static_cast<Profiles>(number()); }
  void operator()(std::chrono::nanoseconds& time) { time = std::chrono::nanoseconds(number()); }
  void operator()(std::string& text) {
    const std::size_t size = length();
    text = rest.substr(0, size);
    rest.remove_prefix(size);
  }
  void operator()(Run& run) {
    std::string json;
    (*this)(json);
    run = parse_results(json);
  }
  void operator()(FoldedStacks& stacks) { fields(*this, stacks); }
  void operator()(Machine& machine) { fields(*this, machine); }
  template <class Item>
  void operator()(std::vector<Item>& items) {
    items.resize(length());
    for (Item& item : items) (*this)(item);
  }
};

template <class Message>
std::string packed(Message message) {
  Packer packer;
  fields(packer, message);
  return std::move(packer.bytes);
}

template <class Message>
Message unpacked(std::string_view bytes) {
  Unpacker unpacker{bytes};
  Message message;
  fields(unpacker, message);
  return message;
}

}  // namespace

void Findings::append(const Findings& more) {
  const auto extend = [](auto& to, const auto& from) {
    to.insert(to.end(), from.begin(), from.end());
  };
  extend(run.machines, more.run.machines);
  extend(run.rows, more.run.rows);
  extend(run.skipped, more.run.skipped);
  extend(run.profiles, more.run.profiles);
  extend(stacks, more.stacks);
  extend(samples, more.samples);
  extend(failures, more.failures);
}

std::string pack(const Request& request) { return packed(request); }
std::string pack(const Findings& findings) { return packed(findings); }
Request unpack_request(std::string_view bytes) { return unpacked<Request>(bytes); }
Findings unpack_findings(std::string_view bytes) { return unpacked<Findings>(bytes); }

}  // namespace trihop::bench
