#pragma once

#include "trihop/object.hpp"

namespace trihop::test {

/// An object that does nothing, with a stability.
struct Marked : LocalObject {
  explicit Marked(Stability stability) : LocalObject("", stability) {}
  void on_call(Code /*code*/, Reader& /*request*/, Parcel& /*reply*/) override {}
};

}  // namespace trihop::test
