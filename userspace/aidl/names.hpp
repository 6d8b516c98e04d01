#pragma once

#include "syntax.hpp"

namespace trihop::aidl {

/// Gives each declaration and member of `file` its name in C++. That is its own name, with
/// underscores behind it if C++ has taken that. A nested type is `Outer_Inner`, so that it can be
/// declared before `Outer` is.
void name_for_cpp(File& file);

/// The namespace for a package, such as `a::b`.
std::string cpp_namespace(std::string_view package);
/// The name in C++ of a type parameter.
std::string cpp_parameter(const Declaration& owner, std::string_view name);

}  // namespace trihop::aidl
