#include "binder/process.hpp"

#include <unistd.h>

#include <thread>

#include "binder/binder.hpp"
#include "binder/marshal.hpp"
#include "os/syscall.hpp"
#include "os/time.hpp"

namespace trihop::binder {

using namespace std::chrono_literals;

std::shared_ptr<Transport> open(const Options& options) {
  auto process = std::make_shared<Process>(options);
  try {
    if (options.eager) process->pool.start_with_spare();
  } catch (const Error&) {  // NOLINT(bugprone-empty-catch): the first use will try again.
  }
  return process;
}

ThreadState::~ThreadState() {
  const auto process = to_tell_of_exit.lock();
  if (!process) return;
  if (const Device::Use use(process->device); use) {
    own.flush();
    std::int32_t unused = 0;
    process->device.request(BINDER_THREAD_EXIT, &unused);
  }
}

void Process::Visit::first_on_thread(Process& process) {
  thread_ = &process.threads_.adopt(std::make_shared<ThreadState>(process));
  thread_->to_tell_of_exit = process.weak_from_this();
}

Process::Process(const Options& options)
    : dialect(options.dialect),
      device(options.context),
      pool(*this, options.max_threads),
      context_uid_(options.context_uid) {}

Ref Process::context_object() {
  const Visit visit(*this);
  Conversation& conversation = visit.checked();
  if (const Node* own = context_.load()) {
    if (context_uid_) check_manager(::geteuid());
    return own->object;
  }
  auto manager = proxies.context(conversation);
  // The answer holds for later managers too: the driver admits none with another uid.
  if (context_uid_) check_manager(manager->owner(within(10s)));
  return manager;
}

void Process::check_manager(uid_t actual) const {
  if (actual == context_uid_) return;
  throw Error(Status::permission_denied,
              "the context manager of " + device.path() + " has uid " + std::to_string(actual) +
                  ", but uid " + std::to_string(context_uid_.value_or(0)) + " is required");
}

void Process::set_context_object(std::shared_ptr<LocalObject> object) {
  const Visit visit(*this);
  static_cast<void>(visit.checked());
  pool.start();
  Node& node = exports.pin(object);  // The driver never counts a manager's node: the pin stays.
  try {
    claim_context(node);
  } catch (...) {
    static_cast<void>(exports.release(node));
    throw;
  }
  context_ = &node;
}

void Process::claim_context(const Node& node) {
  flat_binder_object flat = flatten(node);
  // The driver releases a process some time after its end, and refuses a successor until then.
  const Deadline give_up = within(5s);
  for (auto pause = 1ms;; pause *= 2) {
    const int error = device.request(BINDER_SET_CONTEXT_MGR_EXT, &flat);
    if (error == 0) return;
    if (error == EPERM) {
      throw Error(Status::permission_denied,
                  "the driver keeps " + device.path() +
                      " for the uid of its first context manager; run as that user, or use "
                      "another device");
    }
    if (error != EBUSY) os::fail("cannot become the context manager of " + device.path(), error);
    if (os::passed(give_up) || manager_answers()) {
      throw Error(Status::already_exists, device.path() +
                                              " already has a context manager; stop that one, or "
                                              "use another device");
    }
    std::this_thread::sleep_for(pause);
  }
}

bool Process::manager_answers() {
  try {
    context_object()->ping(within(2s));
    return true;
  } catch (const Error& error) {
    return error.status() != Status::dead_object && error.status() != Status::timed_out;
  }
}

Conversation& Process::polling(const Visit& visit) const {
  Conversation& conversation = visit.checked();
  if (pool.enabled()) {
    throw Error(Status::illegal_state,
                "to serve from your own loop, set Options::max_threads to 0");
  }
  return conversation;
}

int Process::poll_fd() {
  polling(Visit(*this)).join_loop();
  return device.fd();
}

void Process::serve_pending() {
  const Visit visit(*this);
  polling(visit).serve_pending();
}

void Process::shut_down() noexcept {
  // A child of `fork` has none of the parent's threads, and its locks may be held. A thread that
  // called `exit` from the program's code is still inside this object. Then destroy nothing.
  const ThreadState* own = threads_.find();
  if (device.forked() || !device.drain(own != nullptr ? own->visits : 0)) {
    leaked_ = shared_from_this();
    return;
  }
  device.close(loans.outstanding());
  pool.join();
  stand_ins.join();
  exports.clear();
}

}  // namespace trihop::binder
