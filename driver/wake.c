// SPDX-License-Identifier: GPL-2.0
/* Wakes a task on the CPU that its waker is about to leave. */
#include <linux/moduleparam.h>
#include <linux/version.h>

#include "internal.h"

/*
 * The scheduler's WF_CURRENT_CPU, which came with 6.6 and which no header
 * exports. On a later kernel the bit may mean something else, so there the
 * scheduler gets only the hint that binder gives it. Extend the range after
 * reading kernel/sched/sched.h of the versions that you add.
 */
#if (LINUX_VERSION_MAJOR == 6 && LINUX_VERSION_PATCHLEVEL >= 6) || \
	(LINUX_VERSION_MAJOR == 7 && LINUX_VERSION_PATCHLEVEL <= 3)
#define WAKE_ON_THIS_CPU 0x40
#else
#define WAKE_ON_THIS_CPU 0
#endif

static bool wakes_here __ro_after_init = true;
module_param(wakes_here, bool, 0444);
MODULE_PARM_DESC(wakes_here, "wake a peer on the caller's CPU, where the kernel allows it");

static int wake_flags __ro_after_init;

static int __init note_flags(struct wait_queue_entry *entry, unsigned int mode, int flags,
			     void *key)
{
	wake_flags = flags | (wakes_here ? WAKE_ON_THIS_CPU : 0);
	return 0;
}

/* WF_SYNC is private too, but a synchronous wake-up shows it on any kernel. */
void __init trihop_wake_init(void)
{
	DECLARE_WAIT_QUEUE_HEAD_ONSTACK(queue);
	DEFINE_WAIT_FUNC(entry, note_flags);

	if (!WAKE_ON_THIS_CPU)
		wakes_here = false;
	add_wait_queue(&queue, &entry);
	__wake_up_sync(&queue, TASK_INTERRUPTIBLE);
	remove_wait_queue(&queue, &entry);
}

void trihop_wake_here(struct task_struct *task)
{
	struct wait_queue_entry entry = { .private = task };

	default_wake_function(&entry, TASK_INTERRUPTIBLE, wake_flags, NULL);
}
