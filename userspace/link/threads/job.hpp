#pragma once

#include <memory>
#include <utility>

namespace trihop::link {

class Thread;

/// Work for a thread that may run the user's code. A job is in at most one queue.
class Job {
 public:
  virtual ~Job() = default;
  /// Only a `worker` may wait for more of the same work, or leave a lane half parked.
  virtual void run(Thread& self, bool worker) noexcept = 0;

 private:
  friend class JobQueue;
  std::shared_ptr<Job> next_;
};

/// First in, first out, with no allocation.
class JobQueue {
 public:
  JobQueue() = default;
  JobQueue(const JobQueue&) = delete;
  ~JobQueue() {
    while (pop()) continue;  // One at a time, as a long chain would overflow the stack.
  }

  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] bool empty() const { return size_ == 0; }

  void push(std::shared_ptr<Job> job) {
    Job* before = std::exchange(last_, job.get());
    (size_++ == 0 ? first_ : before->next_) = std::move(job);
  }

  /// Null if there is none.
  std::shared_ptr<Job> pop() {
    if (empty()) return nullptr;
    --size_;
    return std::exchange(first_, std::exchange(first_->next_, nullptr));
  }

 private:
  std::shared_ptr<Job> first_;
  Job* last_ = nullptr;
  std::size_t size_ = 0;
};

}  // namespace trihop::link
