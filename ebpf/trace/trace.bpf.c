// The tracer's kernel side. It reports the steps of calls; the loader matches them.
#include "ebpf/trace/binder.bpf.h"
#include "ebpf/trace/handoff.bpf.h"
#include "ebpf/trace/link.bpf.h"
#include "ebpf/trace/processes.bpf.h"

char LICENSE[] SEC("license") = "GPL";
