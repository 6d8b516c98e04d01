#pragma once

#include "link/calls/marshal.hpp"

namespace trihop::link {

/// The way that a synchronous call and its reply take: a lane or, without one, the socket.
struct Route {
  Connection& connection;
  LaneEnd* end = nullptr;
};

/// A call that a thread is handling.
struct Frame {
  const Route& route;
  Chain chain;
  bool timed;
};

/// Remembers the reference that a lane's last call used, which spares the next one a lock.
class RecentReference {
 public:
  std::shared_ptr<Reference> find(Connection& connection, Key key) {
    std::shared_ptr<Reference> found = reference_.lock();
    if (!found || found->key != key) reference_ = found = Marshal::reference(connection, key);
    return found;
  }

 private:
  std::weak_ptr<Reference> reference_;
};

/// The two sides of a synchronous call. Calls nest: a handler that calls its caller back does so on
/// the same lane if it can, and any other nested call finds the waiting thread by its chain.
class Transactions {
 public:
  Transactions(Threads& threads, Pool& pool, Marshal& marshal)
      : threads_(threads), pool_(pool), marshal_(marshal) {}

  struct Question {
    Proxy& target;
    Code code;
    const Parcel& request;
    Parcel& reply;
    os::Instant deadline;
  };

  /// Sends a call and waits for its reply, handling nested calls meanwhile. Throws for any failure.
  /// If the call has a `slot`, that is given back once the lane is free, which may be later.
  void call(Thread& self, const Route& route, CallLanes::Slot* slot, const Question& question);

  /// Takes the call that `header` announces on a lane, runs it and sends the reply; see
  /// `Lane::send`. If these throw, the connection must be ended.
  void answer(Thread& self, const Route& route, Header header, RecentReference& recent);
  /// The same for one that came by the socket. It runs `replying` before the peer can know.
  void answer(Thread& self, Connection& connection, Message& call, Identity caller,
              const Reference& target, const std::function<void()>& replying);

 private:
  struct Outcome {
    Wake wake;  ///< `message`, `timeout` or `closed`.
    Status status = Status::ok;
    bool complete = true;  ///< As for `Marshal::unpack`.
  };
  class InChain;
  class LateReply;

  Outcome call_by_socket(Thread& self, Connection& connection, Marshal::Packed& packed,
                         const Question& question);
  Outcome call_by_lane(Thread& self, const Route& route, CallLanes::Slot*& slot,
                       Marshal::Packed& packed, const Question& question);
  Wake await_lane(Thread& self, const Route& route, os::Instant deadline);
  Wake await_parked_lane(Thread& self, const Route& route, os::Instant deadline);
  void attend(Thread& self, Connection& connection);
  bool await_socket(Thread& self, Connection& connection, const Header& header,
                    os::Instant deadline);

  bool send_on_lane(Thread& self, const Route& route, Marshal::Packed& packed, bool outermost,
                    os::Instant deadline);
  bool take(Thread& self, const Route& route, const Header& header, Parcel& parcel);
  bool take_with_table(Thread& self, const Route& route, const Header& header, Parcel& parcel);
  bool open(Thread& self, Connection& connection, Message& message, Parcel& parcel);
  Status run(Thread& self, const Route& route, const Header& call, const Reference& target,
             Identity caller, const Thread::Parcels& parcels, bool complete);
  void reply(Thread& self, const Route& route, const Header& call, Status status, Parcel& reply);

  Threads& threads_;
  Pool& pool_;
  Marshal& marshal_;
};

}  // namespace trihop::link
