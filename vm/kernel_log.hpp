#pragma once

#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>

namespace trihop::vm {

/// The first line of a console log that begins a panic, an oops, a warning or a checker's report.
std::optional<std::string> first_report(std::string_view log);

/// The first line that has one of `phrases` in it.
std::optional<std::string> line_with(std::string_view log,
                                     std::initializer_list<std::string_view> phrases);

/// The last line that is not empty.
std::string last_line(std::string_view log);

/// As much of a log as is worth showing: its end, or the part around the first report.
std::string excerpt(std::string_view log);

}  // namespace trihop::vm
