// Keeps scheduling totals per thread. Each step of a call carries a copy, so the loader gets what
// the scheduler did by subtraction, and no context switch costs an event.
#pragma once

#include "ebpf/trace/events.h"
#include "ebpf/trace/follow.bpf.h"

const volatile bool follow_all = false;
// Off while programs are being attached or detached, when they would see parts of calls.
bool recording = false;
// Events that found their buffer full, and threads and processes that a map had no room for.
__u64 overflowed = 0;
__u64 no_room = 0;

struct thread {
  struct trace_usage usage;
  struct trace_pickup pickup;
  __u64 off_since;
  __u32 cpu_plus_one;  // 0 before it is first seen running.
  __u32 key;           // 0 until `followed` is valid.
  bool preempted;
  bool followed;
  bool announced;
  // The last program that it ran; see preemption.bpf.h.
  __u8 tracepoint;
  __u8 rank;
  // The binder command that it is writing.
  __u32 command;
  __u64 command_at;
  __u32 sending;
};

// A call looks threads up fifteen times, and an array is far cheaper than task storage. So a thread
// lives in the seat that its id selects, and in task storage only if that was taken.
#define SEATS 4096

struct seat {
  __u64 owner;
  struct thread thread;
};

struct {
  __uint(type, BPF_MAP_TYPE_ARRAY);
  __uint(max_entries, SEATS);
  __type(key, __u32);
  __type(value, struct seat);
} seats SEC(".maps");

struct {
  __uint(type, BPF_MAP_TYPE_TASK_STORAGE);
  __uint(map_flags, BPF_F_NO_PREALLOC);
  __type(key, int);
  __type(value, struct thread);
} threads SEC(".maps");

// The loader sets the size, and reads on a timer: a wake-up per event would cost more than the
// call.
struct {
  __uint(type, BPF_MAP_TYPE_RINGBUF);
} events SEC(".maps");

static __always_inline struct seat* seat_of(struct task_struct* task) {
  const __u32 index = task->pid & (SEATS - 1);
  return bpf_map_lookup_elem(&seats, &index);
}

static __always_inline struct thread* known_thread(struct task_struct* task) {
  struct seat* seat = seat_of(task);
  if (!seat || !task->pid) return 0;  // Every CPU's idle thread has the id 0.
  if (seat->owner == task->pid) return &seat->thread;
  return bpf_task_storage_get(&threads, task, 0, 0);
}

static __always_inline struct thread* add_thread(struct task_struct* task) {
  struct thread* thread = known_thread(task);
  if (thread) return thread;
  struct seat* seat = seat_of(task);
  if (seat && __sync_val_compare_and_swap(&seat->owner, 0, task->pid) == 0) return &seat->thread;
  return bpf_task_storage_get(&threads, task, 0, BPF_LOCAL_STORAGE_GET_F_CREATE);
}

// Unlike its exit, this comes after the last that a thread does.
SEC("tp_btf/sched_process_free")
int BPF_PROG(thread_free, struct task_struct* task) {
  struct seat* seat = seat_of(task);
  if (!seat || seat->owner != task->pid) return 0;
  seat->thread = (struct thread){};
  __sync_lock_test_and_set(&seat->owner, 0);  // A full barrier: the next owner finds it clean.
  return 0;
}

static __noinline void identify(struct thread* self) {
  self->key = (__u32)bpf_get_current_pid_tgid();
  self->followed = follow_all || is_followed(visible_pid(bpf_get_current_task_btf()));
}

static __always_inline struct thread* this_thread(void) {
  struct thread* self = add_thread(bpf_get_current_task_btf());
  if (!self) {
    __sync_fetch_and_add(&no_room, 1);
  } else if (!self->key) {
    identify(self);
  }
  return self;
}

static __always_inline void* reserve(__u64 size) {
  void* event = bpf_ringbuf_reserve(&events, size, 0);
  if (!event) __sync_fetch_and_add(&overflowed, 1);
  return event;
}

static __always_inline void submit(void* event) { bpf_ringbuf_submit(event, BPF_RB_NO_WAKEUP); }

static __noinline void announce(struct thread* self, enum trace_kind kind) {
  struct trace_thread* event = reserve(sizeof *event);
  if (!event) return;
  struct task_struct* task = bpf_get_current_task_btf();
  *event = (struct trace_thread){.kind = kind,
                                 .followed = self->followed,
                                 .thread = self->key,
                                 .time = bpf_ktime_get_ns(),
                                 .pid = visible_pid(task),
                                 .tid = visible_tid(task)};
  bpf_get_current_comm(event->name, sizeof event->name);
  BPF_CORE_READ_STR_INTO(&event->process, task, group_leader, comm);
  submit(event);
  self->announced = true;
}

// Reserves a step of the current thread, for the caller to complete and submit.
static __always_inline struct trace_step* begin_step(struct thread* self, enum trace_kind kind,
                                                     enum trace_source source, __u64 lane,
                                                     __u64 serial, __u64 time) {
  if (!recording) return 0;
  if (!self->announced) announce(self, TRACE_THREAD);
  struct trace_step* step =
      reserve(kind == TRACE_RECEIVE ? sizeof(struct trace_receive) : sizeof(struct trace_step));
  if (!step) return 0;
  *step = (struct trace_step){.kind = kind,
                              .source = source,
                              .thread = self->key,
                              .time = time,
                              .lane = lane,
                              .serial = serial,
                              .usage = self->usage};
  if (kind == TRACE_RECEIVE) ((struct trace_receive*)step)->pickup = self->pickup;
  return step;
}

static __always_inline void finish_handler(struct thread* self, __u64 now) {
  self->pickup.finished_at = now;
  self->pickup.usage_when_free = self->usage;
}

static __always_inline void wake(struct thread* thread) {
  thread->pickup.woken_at = bpf_ktime_get_ns();
  thread->pickup.waker = (__u32)bpf_get_current_pid_tgid();
  thread->pickup.usage_when_free = thread->usage;
}

// Unlike sched_wakeup, this runs on the waker.
SEC("tp_btf/sched_waking")
int BPF_PROG(thread_waking, struct task_struct* task) {
  struct thread* thread = known_thread(task);
  if (!thread) return 0;
  wake(thread);
  // A link's monitor passes calls on to the pool, and its wait for a CPU is the call's too.
  struct task_struct* waker = bpf_get_current_task_btf();
  struct thread* relay = waker->tgid == task->tgid ? known_thread(waker) : 0;
  thread->pickup.relay_woken_at = 0;
  if (!relay) return 0;
  const __u64 waited = relay->usage.runqueue - relay->pickup.usage_when_free.runqueue;
  thread->pickup.relay_woken_at = relay->pickup.woken_at;
  thread->pickup.relay_runqueue = waited < ~0U ? waited : ~0U;
  return 0;
}

SEC("tp_btf/sched_switch")
int BPF_PROG(thread_switch, bool preempt, struct task_struct* previous, struct task_struct* next) {
  struct thread* out = known_thread(previous);
  struct thread* in = known_thread(next);
  __u64 now = 0;
  if (out) {
    now = out->off_since = bpf_ktime_get_ns();
    out->preempted = preempt || previous->__state == 0;
  }
  if (!in) return 0;
  if (!now) now = bpf_ktime_get_ns();

  // A wake-up can come before the thread has left its CPU, so take the later of the two. If none
  // was seen, the sleep must not pass for time on the run queue.
  __u64 runnable_since = in->off_since;
  if (!in->preempted) {
    if (in->pickup.woken_at > runnable_since) runnable_since = in->pickup.woken_at;
    if (in->pickup.woken_at < in->pickup.running_since) runnable_since = 0;
  }
  if (runnable_since && now > runnable_since) in->usage.runqueue += now - runnable_since;
  const __u32 cpu_plus_one = bpf_get_smp_processor_id() + 1;
  if (in->cpu_plus_one && in->cpu_plus_one != cpu_plus_one) ++in->usage.migrations;
  in->cpu_plus_one = cpu_plus_one;
  ++in->usage.switches;
  in->pickup.running_since = now;
  return 0;
}
