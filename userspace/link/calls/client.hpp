#pragma once

#include "link/calls/transactions.hpp"

namespace trihop::link {

/// Makes calls through proxies, and chooses their way.
class Client {
 public:
  Client(Threads& threads, Reactor& reactor, Pool& pool, Marshal& marshal,
         Transactions& transactions, const Settings& settings)
      : threads_(threads),
        reactor_(reactor),
        pool_(pool),
        marshal_(marshal),
        transactions_(transactions),
        settings_(settings) {}

  std::shared_ptr<Proxy> make_proxy(std::shared_ptr<Transport> runtime, Proxies& table,
                                    std::shared_ptr<Connection> connection, Name name);

 private:
  class CallingProxy;

  void call(Thread& self, const Transactions::Question& question);
  CallLanes::Slot* arrange_lane(Thread& self, const Transactions::Question& question);
  void post(Thread& self, Proxy& target, Code code, const Parcel& request, os::Instant deadline);
  bool finish_post(Thread& self, Connection& connection, Marshal::Packed& packed,
                   OneWaySender::Result result, std::uint32_t news, os::Instant deadline);

  Threads& threads_;
  Reactor& reactor_;
  Pool& pool_;
  Marshal& marshal_;
  Transactions& transactions_;
  const Settings& settings_;
};

}  // namespace trihop::link
