#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

namespace CLI {
class App;
class Option;
}  // namespace CLI

namespace trihop::cli {

class Option {
 public:
  explicit Option(CLI::Option& option) : option_(&option) {}
  Option required();
  /// The placeholder in the help, such as "DIR".
  Option value_name(const std::string& name);
  Option one_of(const std::vector<std::string>& choices);
  /// Takes a list as one word: "a,b,c".
  Option comma_separated();
  /// A list that takes one word each time that the option is given.
  Option repeatable();
  /// For the project's own use: not shown in the help.
  Option hidden();

 private:
  CLI::Option* option_;
};

/// The part of CLI11 that the commands use. That library is slow to compile, so only command.cpp
/// includes it. A name without dashes makes a positional argument; values must outlive the parse.
class Command {
 public:
  Command(CLI::App& app, std::function<int()>& chosen) : app_(&app), chosen_(&chosen) {}

  Command subcommand(const std::string& name, const std::string& summary,
                     const std::string& example);
  /// Leaves the command out of the help.
  void hide();

  Option flag(const std::string& name, bool& value, const std::string& help);
  Option option(const std::string& name, std::string& value, const std::string& help);
  Option option(const std::string& name, std::int64_t& value, const std::string& help);
  Option option(const std::string& name, double& value, const std::string& help);
  Option option(const std::string& name, std::vector<std::string>& values, const std::string& help);
  /// All words from the first positional one, or from `--`, exactly as they were given.
  void trailing_words(std::vector<std::string>& words, const std::string& help);

  /// What to do if this command is chosen; it returns the exit status. An `Error` that escapes is
  /// printed, and gives status 2 if it is `Status::bad_value`, else 1.
  void action(std::function<int()> run);

 private:
  CLI::App* app_;
  std::function<int()>* chosen_;
};

/// Parses the command line against the commands that `declare` adds, and runs the chosen one.
int run(int argc, char** argv, const std::function<void(Command)>& declare);

}  // namespace trihop::cli
