// SPDX-License-Identifier: GPL-2.0 OR MIT
// Weighs the stacks of one thread and its descendants: by samples, or by time off the CPU.
#include "ebpf/common/kernel.bpf.h"

#include "ebpf/profile/stacks.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

#define MAX_FRAME_BYTES (1 << 20)
#define LOWEST_CODE (1 << 16)

struct mm_struct___profile {
  unsigned long start_code;
  unsigned long end_code;
  unsigned long exec_vm;
} KERNEL_TYPE;

struct task_struct___profile {
  unsigned int in_execve : 1;
  __u64 self_exec_id;
} KERNEL_TYPE;

struct pt_regs___x86 {
  unsigned long ip, sp, bp;
} KERNEL_TYPE;

struct user_pt_regs___arm64 {
  __u64 regs[31], sp, pc;
} KERNEL_TYPE;

// Numbers the passes, so that a process left over from one is not followed in the next.
__u32 current_pass = 0;
__u32 watch_switches = 0;  // The skeleton would spell a bool as _Bool, which C++ lacks.
__u32 pid_level = 0;
__u64 lost = 0;
char symbol[STACK_SYMBOL_SIZE] = {};

struct member {
  __u32 pass;
  __u64 waiting_in;  // The id of a stack, while the thread is off the CPU.
  bool is_new;
  __u64 waiting_since;
};

struct {
  __uint(type, BPF_MAP_TYPE_TASK_STORAGE);
  __uint(map_flags, BPF_F_NO_PREALLOC);
  __type(key, int);
  __type(value, struct member);
} family SEC(".maps");

struct {
  __uint(type, BPF_MAP_TYPE_HASH);
  __uint(max_entries, 16384);
  __type(key, __u64);
  __type(value, __u64);
} weights SEC(".maps");

struct {
  __uint(type, BPF_MAP_TYPE_RINGBUF);
  __uint(max_entries, 16 << 20);
} new_stacks SEC(".maps");

struct walk {
  __u64 code_start;
  __u64 code_size;
  __u64 frame;
  struct stack_record record;
  __u64 tail[2 * STACK_MAX_LINKS + STACK_MAX_KERNEL_FRAMES];
};

struct {
  __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
  __uint(max_entries, 1);
  __type(key, __u32);
  __type(value, struct walk);
} walks SEC(".maps");

static __always_inline struct walk* this_walk(void) {
  const __u32 only = 0;
  return bpf_map_lookup_elem(&walks, &only);
}

static __always_inline struct member* member_of(struct task_struct* task) {
  struct member* member = bpf_task_storage_get(&family, task, 0, 0);
  return member && member->pass == current_pass ? member : 0;
}

static __always_inline int adopt(struct task_struct* task, bool is_new) {
  struct member* member = bpf_task_storage_get(&family, task, 0, BPF_LOCAL_STORAGE_GET_F_CREATE);
  if (!member) return 1;
  *member = (struct member){.pass = current_pass,
                            .is_new = is_new,
                            .waiting_since = is_new && watch_switches ? bpf_ktime_get_ns() : 0};
  return 0;
}

static __always_inline void mix(struct stack_record* record, __u64 value) {
  const __u64 product = (record->id ^ value) * 0x9e3779b97f4a7c15;
  record->id = product ^ (product >> 32);
}

static __always_inline bool just_above(__u64 address, __u64 base) {
  return address - base < MAX_FRAME_BYTES;
}

static __always_inline bool looks_like_frame(__u64 address, __u64 sp) {
  __u64 saved[2];
  return just_above(address, sp) && address % 8 == 0 &&
         bpf_probe_read_user(saved, sizeof saved, (void*)address) == 0 &&
         just_above(saved[0], address + sizeof saved) && saved[1] >= LOWEST_CODE &&
         !just_above(saved[1], sp);
}

static long read_word(__u64 index, void* unused) {
  struct walk* walk = this_walk();
  if (!walk || index >= STACK_WINDOW_WORDS) return 1;
  const void* word = (void*)(walk->record.sp + 8 * index);
  return bpf_probe_read_user(&walk->record.window[index], 8, word) != 0;
}

// A library without frame pointers may have pushed the register and put it to other use. The guess
// at the pushed value is safe: the loader only uses links to which the unwind tables lead it.
static long scan_window(__u64 index, void* unused) {
  struct walk* walk = this_walk();
  if (!walk || index >= STACK_WINDOW_WORDS) return 1;
  const __u64 word = walk->record.window[index];
  if (word - walk->code_start < walk->code_size) mix(&walk->record, word);
  if (!walk->frame && looks_like_frame(word, walk->record.sp)) walk->frame = word;
  return 0;
}

static long follow_link(__u64 index, void* unused) {
  struct walk* walk = this_walk();
  __u64 saved[2];
  if (!walk || index >= STACK_MAX_LINKS) return 1;
  const __u64 frame = walk->frame;
  if (bpf_probe_read_user(saved, sizeof saved, (void*)frame)) return 1;
  walk->tail[2 * index] = frame;
  walk->tail[2 * index + 1] = saved[1];
  walk->record.links = index + 1;
  mix(&walk->record, saved[1]);
  walk->frame = saved[0];
  return !just_above(saved[0], frame + sizeof saved);
}

static long mix_kernel_frame(__u64 index, void* unused) {
  struct walk* walk = this_walk();
  if (!walk) return 1;
  __u64 at = 2 * (__u64)walk->record.links + index;
  barrier_var(at);
  if (at >= sizeof walk->tail / sizeof walk->tail[0]) return 1;
  mix(&walk->record, walk->tail[at]);
  return 0;
}

static __always_inline void walk_user_stack(struct task_struct* task, struct walk* walk) {
  struct stack_record* record = &walk->record;
  struct task_struct___profile* more = (void*)task;
  struct mm_struct___profile* mm = (void*)BPF_CORE_READ(task, mm);
  // During exec, the registers belong to memory that may be gone.
  if (!mm || BPF_CORE_READ_BITFIELD_PROBED(more, in_execve)) return;
#ifdef __TARGET_ARCH_arm64
  struct user_pt_regs___arm64* registers = (void*)bpf_task_pt_regs(task);
  record->ip = BPF_CORE_READ(registers, pc);
  record->fp = BPF_CORE_READ(registers, regs[29]);
  record->lr = BPF_CORE_READ(registers, regs[30]);
#elif defined(__TARGET_ARCH_x86)
  struct pt_regs___x86* registers = (void*)bpf_task_pt_regs(task);
  record->ip = BPF_CORE_READ(registers, ip);
  record->fp = BPF_CORE_READ(registers, bp);
#else
#error "The profiler knows the registers of x86-64 and arm64."
#endif
  record->sp = BPF_CORE_READ(registers, sp);
  if (!record->ip) return;  // One of io_uring's workers.
  mix(record, record->ip);
  mix(record, record->sp);
  mix(record, record->lr);
  // Processes share their stacks if their code is laid out alike, as a zygote's children do. With
  // the pid in its place, a few thousand short lives would fill the map.
  mix(record, BPF_CORE_READ(more, self_exec_id));
  mix(record, BPF_CORE_READ(mm, start_code));
  mix(record, BPF_CORE_READ(mm, end_code));
  mix(record, BPF_CORE_READ(mm, exec_vm));
  // Near the stack's end, a read of the whole window gives nothing.
  if (bpf_probe_read_user(record->window, sizeof record->window, (void*)record->sp)) {
    bpf_loop(STACK_WINDOW_WORDS, read_word, 0, 0);
  }
  walk->code_start = BPF_CORE_READ(mm, start_code);
  walk->code_size = BPF_CORE_READ(mm, end_code) - walk->code_start;
  walk->frame = looks_like_frame(record->fp, record->sp) ? record->fp : 0;
  bpf_loop(STACK_WINDOW_WORDS, scan_window, 0, 0);
  if (!walk->frame) walk->frame = record->fp;
  bpf_loop(STACK_MAX_LINKS, follow_link, 0, 0);
}

static __always_inline __u32 pid_for_loader(struct task_struct* task) {
  const char* pid = (const char*)BPF_CORE_READ(task, group_leader, thread_pid);
  struct upid* id = (struct upid*)(pid + bpf_core_field_offset(struct pid, numbers) +
                                   pid_level * bpf_core_type_size(struct upid));
  return BPF_CORE_READ(id, nr);
}

static __always_inline void begin_record(struct stack_record* record, struct task_struct* task) {
  record->pid = pid_for_loader(task);
  BPF_CORE_READ_INTO(&record->process, task, group_leader, comm);
  record->id = record->ip = record->links = record->kernel_frames = 0;
  mix(record, ((__u64*)record->process)[0]);
  mix(record, ((__u64*)record->process)[1]);
}

// Gives the record's id, which now has an entry in `weights`; 0 if there was no room.
static __always_inline __u64 end_record(struct walk* walk) {
  struct stack_record* record = &walk->record;
  const __u64 id = record->id |= 1;
  if (bpf_map_lookup_elem(&weights, &id)) return id;
  const __u64 zero = 0;
  if (bpf_map_update_elem(&weights, &id, &zero, BPF_NOEXIST)) {
    return bpf_map_lookup_elem(&weights, &id) ? id : 0;  // Another CPU may have been first.
  }
  record->time = bpf_ktime_get_ns();
  __u64 size =
      sizeof *record + record->links * sizeof(struct stack_link) + record->kernel_frames * 8UL;
  barrier_var(size);
  if (size <= sizeof *record + sizeof walk->tail &&
      bpf_ringbuf_output(&new_stacks, record, size, BPF_RB_NO_WAKEUP) == 0) {
    return id;
  }
  bpf_map_delete_elem(&weights, &id);
  return 0;
}

static __always_inline __u64 take_stack(void* context) {
  struct task_struct* task = bpf_get_current_task_btf();
  struct walk* walk = this_walk();
  if (!walk) return 0;
  struct stack_record* record = &walk->record;
  begin_record(record, task);
  walk_user_stack(task, walk);

  __u64 links = record->links;
  barrier_var(links);
  if (links > STACK_MAX_LINKS) return 0;
  long bytes = bpf_get_stack(context, &walk->tail[2 * links], 8 * STACK_MAX_KERNEL_FRAMES, 0);
  if (bytes < 0) bytes = 0;
  record->kernel_frames = bytes / 8UL;
  bpf_loop(record->kernel_frames, mix_kernel_frame, 0, 0);
  return end_record(walk);
}

static __always_inline __u64 take_empty_stack(struct task_struct* task) {
  struct walk* walk = this_walk();
  if (!walk) return 0;
  begin_record(&walk->record, task);
  return end_record(walk);
}

static __always_inline void weigh(__u64 id, __u64 amount) {
  __u64* weight = bpf_map_lookup_elem(&weights, &id);
  if (weight) {
    __sync_fetch_and_add(weight, amount);
  } else {
    __sync_fetch_and_add(&lost, 1);
  }
}

SEC("perf_event")
int on_sample(void* context) {
  if (member_of(bpf_get_current_task_btf())) weigh(take_stack(context), 1);
  return 0;
}

SEC("tp_btf/sched_switch")
int BPF_PROG(on_switch, bool preempt, struct task_struct* previous, struct task_struct* next) {
  if (!watch_switches) return 0;
  const __u64 now = bpf_ktime_get_ns();
  struct member* arriving = next ? member_of(next) : 0;
  if (arriving && arriving->waiting_since) {
    if (arriving->is_new) arriving->waiting_in = take_empty_stack(next);
    weigh(arriving->waiting_in, now - arriving->waiting_since);
    arriving->waiting_since = 0;
    arriving->is_new = false;
  }
  struct member* leaving = member_of(bpf_get_current_task_btf());
  if (leaving) {
    leaving->waiting_in = take_stack(ctx);
    leaving->waiting_since = now;
  }
  return 0;
}

static __always_inline int adopt_child(struct task_struct* task) {
  if (task && member_of(bpf_get_current_task_btf()) && adopt(task, true)) {
    __sync_fetch_and_add(&lost, 1);
  }
  return 0;
}

// Unlike sched_process_fork, this also sees the threads that io_uring makes.
SEC("tp_btf/task_newtask")
int BPF_PROG(on_new_task, struct task_struct* task) { return adopt_child(task); }

// Since Linux 7.0, a program is skipped on a CPU on which another thread was preempted in it.
SEC("tp_btf/task_newtask")
int BPF_PROG(on_new_task_again, struct task_struct* task) { return adopt_child(task); }

// The last two are attached to nothing: the loader runs them, in its own thread.

SEC("raw_tp")
int begin_pass(void* context) {
  struct task_struct* task = bpf_get_current_task_btf();
  pid_level = BPF_CORE_READ(task, thread_pid, level);
  ++current_pass;
  return adopt(task, false);
}

// Far cheaper than reading /proc/kallsyms, and knows the modules just as well.
SEC("raw_tp")
int name_address(struct bpf_raw_tracepoint_args* context) {
  static const char format[] = "%ps";
  __u64 address = context->args[0];
  return bpf_snprintf(symbol, sizeof symbol, format, &address, sizeof address) < 0;
}
