// The births, new names and ends of threads and processes.
#pragma once

#include "ebpf/trace/binder.bpf.h"
#include "ebpf/trace/link.bpf.h"

// Storage cannot safely be allocated under the scheduler's locks, yet a thread needs it before the
// wake-up for its first call. So threads get it when the trace starts, or when they are born.
struct bpf_iter__task {
  struct task_struct* task;
} KERNEL_TYPE;

SEC("iter/task")
int adopt_threads(struct bpf_iter__task* context) {
  struct task_struct* task = context->task;
  if (task && (follow_all || is_followed(visible_pid(task)))) add_thread(task);
  return 0;
}

PREEMPTIBLE_TRACEPOINT("tp_btf/sched_process_fork", task_fork) {
  struct task_struct* child = (void*)arguments[1];
  const __u32 parent = visible_pid((void*)arguments[0]);
  const enum trace_reason* reason = bpf_map_lookup_elem(&followed, &parent);
  if (!reason && !follow_all) return;
  struct thread* thread = add_thread(child);
  if (thread) wake(thread);
  if (!reason || child->pid != child->tgid) return;
  const __u32 pid = visible_pid(child);
  if (bpf_map_update_elem(&followed, &pid, reason, BPF_ANY)) __sync_fetch_and_add(&no_room, 1);
}

// Also fires on exec, which can change a thread's id.
PREEMPTIBLE_TRACEPOINT("tp_btf/task_rename", task_rename) {
  struct task_struct* task = (void*)arguments[0];
  struct thread* thread = known_thread(task);
  if (thread && thread->key) {
    thread->announced = false;
    thread->key = task->pid;
  }
  notice_new_image((const char*)arguments[1]);
}

PREEMPTIBLE_TRACEPOINT("tp_btf/sched_process_exit", task_exit) {
  struct task_struct* task = (void*)arguments[0];
  struct thread* self = known_thread(task);
  if (recording && self && self->key) announce(self, TRACE_EXIT);
  if (task->signal->live.counter != 0) return;
  // A process id can be used again, so each new process starts as a stranger.
  const __u32 process = task->tgid;
  const __u32 pid = visible_pid(task);
  bpf_map_delete_elem(&parties, &process);
  bpf_map_delete_elem(&followed, &pid);
}
