// Keeps events from being lost when a thread is preempted in the middle of a program.
#pragma once

#include "ebpf/trace/threads.bpf.h"

// Since Linux 7.0 a tracepoint can be preempted. Until that thread runs again, the kernel skips the
// program on that CPU, for every other thread. So there each program has spares on the same
// tracepoint, and whichever of them runs first handles the event.
const volatile bool use_spares = false;
// Events that a spare handled. The kernel counts those that the program itself missed.
__u64 handled_by_spares = 0;

// The kernel runs a tracepoint's programs in the order in which they were attached: by rank.
static __always_inline bool is_first_to_run(__u8 tracepoint, __u8 rank) {
  if (!use_spares) return true;
  struct thread* self = add_thread(bpf_get_current_task_btf());
  if (!self) return rank == 0;
  const bool first = rank == 0 || tracepoint != self->tracepoint || rank <= self->rank;
  self->tracepoint = tracepoint;
  self->rank = rank;
  if (first && rank != 0) __sync_fetch_and_add(&handled_by_spares, 1);
  return first;
}

#define RANKED_PROGRAM(section, program, handler, tracepoint, rank) \
  SEC(section) int program(const __u64* arguments) {                \
    if (is_first_to_run(tracepoint, rank)) handler(arguments);      \
    return 0;                                                       \
  }

#define NUMBERED_TRACEPOINT(section, name, tracepoint)             \
  static __always_inline void on_##name(const __u64* arguments);   \
  RANKED_PROGRAM(section, name, on_##name, tracepoint, 0)          \
  RANKED_PROGRAM(section, name##_spare1, on_##name, tracepoint, 1) \
  RANKED_PROGRAM(section, name##_spare2, on_##name, tracepoint, 2) \
  RANKED_PROGRAM(section, name##_spare3, on_##name, tracepoint, 3) \
  static __always_inline void on_##name(const __u64* arguments)

// Begins the handler of a tracepoint that fires with preemption on, and never in an interrupt.
#define PREEMPTIBLE_TRACEPOINT(section, name) NUMBERED_TRACEPOINT(section, name, __COUNTER__ + 1)

struct {
  __uint(type, BPF_MAP_TYPE_PROG_ARRAY);
  __uint(max_entries, 1);
  __type(key, __u32);
  __type(value, __u32);
} no_programs SEC(".maps");

// Since Linux 6.13 a frame of 64 bytes or more lies in memory that the program has once per CPU.
// Yet a uprobe's program can be preempted and entered again, and then two threads overwrite each
// other's variables. A program that has a tail call stays on the thread's own stack. This one
// leads nowhere.
static __always_inline void stay_on_the_threads_stack(void* context) {
  bpf_tail_call(context, &no_programs, 0);
}
