// Synchronous calls through the trihop module. Its tracepoints pass only numbers, so the module
// needs no BTF. They do not name the peer, so the loader decides which calls concern the trace.
#pragma once

#include "ebpf/trace/preemption.bpf.h"

static __always_inline void handoff_step(enum trace_kind kind, __u64 lane, __u32 depth, __u32 code,
                                         __u32 size) {
  if (depth == 0) return;  // A stream's wake-up, which stands for any number of messages.
  struct thread* self = this_thread();
  if (!self) return;
  const __u64 now = bpf_ktime_get_ns();
  if (kind == TRACE_REPLY) finish_handler(self, now);
  struct trace_step* step = begin_step(self, kind, TRACE_HANDOFF, lane, depth, now);
  if (!step) return;
  step->code = code;
  step->size = size;
  submit(step);
}

// The arguments are lane, depth, code and size.
PREEMPTIBLE_TRACEPOINT("raw_tp/trihop_call", handoff_call) {
  handoff_step(TRACE_CALL, arguments[0], arguments[1], arguments[2], arguments[3]);
}

PREEMPTIBLE_TRACEPOINT("raw_tp/trihop_reply", handoff_reply) {
  handoff_step(TRACE_REPLY, arguments[0], arguments[1], arguments[2], arguments[3]);
}

PREEMPTIBLE_TRACEPOINT("raw_tp/trihop_receive", handoff_receive) {
  if ((__u8)arguments[2]) {  // It is a reply.
    handoff_step(TRACE_DONE, arguments[0], arguments[1], 0, 0);
  } else {
    handoff_step(TRACE_RECEIVE, arguments[0], arguments[1], 0, 0);
  }
}

PREEMPTIBLE_TRACEPOINT("raw_tp/trihop_abort", handoff_abort) {
  handoff_step(TRACE_DISCARD, arguments[0], arguments[1], 0, 0);
}
