/* Uses every ioctl of the module's UAPI 1, through the header of that version. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "trihop.h"

#define EXPECT(condition)                                                           \
  do {                                                                              \
    if (!(condition)) {                                                             \
      fprintf(stderr, "line %d: not %s (errno %d)\n", __LINE__, #condition, errno); \
      exit(1);                                                                      \
    }                                                                               \
  } while (0)

struct side {
  int endpoint, waiter;
  struct trihop_exchange last;
};

static struct side open_side(void) {
  struct side side = {.endpoint = open("/dev/trihop", O_RDWR)};
  EXPECT(ioctl(side.endpoint, TRIHOP_GET_VERSION, 0) == TRIHOP_ABI_VERSION);
  side.waiter = ioctl(side.endpoint, TRIHOP_NEW_WAITER, 0);
  EXPECT(side.waiter >= 0);
  return side;
}

static void join(struct side* client, struct side* server, __u32 flags, __u64 cookie) {
  struct trihop_lane_setup opening = {.flags = flags};
  EXPECT(ioctl(client->endpoint, TRIHOP_OPEN_LANE, &opening) == 0);
  struct trihop_lane_setup accepting = {.cookie = cookie, .flags = flags, .ticket = opening.ticket};
  EXPECT(ioctl(server->endpoint, TRIHOP_ACCEPT_LANE, &accepting) == 0);
  close(opening.ticket);
  client->last.handle = opening.handle;
  server->last.handle = accepting.handle;
}

static int step(struct side* side, __u32 steps) {
  side->last.steps = steps;
  return ioctl(side->waiter, TRIHOP_EXCHANGE, &side->last);
}

int main(void) {
  const int call = TRIHOP_EVENT_MESSAGE | TRIHOP_EVENT_CALL;
  struct side client = open_side();
  struct side server = open_side();

  /* A call, with one nested in it. */
  join(&client, &server, 0, 77);
  EXPECT(step(&server, TRIHOP_STEP_CALL) == -1 && errno == EPROTO);
  EXPECT(step(&client, TRIHOP_STEP_CALL) == 0);
  EXPECT(step(&server, TRIHOP_STEP_PARK | TRIHOP_STEP_NEXT) == (call | TRIHOP_EVENT_LANE));
  EXPECT(server.last.cookie == 77 && server.last.pid == getpid() && server.last.euid == geteuid());
  EXPECT(step(&server, TRIHOP_STEP_CALL) == 0);
  EXPECT(step(&client, TRIHOP_STEP_WAIT) == call);
  EXPECT(step(&client, TRIHOP_STEP_REPLY) == 0);
  EXPECT(step(&server, TRIHOP_STEP_WAIT) == TRIHOP_EVENT_MESSAGE);
  EXPECT(step(&server, TRIHOP_STEP_REPLY | TRIHOP_STEP_PARK) == 0);
  EXPECT(step(&client, TRIHOP_STEP_WAIT) == TRIHOP_EVENT_MESSAGE);

  /* One that is served from a poll loop. */
  struct pollfd work = {.fd = server.endpoint, .events = POLLIN};
  EXPECT(poll(&work, 1, 0) == 0 && step(&client, TRIHOP_STEP_CALL) == 0 && poll(&work, 1, 0) == 1);
  EXPECT(step(&server, TRIHOP_STEP_LOOK) == (call | TRIHOP_EVENT_LANE));
  EXPECT(step(&server, TRIHOP_STEP_TAKE) >= 0 && step(&server, TRIHOP_STEP_REPLY) == 0);
  EXPECT(step(&client, TRIHOP_STEP_WAIT) == TRIHOP_EVENT_MESSAGE);

  /* The other ways for a wait to end. */
  EXPECT(step(&client, TRIHOP_STEP_WAIT | TRIHOP_STEP_DEADLINE) == TRIHOP_EVENT_TIMEOUT);
  EXPECT(ioctl(client.waiter, TRIHOP_KICK, 0) == 0);
  EXPECT(step(&client, TRIHOP_STEP_WAIT) == TRIHOP_EVENT_KICKED);
  EXPECT(ioctl(server.endpoint, TRIHOP_SEVER_LANE, (unsigned long)server.last.handle) == 0);
  EXPECT(step(&client, TRIHOP_STEP_WAIT) == TRIHOP_EVENT_CLOSED);
  EXPECT(ioctl(server.endpoint, TRIHOP_CLOSE_LANE, (unsigned long)server.last.handle) == 0);
  EXPECT(ioctl(client.endpoint, TRIHOP_CLOSE_LANE, (unsigned long)client.last.handle) == 0);

  /* A stream. */
  join(&client, &server, TRIHOP_LANE_STREAM, 78);
  EXPECT(step(&client, TRIHOP_STEP_RING) == 0 && step(&client, TRIHOP_STEP_RING) == 0);
  EXPECT(step(&server, TRIHOP_STEP_PARK | TRIHOP_STEP_NEXT) ==
         (TRIHOP_EVENT_MESSAGE | TRIHOP_EVENT_LANE));
  EXPECT(step(&server, TRIHOP_STEP_REQUEUE | TRIHOP_STEP_NEXT) & TRIHOP_EVENT_LANE);
  EXPECT(server.last.cookie == 78);
  return 0;
}
