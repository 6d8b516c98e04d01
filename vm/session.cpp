#include "vm/session.hpp"

#include <sys/socket.h>

#include <algorithm>

#include "os/file.hpp"
#include "os/poll.hpp"
#include "trihop/error.hpp"
#include "vm/kernel_log.hpp"

namespace trihop::vm {

Session::Session(const Options& options, const Machine& machine)
    : options_(&options), qemu_(machine), port_(qemu_.port()) {}

std::optional<Session::Failure> Session::await_boot(std::chrono::seconds limit) {
  const bool in_time = relay(Kind::ready, limit);
  if (ready_ && !end_) return std::nullopt;
  const std::string log = qemu_.stop();
  Failure failure{.log = excerpt(log), .timed_out = !in_time};
  if (const auto line = line_with(log, {init_failure})) {
    failure.cause = *line;
    failure.init_gave_up = true;
  } else if (const auto report = first_report(log)) {
    failure.cause = "its kernel reported \"" + *report + "\"";
  } else if (end_) {
    failure.cause = *end_;
  } else {
    const std::string said = last_line(log);
    const std::string time = std::to_string(limit.count()) + " s";
    failure.cause = said.empty() ? "it was silent for " + time
                                 : "it was not up in " + time + ", and last said \"" + said + "\"";
  }
  return failure;
}

int Session::run() {
  send(Kind::start);
  const bool in_time = relay(Kind::exited, options_->timeout);
  if (!in_time) {
    send(Kind::give_up);
    relay(Kind::exited, std::chrono::seconds(30));
  }
  const std::string log = qemu_.stop();

  std::string problem;
  if (const auto report = first_report(log)) {
    problem = "the guest's kernel reported a fault: " + *report;
  } else if (!in_time) {
    problem = "the command timed out after " + std::to_string(options_->timeout.count()) +
              " s; if it needs longer, raise `trihop vm --timeout`";
  } else if (status_) {
    return *status_;
  } else {
    problem = "the guest stopped before the command had ended: " +
              line_with(log, {init_failure}).value_or(end_.value_or(""));
  }
  throw Error(in_time ? Status::failed : Status::timed_out,
              problem + "\nThe guest's log:\n" + excerpt(log));
}

bool Session::relay(Kind awaited, std::chrono::seconds limit) {
  const os::Instant deadline = limit.count() == 0 ? os::never : os::Clock::now() + limit;
  while (!end_ && !(awaited == Kind::ready ? ready_ : status_.has_value())) {
    if (wants_input_ && options_->input < 0) {
      wants_input_ = false;
      send(Kind::input);
    }
    std::array<pollfd, 6> fds{{{port_is_open_ ? port_.fd() : -1, POLLIN, 0},
                               {wants_input_ ? options_->input : -1, POLLIN, 0}}};
    std::ranges::copy(qemu_.signs_of_life(), fds.begin() + 2);
    if (os::passed(deadline) || !os::poll_until(fds, deadline)) return false;
    // The port comes first, so that a guest's last output is not lost to its end.
    if (fds[0].revents != 0) {
      port_is_open_ = port_.receive();
      while (const auto frame = port_.next()) take(*frame);
    } else if (fds[1].revents != 0) {
      wants_input_ = false;
      send(Kind::input, read_some(options_->input));
    } else {
      end_ = qemu_.attend();
    }
  }
  return true;
}

void Session::take(const Frame& frame) {
  if (frame.kind == Kind::ready) ready_ = true;
  if (frame.kind == Kind::want_input) wants_input_ = true;
  if (frame.kind == Kind::exited) status_ = std::atoi(frame.body.c_str());
  if (frame.kind == Kind::output || frame.kind == Kind::error) {
    os::write_all(frame.kind == Kind::output ? options_->output : options_->error, frame.body,
                  "cannot write the command's output");
  }
}

// Frames this way are few and small, so they never wait. If QEMU is gone, reading finds out.
void Session::send(Kind kind, std::string_view body) const {
  const std::string frame = encode(kind, body);
  ::send(port_.fd(), frame.data(), frame.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
}

}  // namespace trihop::vm
