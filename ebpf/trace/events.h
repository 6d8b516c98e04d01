// What the BPF programs tell the loader. Times are CLOCK_MONOTONIC in nanoseconds. A `thread` is
// the kernel's own id of a thread, which serves as a key and is never shown.
#pragma once

#include <linux/types.h>

enum trace_kind : __u8 {
  TRACE_THREAD,   // A trace_thread. It precedes the thread's first step, and follows a new name.
  TRACE_EXIT,     // A trace_thread: it has ended.
  TRACE_CALL,     // The caller has begun.
  TRACE_SENT,     // The request has left the caller.
  TRACE_RECEIVE,  // A trace_receive: a serving thread has the request.
  TRACE_REPLY,    // The handler has returned.
  TRACE_DONE,     // The caller has its result.
  TRACE_ERROR,    // Binder has failed this thread's innermost call.
  TRACE_DISCARD,  // The kernel has let go of the call, delivered or not.
};

enum trace_source : __u8 { TRACE_BINDER, TRACE_HANDOFF, TRACE_LINK };

// Why a process is followed. The loader may end only the command and its descendants.
enum trace_reason : __u8 { TRACE_NAMED_BY_PID, TRACE_OF_THE_COMMAND };

// What the scheduler has done to a thread.
struct trace_usage {
  __u64 runqueue;  // Time spent runnable without a CPU.
  __u32 switches;  // How often it was put on a CPU.
  __u32 migrations;
};

struct trace_thread {
  enum trace_kind kind;
  __u8 followed;
  __u32 thread;
  __u64 time;
  __u32 pid;  // In the loader's namespace, like `tid`; 0 for a thread outside it.
  __u32 tid;
  char name[16];
  char process[16];
};

struct trace_step {
  enum trace_kind kind;
  enum trace_source source;
  __u8 oneway;
  __u32 thread;
  __u64 time;
  // The call's name within its source. Binder has no lanes, and handoff's serial is the depth.
  __u64 lane;
  __u64 serial;
  struct trace_usage usage;
  __u32 code;
  __u32 size;
  __s32 status;
  // Binder only. CALL: the target's pid. REPLY and DONE: the reply's own serial.
  __u32 link;
};

// How a serving thread came to take a request.
struct trace_pickup {
  __u64 woken_at;
  __u64 finished_at;  // When its last handler returned.
  __u64 asked_at;     // When it last asked binder for work.
  __u64 running_since;
  struct trace_usage usage_when_free;  // At the later of `woken_at` and `finished_at`.
  // If a thread of the same process woke it: when that one was woken, and its wait for a CPU.
  __u64 relay_woken_at;
  __u32 relay_runqueue;
  __u32 waker;
};

struct trace_receive {
  struct trace_step step;
  struct trace_pickup pickup;
};

// Tells one set of loaded code from another: the executable, and the pages of all code.
struct trace_image {
  __u64 inode;
  __u32 device;
  __u32 code_pages;
};

// A process runs code in which the loader has not looked for probes yet.
struct trace_new_image {
  struct trace_image image;
  __u32 pid;
  __u32 stopped;  // It waits for SIGCONT.
};
