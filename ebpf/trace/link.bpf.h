// Calls over the link, from the library's USDT probes.
#pragma once

#include <asm/ptrace.h>

#include "ebpf/trace/preemption.bpf.h"

#include <bpf/usdt.bpf.h>

#define SIGSTOP 19
#define PIDTYPE_PGID 2
#define PIDTYPE_SID 3

static __always_inline int link_step(void* context, enum trace_kind kind, __u64 lane, __u64 serial,
                                     __u32 code, __u32 size, bool oneway, __s32 status) {
  struct thread* self = this_thread();
  if (!self) return 0;
  const __u64 now = bpf_ktime_get_ns();
  if (kind == TRACE_REPLY) finish_handler(self, now);
  struct trace_step* step = begin_step(self, kind, TRACE_LINK, lane, serial, now);
  if (!step) return 0;
  step->oneway = oneway;
  step->code = code;
  step->size = size;
  step->status = status;
  submit(step);
  stay_on_the_threads_stack(context);
  return 0;
}

SEC("usdt")
int BPF_USDT(link_call, __u64 lane, __u64 serial, __u64 code, __u64 size, __u64 oneway) {
  return link_step(ctx, TRACE_CALL, lane, serial, code, size, oneway, 0);
}

SEC("usdt")
int BPF_USDT(link_sent, __u64 lane, __u64 serial) {
  return link_step(ctx, TRACE_SENT, lane, serial, 0, 0, false, 0);
}

SEC("usdt")
int BPF_USDT(link_receive, __u64 lane, __u64 serial, __u64 code, __u64 size, __u64 oneway) {
  return link_step(ctx, TRACE_RECEIVE, lane, serial, code, size, oneway, 0);
}

SEC("usdt")
int BPF_USDT(link_reply, __u64 lane, __u64 serial, __u64 size, __s64 status) {
  return link_step(ctx, TRACE_REPLY, lane, serial, 0, size, false, status);
}

SEC("usdt")
int BPF_USDT(link_done, __u64 lane, __u64 serial, __s64 status) {
  return link_step(ctx, TRACE_DONE, lane, serial, 0, 0, false, status);
}

struct super_block {
  __u32 s_dev;
} KERNEL_TYPE;

struct inode {
  unsigned long i_ino;
  struct super_block* i_sb;
} KERNEL_TYPE;

struct file {
  struct inode* f_inode;
} KERNEL_TYPE;

struct mm_struct {
  unsigned long exec_vm;
  struct file* exe_file;
} KERNEL_TYPE;

// On only while the loader is sure to read `new_images`, since a process may wait for that.
bool watch_images = false;

// Filled by the loader, once the probes are attached.
struct {
  __uint(type, BPF_MAP_TYPE_LRU_HASH);
  __uint(max_entries, 4096);
  __type(key, struct trace_image);
  __type(value, __u8);
} searched SEC(".maps");

struct {
  __uint(type, BPF_MAP_TYPE_RINGBUF);
  __uint(max_entries, 1 << 18);
} new_images SEC(".maps");

struct signal_struct___groups {
  struct pid* pids[4];
} KERNEL_TYPE;

struct task_struct___family {
  struct task_struct___family* real_parent;
  struct signal_struct___groups* signal;
} KERNEL_TYPE;

// A shell puts each job in a process group of its own, and would take a pause for Ctrl-Z.
static __always_inline bool may_be_a_job(struct task_struct* task) {
  struct task_struct___family* self = (void*)task;
  struct signal_struct___groups* own = BPF_CORE_READ(self, signal);
  struct signal_struct___groups* parents = BPF_CORE_READ(self, real_parent, signal);
  return BPF_CORE_READ(own, pids[PIDTYPE_PGID]) != BPF_CORE_READ(parents, pids[PIDTYPE_PGID]) &&
         BPF_CORE_READ(own, pids[PIDTYPE_SID]) == BPF_CORE_READ(parents, pids[PIDTYPE_SID]);
}

// Probes are attached per file, and any process may load a new one. So a link that starts takes
// this name for a moment. If its code is unfamiliar, it is stopped until the loader has searched
// it.
static __always_inline void notice_new_image(const char* new_name) {
  if (!watch_images) return;
  const char marker[16] = "trihop:probes";
  char name[16] = {};
  bpf_probe_read_kernel_str(name, sizeof name, new_name);
  for (int i = 0; i < sizeof name; ++i) {
    if (name[i] != marker[i]) return;
  }
  struct task_struct* task = bpf_get_current_task_btf();
  const __u32 pid = visible_pid(task);
  if (!pid || !(follow_all || is_followed(pid))) return;
  struct inode* executable = BPF_CORE_READ(task, mm, exe_file, f_inode);
  const struct trace_image image = {.inode = BPF_CORE_READ(executable, i_ino),
                                    .device = BPF_CORE_READ(executable, i_sb, s_dev),
                                    .code_pages = BPF_CORE_READ(task, mm, exec_vm)};
  if (bpf_map_lookup_elem(&searched, &image)) return;

  // Reserve first: a process must never be stopped without the loader hearing of it.
  struct trace_new_image* event = bpf_ringbuf_reserve(&new_images, sizeof *event, 0);
  if (!event) {
    __sync_fetch_and_add(&overflowed, 1);
    return;
  }
  event->image = image;
  event->pid = pid;
  event->stopped =
      *(volatile bool*)&watch_images && !may_be_a_job(task) && bpf_send_signal(SIGSTOP) == 0;
  bpf_ringbuf_submit(event, BPF_RB_FORCE_WAKEUP);
}
