#pragma once

#include "link/connection/connection.hpp"
#include "link/connection/context.hpp"

namespace trihop::link {

/// Makes connections: by dialling, by listening, and by invitation.
class Peers {
 public:
  /// Makes what serves a new connection. The flag says whether that may reach the context object.
  using Serve = std::function<std::unique_ptr<Receiver>(Connection&, bool)>;

  Peers(Reactor& reactor, Pool& pool, Threads& threads, const Settings& settings, Context context,
        Serve serve);

  /// Lets those who are given one of our objects reach us. Only the first call does anything.
  void listen(Address own) {
    if (!listening_.load(std::memory_order_acquire)) start_listening(own);
  }
  /// Takes the context, and runs `claimed` before anyone can get in. False if it has an owner.
  bool listen_at_context(const std::function<void()>& claimed);

  /// Has those who connect from now on see this process's present identity.
  void listen_anew();

  /// A live connection to that address, or `nobody`.
  std::shared_ptr<Connection> dial(Thread& self, Address address);
  /// A connection that is dead, for objects whose owner is.
  [[nodiscard]] const std::shared_ptr<Connection>& nobody() const { return nobody_; }
  [[nodiscard]] const Context& context() const { return context_; }

  /// See `Invitations`.
  Fd invite();
  void accept_invitation(Fd invitation);

  std::vector<std::shared_ptr<Connection>> all();
  /// Stops listening, and makes no more connections.
  void stop();

 private:
  struct Listener;
  struct Known {
    std::weak_ptr<Connection> connection;
    std::optional<Address> dialed;
    pid_t pid;
  };

  std::shared_ptr<Connection> make(const std::function<Fd()>& open);
  void start_listening(Address own);
  void add_listener(const std::shared_ptr<Listener>& listener, bool at_context);
  void accept(Listener& listener, bool at_context);
  bool turn_away(Listener& listener);
  bool has_room_for(const Connection& connection, pid_t pid);
  void admit(const std::shared_ptr<Connection>& connection, std::optional<Identity> peer,
             std::optional<Address> dialed, bool at_context);

  Reactor& reactor_;
  Pool& pool_;
  Threads& threads_;
  const Settings& settings_;
  Context context_;
  Serve serve_;
  std::shared_ptr<Connection> nobody_;
  std::atomic<bool> listening_{false};

  std::mutex mutex_;  // Taken under no other lock. Of `reading` locks, it takes only new ones.
  std::vector<std::shared_ptr<Listener>> listeners_;
  std::vector<Known> known_;
  Fd spare_;  // Closed for a moment to refuse a connection that there is no descriptor for.
  bool stopped_ = false;
};

}  // namespace trihop::link
