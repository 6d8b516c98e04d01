// The zygote and the apps of `floor-start`: a static program that holds nothing else.
#include <pthread.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <csignal>

#include "bench/floors/start_board.hpp"

namespace {

using trihop::bench::floors::StartBoard;

void* serve(void* shared) {
  auto& board = *static_cast<StartBoard*>(shared);
  for (;;) {
    board.app_server.take();  // scheduleCreateService
    board.app_main.post();
  }
}

[[noreturn]] void live(StartBoard& board, bool pooled) {
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  pthread_t server{};
  if (::pthread_create(&server, nullptr, serve, &board) != 0) ::_exit(1);
  if (pooled) {
    board.caller.post();
    board.app_main.take();
  }
  board.manager.post();   // attachApplication
  board.app_main.take();  // Its reply.
  board.app_main.take();
  board.manager.post();  // serviceDoneExecuting
  for (;;) board.app_main.take();
}

}  // namespace

int main() {
  void* shared = ::mmap(nullptr, sizeof(StartBoard), PROT_READ | PROT_WRITE, MAP_SHARED, 0, 0);
  if (shared == MAP_FAILED) return 2;
  auto& board = *static_cast<StartBoard*>(shared);
  board.caller.post();
  for (;;) {
    board.zygote.take();
    const StartBoard::Order order = board.order;
    if (order == StartBoard::Order::reap) {
      ::kill(board.app, SIGKILL);
      ::waitpid(board.app, nullptr, 0);
      board.caller.post();
      continue;
    }
    const pid_t pid = ::fork();
    if (pid == 0) live(board, order == StartBoard::Order::fork_pooled);
    if (pid < 0) return 1;
    board.app = pid;
  }
}
