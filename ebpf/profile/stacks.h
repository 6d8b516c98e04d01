// What stacks.bpf.c hands to its loader.
#pragma once

#include <linux/types.h>

enum {
  STACK_WINDOW_WORDS = 128,
  STACK_MAX_LINKS = 96,
  STACK_MAX_KERNEL_FRAMES = 127,
  STACK_NAME_SIZE = 16,
  STACK_SYMBOL_SIZE = 256,
};

// One record of the chain of frame pointers.
struct stack_link {
  __u64 address;
  __u64 return_address;
};

// A stack, sent when it is first seen. Followed by `links` of stack_link and `kernel_frames`
// addresses, both innermost first. Its weight gathers in a map, under `id`. One with no frame at
// all stands for the wait of a new thread for its first run.
struct stack_record {
  __u64 id;
  __u64 time;  // CLOCK_MONOTONIC
  __u32 pid;   // In the loader's pid namespace.
  __u16 links;
  __u16 kernel_frames;
  char process[STACK_NAME_SIZE];
  __u64 ip;  // The user registers; 0 if the thread has no user stack.
  __u64 sp;
  __u64 fp;
  __u64 lr;                          // The link register, on arm64.
  __u64 window[STACK_WINDOW_WORDS];  // The memory at `sp`, for code without frame pointers.
};
