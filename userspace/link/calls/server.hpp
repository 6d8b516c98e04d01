#pragma once

#include "link/calls/transactions.hpp"
#include "link/objects/pins.hpp"

namespace trihop::link {

/// Serves what peers ask of this process: calls, references, lanes and streams.
class Server {
 public:
  Server(Reactor& reactor, Pool& pool, Stubs& stubs, Pins& pins, Marshal& marshal,
         Transactions& transactions)
      : reactor_(reactor),
        pool_(pool),
        stubs_(stubs),
        pins_(pins),
        marshal_(marshal),
        transactions_(transactions) {}

  /// See `Peers::Serve`.
  std::unique_ptr<Receiver> serve(Connection& connection, bool at_context);

 private:
  class Session;

  Reactor& reactor_;
  Pool& pool_;
  Stubs& stubs_;
  Pins& pins_;
  Marshal& marshal_;
  Transactions& transactions_;
};

}  // namespace trihop::link
