#include "binder/stand_in.hpp"

#include <algorithm>

#include "binder/process.hpp"
#include "os/time.hpp"

namespace trihop::binder {
namespace {

/// Each call that timed out keeps a thread until its reply comes, so a stuck peer needs a limit.
constexpr std::size_t max_stand_ins = 512;
/// With this many, an idle one that does not suit the caller makes way for one that does.
constexpr std::size_t enough_stand_ins = 16;

/// Makes a thread's calls, and those of the handlers that it runs, part of another conversation.
class Diversion {
 public:
  Diversion(ThreadState& thread, Conversation& to)
      : thread_(thread), before_(std::exchange(thread.current, &to)) {}
  ~Diversion() { thread_.current = before_; }
  Diversion(const Diversion&) = delete;
  Diversion& operator=(const Diversion&) = delete;

 private:
  ThreadState& thread_;
  Conversation* before_;
};

}  // namespace

StandIn::StandIn(Process& process, StandIns& home, const os::Scheduling& scheduling)
    : process_(process),
      home_(home),
      scheduling_(scheduling),
      conversation_(process),
      thread_("trihop-deadline", nullptr, [this] { run(); }) {}

StandIn::~StandIn() {
  {
    const std::scoped_lock lock(mutex_);
    step_ = Step::stopping;
  }
  changed_.notify_all();
  thread_.join();
}

std::unique_lock<std::mutex> StandIn::begin(Step step, void* argument) {
  {
    const std::scoped_lock lock(mutex_);
    step_ = step;
    argument_ = argument;
    overdue_ = false;
  }
  changed_.notify_all();
  return std::unique_lock(mutex_);
}

int StandIn::extended_error(binder_extended_error& why) {
  auto lock = begin(Step::asking, &why);
  changed_.wait(lock, [&] { return step_ == Step::idle; });
  return result_;
}

std::optional<int> StandIn::write_read(binder_write_read& request, Deadline deadline) {
  auto lock = begin(Step::writing, &request);
  const auto done = [&] { return step_ == Step::idle; };
  if (deadline == no_deadline) {
    changed_.wait(lock, done);
  } else if (!changed_.wait_until(lock, deadline, done)) {
    overdue_ = true;  // The commands point into the caller's parcel, so they must be taken first.
    changed_.wait(lock, [&] { return step_ != Step::writing; });
  }
  if (done()) return result_;
  step_ = Step::abandoned;
  return std::nullopt;
}

void StandIn::run() {
  std::unique_lock lock(mutex_);
  for (;;) {
    changed_.wait(lock, [&] { return step_ != Step::idle; });
    if (step_ == Step::stopping) return;
    // The caller's own visit keeps the device open only until the caller gives up.
    const Process::Visit visit(process_);
    if (step_ == Step::asking) {
      result_ = process_.device.request(BINDER_GET_EXTENDED_ERROR, argument_);
    } else {
      write_and_read(lock);
    }
    const bool abandoned = std::exchange(step_, Step::idle) == Step::abandoned;
    lock.unlock();
    if (abandoned) {
      {
        const Diversion diversion(visit.thread(), conversation_);
        conversation_.finish_abandoned();
      }
      home_.put_back(*this);
    } else {
      changed_.notify_all();
    }
    lock.lock();
  }
}

void StandIn::write_and_read(std::unique_lock<std::mutex>& lock) {
  const Device& device = process_.device;
  auto& request = *static_cast<binder_write_read*>(argument_);
  const auto unlocked_ioctl = [&] {
    lock.unlock();
    const int result = device.request(BINDER_WRITE_READ, &request);
    lock.lock();
    return result;
  };
  const auto read_size = std::exchange(request.read_size, 0);
  result_ = request.write_size == 0 ? 0 : unlocked_ioctl();
  if (result_ != 0 || device.closing()) return;
  request.read_size = read_size;
  step_ = Step::reading;
  if (overdue_) changed_.notify_all();
  result_ = unlocked_ioctl();
}

void StandIns::call(const Call& call, Parcel& reply, Deadline deadline, ThreadState& caller) {
  if (os::passed(deadline)) throw Error(Status::timed_out, "the deadline passed before the call");
  StandIn& stand_in = take();
  const Diversion diversion(caller, stand_in.conversation_);
  bool in_time = false;
  try {
    in_time = stand_in.conversation_.call_through(stand_in, call, reply, deadline);
  } catch (...) {
    put_back(stand_in);
    throw;
  }
  if (!in_time) throw Error(Status::timed_out, "no reply came before the deadline");
  put_back(stand_in);
}

StandIn& StandIns::take() {
  const auto scheduling = os::Scheduling::current();
  std::unique_ptr<StandIn> replaced;  // Its thread is joined after the lock is released.
  const std::scoped_lock lock(mutex_);
  for (auto each = idle_.end(); each != idle_.begin();) {
    StandIn* candidate = *--each;
    if (candidate->scheduling_ != scheduling) continue;
    idle_.erase(each);
    return *candidate;
  }
  if (all_.size() >= enough_stand_ins && !idle_.empty()) {
    const auto oldest = std::ranges::find(all_, idle_.front(), &std::unique_ptr<StandIn>::get);
    replaced = std::move(*oldest);
    all_.erase(oldest);
    idle_.erase(idle_.begin());
  }
  if (all_.size() == max_stand_ins) {
    throw Error(Status::busy,
                "512 calls with a deadline are still unanswered, and binder cannot cancel them; "
                "end the process that does not answer");
  }
  idle_.reserve(all_.size() + 1);
  return *all_.emplace_back(std::make_unique<StandIn>(process_, *this, scheduling));
}

void StandIns::put_back(StandIn& stand_in) noexcept {
  const std::scoped_lock lock(mutex_);
  idle_.push_back(&stand_in);
}

void StandIns::join() noexcept {
  idle_.clear();
  all_.clear();
}

}  // namespace trihop::binder
