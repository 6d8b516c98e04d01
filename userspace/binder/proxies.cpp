#include "binder/proxies.hpp"

#include "binder/process.hpp"
#include "core/wire.hpp"
#include "os/time.hpp"

namespace trihop::binder {

Proxy::Proxy(std::shared_ptr<Process> process, std::uint32_t handle)
    : RemoteObject(*process), process_(std::move(process)), handle_(handle) {}

Proxy::~Proxy() {
  if (process_->device.forked()) return;
  const Process::Visit visit(*process_);
  process_->proxies.forget(*this, visit ? &*visit : nullptr);
}

void Proxy::check_not_retired() const {
  if (retired_.load(std::memory_order_relaxed)) {
    throw Error(Status::dead_object, "this context object has died; ask the runtime for the next");
  }
}

void Proxy::call(Code code, const Parcel& request, Parcel& reply, Deadline deadline) {
  Process::Visit visit(*process_);
  Conversation& conversation = visit.checked();
  check_not_retired();
  if (deadline == no_deadline) return conversation.call({*this, code, request}, reply);
  reply.clear();
  process_->stand_ins.call({*this, code, request}, reply, deadline, visit.thread());
}

void Proxy::post(Code code, const Parcel& request, Deadline deadline) {
  Process::Visit visit(*process_);
  Conversation& conversation = visit.checked();
  check_not_retired();
  conversation.post({*this, code, request}, deadline);
}

uid_t Proxy::owner(Deadline deadline) {
  ping(deadline);
  return last_replier_;
}

bool Proxy::is_foreign(Deadline deadline) {
  // Only once, since a question that is never answered keeps a thread.
  if (os::passed(deadline) || asked_library_.exchange(true)) return foreign_;
  try {
    Parcel query;
    Parcel answer;
    query.write(wire::library_query);
    call(wire::ping_code, query, answer, std::min(deadline, within(std::chrono::seconds(1))));
    foreign_ = answer.size() != 4 || Reader(answer).read<std::uint32_t>() != wire::library_answer;
  } catch (const Error& error) {
    foreign_ = error.status() == Status::unknown_code;
  }
  return foreign_;
}

void Proxy::will_watch() {
  Process::Visit visit(*process_);
  Conversation& conversation = visit.checked();
  process_->pool.start();
  // The driver ignores a request about a manager that is not there, so make sure that one is.
  const auto probe = [&] {
    if (handle_ == context_handle) post(wire::ping_code, Parcel(), no_deadline);
  };
  probe();
  process_->proxies.watch(*this, conversation);
  probe();
}

std::shared_ptr<Proxy> Proxies::find_or_make(std::uint32_t handle, Conversation& conversation) {
  Entry& entry = entries_[handle];
  if (auto proxy = entry.weak.lock()) return proxy;
  // The last proxy may be on its way out. The driver takes one death request per handle.
  if (entry.proxy != nullptr) unwatch(*entry.proxy, conversation);
  auto proxy = std::make_shared<Proxy>(process_.shared_from_this(), handle);
  entry = {proxy, proxy.get()};
  return proxy;
}

void Proxies::count(Proxy& proxy, Conversation& conversation) {
  if (!std::exchange(proxy.counted_, true)) conversation.queue<BC_ACQUIRE>(proxy.handle_);
}

void Proxies::unwatch(Proxy& proxy, Conversation& conversation) {
  if (proxy.cookie_ == 0) return;
  conversation.queue<BC_CLEAR_DEATH_NOTIFICATION>(proxy.handle_, std::exchange(proxy.cookie_, 0));
  conversation.flush();  // Under the lock, so that it precedes the next request.
}

void Proxies::erase(const Proxy& proxy) {
  const auto entry = entries_.find(proxy.handle_);
  if (entry != entries_.end() && entry->second.proxy == &proxy) entries_.erase(entry);
}

void Proxies::release(Proxy& proxy, Conversation& conversation) {
  unwatch(proxy, conversation);
  if (std::exchange(proxy.counted_, false)) conversation.queue<BC_RELEASE>(proxy.handle_);
  if (proxy.handle_ == context_handle) conversation.flush();  // The next manager needs the number.
}

Ref Proxies::receive(std::uint32_t handle, Conversation& conversation) {
  const std::scoped_lock lock(mutex_);
  auto proxy = find_or_make(handle, conversation);
  count(*proxy, conversation);
  return proxy;
}

std::shared_ptr<Proxy> Proxies::context(Conversation& conversation) {
  const std::scoped_lock lock(mutex_);
  return find_or_make(context_handle, conversation);
}

std::uint32_t Proxies::send(Proxy& proxy, Conversation& conversation) {
  if (proxy.handle_ == context_handle) {
    const std::scoped_lock lock(mutex_);
    proxy.check_not_retired();
    recount_context(proxy, conversation);
  }
  return proxy.handle_;
}

void Proxies::recount_context(Proxy& proxy, Conversation& conversation) {
  if (proxy.cookie_ != 0) return;
  // Without a death notice, an earlier count may be on a manager that has since been replaced.
  if (std::exchange(proxy.counted_, false)) conversation.queue<BC_RELEASE>(proxy.handle_);
  count(proxy, conversation);
  conversation.flush();
}

void Proxies::watch(Proxy& proxy, Conversation& conversation) {
  const std::scoped_lock lock(mutex_);
  if (proxy.cookie_ != 0 || proxy.retired_) return;
  if (proxy.handle_ == context_handle) recount_context(proxy, conversation);
  // Handles are reused, so a notice that is under way must not fit the handle's next owner.
  watches_ = watches_ % UINT32_MAX + 1;
  proxy.cookie_ = std::uint64_t{watches_} << 32 | proxy.handle_;
  conversation.queue<BC_REQUEST_DEATH_NOTIFICATION>(proxy.handle_, proxy.cookie_);
  conversation.flush();
}

std::shared_ptr<Proxy> Proxies::died(std::uint64_t cookie, Conversation& conversation) {
  const std::scoped_lock lock(mutex_);
  const auto entry = entries_.find(static_cast<std::uint32_t>(cookie));
  if (entry == entries_.end() || entry->second.proxy->cookie_ != cookie) return nullptr;
  auto proxy = entry->second.weak.lock();
  if (proxy && proxy->handle_ == context_handle) {
    proxy->retired_ = true;
    erase(*proxy);
    release(*proxy, conversation);
  }
  return proxy;
}

void Proxies::forget(Proxy& proxy, Conversation* conversation) {
  std::unique_lock lock(mutex_);
  erase(proxy);
  if (conversation == nullptr) return;
  release(proxy, *conversation);
  lock.unlock();
  conversation->flush_unless_batching();
}

}  // namespace trihop::binder
