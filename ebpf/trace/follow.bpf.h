// The processes that are followed, by the ids that they have in the loader's pid namespace. The
// loader names the first ones, and their children are added.
#pragma once

#include "ebpf/common/kernel.bpf.h"
#include "ebpf/trace/events.h"

const volatile __u32 pid_namespace = 0;

struct {
  __uint(type, BPF_MAP_TYPE_HASH);
  __uint(max_entries, 8192);
  __type(key, __u32);
  __type(value, enum trace_reason);
} followed SEC(".maps");

struct id_search {
  const char* numbers;
  __u32 found;
};

static long try_pid_level(__u32 level, struct id_search* search) {
  struct upid* id = (struct upid*)(search->numbers + level * bpf_core_type_size(struct upid));
  if (BPF_CORE_READ(id, ns, ns.inum) != pid_namespace) return 0;
  search->found = BPF_CORE_READ(id, nr);
  return 1;
}

// A thread's id as the loader sees it; 0 if it lives outside the loader's namespace. The verifier
// would follow a plain loop once for each depth, at every use, and 6.1's gives up.
static __always_inline __u32 visible_tid(struct task_struct* task) {
  struct pid* pid = BPF_CORE_READ(task, thread_pid);
  struct id_search search = {(const char*)pid + bpf_core_field_offset(struct pid, numbers)};
  bpf_loop(BPF_CORE_READ(pid, level) + 1, try_pid_level, &search, 0);
  return search.found;
}

static __always_inline __u32 visible_pid(struct task_struct* task) {
  return visible_tid(BPF_CORE_READ(task, group_leader));
}

static __always_inline bool is_followed(__u32 pid) { return bpf_map_lookup_elem(&followed, &pid); }
