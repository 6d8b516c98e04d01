#include "cli/command.hpp"

#include <CLI/CLI.hpp>
#include <cstdio>

#include "trihop/error.hpp"

namespace trihop::cli {

Option Option::required() { return Option(*option_->required()); }
Option Option::value_name(const std::string& name) { return Option(*option_->type_name(name)); }
Option Option::one_of(const std::vector<std::string>& choices) {
  return Option(*option_->check(CLI::IsMember(choices)));
}
Option Option::comma_separated() {
  return Option(*option_->delimiter(',')->allow_extra_args(false));
}
Option Option::repeatable() { return Option(*option_->allow_extra_args(false)); }
Option Option::hidden() { return Option(*option_->group("")); }

Command Command::subcommand(const std::string& name, const std::string& summary,
                            const std::string& example) {
  app_->require_subcommand(1);
  CLI::App* command = app_->add_subcommand(name, summary);
  command->require_subcommand(0, 0)->footer("Example:\n  " + example);
  return {*command, *chosen_};
}

void Command::hide() { app_->group(""); }

Option Command::flag(const std::string& name, bool& value, const std::string& help) {
  return Option(*app_->add_flag(name, value, help));
}
Option Command::option(const std::string& name, std::string& value, const std::string& help) {
  return Option(*app_->add_option(name, value, help)->capture_default_str());
}
Option Command::option(const std::string& name, std::int64_t& value, const std::string& help) {
  return Option(*app_->add_option(name, value, help)->capture_default_str());
}
Option Command::option(const std::string& name, double& value, const std::string& help) {
  return Option(*app_->add_option(name, value, help)->capture_default_str());
}
Option Command::option(const std::string& name, std::vector<std::string>& values,
                       const std::string& help) {
  return Option(*app_->add_option(name, values, help));
}

void Command::trailing_words(std::vector<std::string>& words, const std::string& help) {
  app_->positionals_at_end();
  // Without extra arguments CLI11 does not split a word such as "[a,b]"; the large minimum keeps
  // it taking words, and the policy lets it stop short of that.
  app_->add_option("COMMAND", help)
      ->expected(CLI::detail::expected_max_vector_size, CLI::detail::expected_max_vector_size)
      ->allow_extra_args(false)
      ->multi_option_policy(CLI::MultiOptionPolicy::TakeAll)
      ->each([&words](const std::string& word) { words.push_back(word); });
}

void Command::action(std::function<int()> run) {
  app_->callback([chosen = chosen_, run = std::move(run)] { *chosen = run; });
}

int run(int argc, char** argv, const std::function<void(Command)>& declare) {
  CLI::App app("Runs Android's three hops over binder and faster transports.", "trihop");
  app.set_version_flag("--version", "trihop " TRIHOP_VERSION);
  app.footer("Example:\n  trihop compare --workloads call --transports shm,socket");
  std::function<int()> chosen;
  declare(Command(app, chosen));
  try {
    app.parse(argc, argv);
    return chosen();
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : 2;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "trihop: %s\n", error.what());
    const auto* ours = dynamic_cast<const Error*>(&error);
    return ours != nullptr && ours->status() == Status::bad_value ? 2 : 1;
  }
}

}  // namespace trihop::cli
