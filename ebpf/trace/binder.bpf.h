// Binder's calls, from the driver's tracepoints. A call is reported if either end is followed.
#pragma once

#include <linux/android/binder.h>

#include "ebpf/trace/preemption.bpf.h"

struct binder_node;

struct binder_proc {
  int pid;
  struct task_struct* tsk;
} KERNEL_TYPE;

struct binder_thread {
  struct binder_transaction* transaction_stack;
} KERNEL_TYPE;

struct binder_buffer {
  unsigned async_transaction : 1;
  unsigned debug_id : 27;
  struct binder_node* target_node;
  unsigned long data_size;
} KERNEL_TYPE;

struct binder_transaction {
  int debug_id;
  struct binder_proc* to_proc;
  struct binder_thread* to_thread;
  struct binder_buffer* buffer;
  unsigned int code;
  unsigned int flags;
} KERNEL_TYPE;

// A buffer keeps only the low bits of its transaction's id: 27 at the least.
#define SERIAL_MASK ((1U << 27) - 1)
// Marks the serial of a call that the driver refused before it had an id.
#define REFUSED (1ULL << 32)

struct party {
  __u32 pid;
  bool followed;
};

// The processes at either end of a reported call, by the kernel's own process id.
struct {
  __uint(type, BPF_MAP_TYPE_HASH);
  __uint(max_entries, 8192);
  __type(key, __u32);
  __type(value, struct party);
} parties SEC(".maps");

static __always_inline __u32 serial_of(struct binder_transaction* t) {
  return t->debug_id & SERIAL_MASK;
}

static __always_inline bool is_party(struct thread* self) {
  if (self->followed) return true;
  const __u32 process = bpf_get_current_pid_tgid() >> 32;
  return bpf_map_lookup_elem(&parties, &process);
}

static __always_inline void add_party(__u32 process, const struct party* party) {
  if (bpf_map_update_elem(&parties, &process, party, BPF_ANY)) __sync_fetch_and_add(&no_room, 1);
}

// Whether a call to `target` is to be reported. If so, both ends are parties from now on.
static __always_inline bool admit(struct thread* self, struct binder_proc* target, __u32* pid) {
  const __u32 process = target->pid;
  struct party* known = bpf_map_lookup_elem(&parties, &process);
  struct party party = {};
  if (known) {
    party = *known;
  } else {
    party.pid = visible_pid(target->tsk);
    party.followed = follow_all || is_followed(party.pid);
  }
  if (!self->followed && !party.followed) return false;

  if (!known) add_party(process, &party);
  if (!is_party(self)) {
    const struct party caller = {.pid = visible_pid(bpf_get_current_task_btf())};
    add_party(bpf_get_current_pid_tgid() >> 32, &caller);
  }
  *pid = party.pid;
  return true;
}

static __always_inline void report(struct thread* self, enum trace_kind kind, __u64 lane,
                                   __u64 serial, __u64 time) {
  struct trace_step* step = begin_step(self, kind, TRACE_BINDER, lane, serial, time);
  if (step) submit(step);
}

// No tracepoint marks the moment at which a request is queued; the end of its command is next.
static __always_inline void end_command(struct thread* self) {
  if (self->sending) {
    report(self, TRACE_SENT, 0, self->sending, bpf_ktime_get_ns());
  } else if (self->command == BC_TRANSACTION && self->followed) {
    report(self, TRACE_CALL, self->key, REFUSED, self->command_at);
  }
  self->sending = 0;
  self->command = 0;
}

PREEMPTIBLE_TRACEPOINT("tp_btf/binder_command", binder_command) {
  const __u32 command = arguments[0];
  const bool reply = command == BC_REPLY || command == BC_REPLY_SG;
  if (!reply && command != BC_TRANSACTION && command != BC_TRANSACTION_SG) return;
  struct thread* self = this_thread();
  if (!self) return;
  end_command(self);
  self->command = reply ? BC_REPLY : BC_TRANSACTION;
  self->command_at = bpf_ktime_get_ns();
  if (reply) finish_handler(self, self->command_at);
}

PREEMPTIBLE_TRACEPOINT("tp_btf/binder_transaction", binder_transaction) {
  const bool reply = (__u8)arguments[0];
  struct binder_transaction* t = (void*)arguments[1];
  struct thread* self = this_thread();
  if (!self || !t) return;
  const __u64 began = self->command ? self->command_at : bpf_ktime_get_ns();
  self->command = 0;

  if (reply) {
    if (!is_party(self)) return;
    // The driver has checked that the call being answered is on top of its caller's stack.
    struct trace_step* step = begin_step(self, TRACE_REPLY, TRACE_BINDER, 0,
                                         serial_of(t->to_thread->transaction_stack), began);
    if (!step) return;
    step->link = serial_of(t);
    step->status = t->flags & TF_STATUS_CODE ? -1 : 0;
    submit(step);
    return;
  }

  __u32 target = 0;
  if (!admit(self, t->to_proc, &target)) return;
  struct trace_step* step = begin_step(self, TRACE_CALL, TRACE_BINDER, 0, serial_of(t), began);
  if (!step) return;
  self->sending = serial_of(t);
  step->oneway = t->flags & TF_ONE_WAY;
  step->code = t->code;
  step->link = target;
  submit(step);
}

// Every read begins here, so this also ends the last command of the write before it.
PREEMPTIBLE_TRACEPOINT("tp_btf/binder_wait_for_work", binder_wait_for_work) {
  const bool takes_new_calls = (__u8)arguments[0];
  struct thread* self = this_thread();
  if (!self) return;
  end_command(self);
  if (takes_new_calls) self->pickup.asked_at = bpf_ktime_get_ns();
}

PREEMPTIBLE_TRACEPOINT("tp_btf/binder_transaction_received", binder_received) {
  struct binder_transaction* t = (void*)arguments[0];
  struct thread* self = this_thread();
  if (!self || !t || !is_party(self)) return;
  const __u64 now = bpf_ktime_get_ns();
  struct trace_step* step;
  if (t->buffer->target_node) {
    step = begin_step(self, TRACE_RECEIVE, TRACE_BINDER, 0, serial_of(t), now);
    if (!step) return;
    step->oneway = t->flags & TF_ONE_WAY;
    step->code = t->code;
  } else {
    step = begin_step(self, TRACE_DONE, TRACE_BINDER, 0, 0, now);
    if (!step) return;
    step->link = serial_of(t);
  }
  step->size = t->buffer->data_size;
  submit(step);
}

// A one-way call has been handled when its buffer is freed: only then does the next one start.
PREEMPTIBLE_TRACEPOINT("tp_btf/binder_transaction_buffer_release", binder_buffer_release) {
  struct binder_buffer* buffer = (void*)arguments[0];
  if (!buffer || !BPF_CORE_READ_BITFIELD(buffer, async_transaction)) return;
  struct thread* self = this_thread();
  if (!self || !is_party(self)) return;
  const __u64 now = bpf_ktime_get_ns();
  finish_handler(self, now);
  const __u32 serial = BPF_CORE_READ_BITFIELD(buffer, debug_id) & SERIAL_MASK;
  struct trace_step* step = begin_step(self, TRACE_REPLY, TRACE_BINDER, 0, serial, now);
  if (!step) return;
  step->oneway = true;
  submit(step);
}

// The only sign that a one-way call was refused, or died in the queue. A dead process's queue is
// emptied by a kernel worker, so this cannot ask whether the current thread is a party.
PREEMPTIBLE_TRACEPOINT("tp_btf/binder_txn_latency_free", binder_discard) {
  struct binder_transaction* t = (void*)arguments[0];
  if (!t || !(t->flags & TF_ONE_WAY) || !recording) return;
  const __u32 target = t->to_proc->pid;
  if (target == bpf_get_current_pid_tgid() >> 32) return;  // Freed on delivery.
  struct trace_step* step = reserve(sizeof *step);
  if (!step) return;
  *step = (struct trace_step){.kind = TRACE_DISCARD,
                              .source = TRACE_BINDER,
                              .thread = (__u32)bpf_get_current_pid_tgid(),
                              .time = bpf_ktime_get_ns(),
                              .serial = serial_of(t)};
  submit(step);
}

PREEMPTIBLE_TRACEPOINT("tp_btf/binder_return", binder_return) {
  const __u32 result = arguments[0];
  if (result != BR_DEAD_REPLY && result != BR_FAILED_REPLY && result != BR_FROZEN_REPLY) return;
  struct thread* self = this_thread();
  if (!self || !is_party(self)) return;
  struct trace_step* step = begin_step(self, TRACE_ERROR, TRACE_BINDER, 0, 0, bpf_ktime_get_ns());
  if (!step) return;
  step->code = result;
  submit(step);
}
