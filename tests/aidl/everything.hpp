#pragma once

#include "every/IEverything.hpp"

namespace trihop::test {

/// An object that does what the comments in IEverything.aidl say.
Remote<every::IEverything> serve_everything();

/// Calls each of its methods, and expects the right answers.
void exercise(const Remote<every::IEverything>& remote);

every::Arrays sample_arrays();

}  // namespace trihop::test
