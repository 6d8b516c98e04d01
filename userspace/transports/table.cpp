// The one place that maps names to transports.
#include "transports/table.hpp"

#include <algorithm>
#include <array>
#include <random>

#include "binder/binder.hpp"
#include "channel/channels.hpp"
#include "core/per_thread.hpp"
#include "core/transport.hpp"
#include "link/link.hpp"
#include "link/probes.hpp"
#include "os/private_fd.hpp"
#include "transports/invitations.hpp"

namespace trihop {
namespace {

struct Entry {
  std::string_view name;
  std::shared_ptr<Transport> (*open)(const Options&);
};

using link::Family;

template <channel::Waiting waiting>
std::shared_ptr<Transport> open_shm(const Options& options) {
  return link::open(channel::make_shm(waiting), {Family::shm}, options);
}

std::shared_ptr<Transport> open_handoff(const Options& options) {
  return link::open(channel::make_handoff(options.inherit_priority),
                    {.family = Family::handoff, .kernel_lanes = true}, options);
}

template <bool batches>
std::shared_ptr<Transport> open_uring(const Options& options) {
  return link::open(channel::make_uring(), {.family = Family::uring, .batches = batches}, options);
}

std::shared_ptr<Transport> open_socket(const Options& options) {
  return link::open(channel::make_socket(), {Family::socket}, options);
}

constexpr std::array table{
    Entry{"binder", binder::open},
    Entry{"shm", open_shm<channel::Waiting::adaptive>},
    Entry{"shm-spin", open_shm<channel::Waiting::spin>},
    Entry{"shm-block", open_shm<channel::Waiting::block>},
    Entry{"handoff", open_handoff},
    Entry{"uring", open_uring<false>},
    Entry{"uring-batch", open_uring<true>},
    Entry{"socket", open_socket},
};

const Entry& find(std::string_view name) {
  const auto* entry = std::ranges::find(table, name, &Entry::name);
  if (entry != table.end()) return *entry;
  std::string known;
  for (const Entry& each : table) known += (known.empty() ? "" : ", ") + std::string(each.name);
  throw Error(Status::bad_value,
              "unknown transport '" + std::string(name) + "'; choose one of " + known);
}

}  // namespace

void transports::check_name(std::string_view name) { find(name); }

std::optional<std::string> transports::obstacle(std::string_view name) {
  check_name(name);
  try {
    const Runtime probe({.transport = std::string(name), .max_threads = 0});
    return std::nullopt;
  } catch (const Error& error) {
    return error.what();
  }
}

std::string transports::private_context(std::string_view name) {
  if (name == "binder") return "";
  std::random_device random;
  return "private-" + std::to_string(random()) + "-" + std::to_string(random());
}

void transports::preload() {
  const os::PrivateFd first([] { return Fd(); });  // The first one registers a fork handler.
  ThreadSlot().adopt(nullptr);                     // And the first of these a destructor.
  link::probe::announce();
}

std::vector<std::string> transport_names() {
  std::vector<std::string> names;
  names.reserve(table.size());
  for (const Entry& entry : table) names.emplace_back(entry.name);
  return names;
}

Runtime::Runtime(const Options& options)
    : transport_(find(options.transport).open(options)), dialect_(options.dialect) {}

Runtime::Runtime(const Options& options, Fd invitation) : Runtime(options) {
  if (invitation) transport_->accept(std::move(invitation));
}

Fd Invitations::make(Runtime& runtime) { return runtime.transport_->invite(); }

Runtime Invitations::accept(const Options& options, Fd invitation) {
  return {options, std::move(invitation)};
}

void Invitations::renew_identity_by_next_call(Runtime& runtime) {
  runtime.transport_->renew_identity(Transport::Renewal::by_next_call);
}

Runtime::~Runtime() { transport_->shut_down(); }

Ref Runtime::context_object() { return transport_->context_object(); }

void Runtime::set_context_object(const Ref& object) {
  if (!object || !object->is_local()) {
    throw Error(Status::bad_value, "the context object must be a local object");
  }
  transport_->set_context_object(std::static_pointer_cast<LocalObject>(object));
}

void Runtime::renew_identity() { transport_->renew_identity(Transport::Renewal::now); }

int Runtime::poll_fd() { return transport_->poll_fd(); }

void Runtime::serve_pending() { transport_->serve_pending(); }

}  // namespace trihop
