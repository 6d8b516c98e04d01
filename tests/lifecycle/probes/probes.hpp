#pragma once

#include <memory>
#include <string_view>

#include "trihop/interface.hpp"
#include "trihop/service.hpp"

namespace trihop::test {

/// The object of every probe.
struct Witness {
  virtual ~Witness() = default;
  virtual std::int32_t own_pid() = 0;
  virtual std::int32_t caller_pid() = 0;
  virtual void call_back(Ref target) = 0;
  static constexpr auto descriptor = "test.IWitness";
  using Methods = trihop::Methods<Call<1, &Witness::own_pid>, Call<2, &Witness::caller_pid>,
                                  Call<3, &Witness::call_back>>;
};

/// The object of the library that stands alone.
struct Examinee {
  virtual ~Examinee() = default;
  virtual std::int32_t caller_pid() = 0;
  virtual void fail() = 0;
  virtual std::string catch_from_the_program() = 0;
  virtual void throw_from_the_runtime() = 0;
  static constexpr auto descriptor = "test.IExaminee";
  using Methods = trihop::Methods<Call<1, &Examinee::caller_pid>, Call<2, &Examinee::fail>,
                                  Call<3, &Examinee::catch_from_the_program>,
                                  Call<4, &Examinee::throw_from_the_runtime>>;
};

// The test program defines these, and the library passes `make_witness` to them.
std::unique_ptr<Service> make_probe(std::string_view name, Ref (*make_witness)());
std::unique_ptr<Application> make_probe_application();

}  // namespace trihop::test
