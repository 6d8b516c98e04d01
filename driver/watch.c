// SPDX-License-Identifier: GPL-2.0
/* Lets idle waiters stand in for threads in epoll_wait(), so that a pool needs no other thread. */
#include <linux/file.h>
#include <linux/magic.h>
#include <linux/poll.h>

#include "internal.h"

static void stir(struct trihop_endpoint *endpoint)
{
	struct trihop_waiter *waiter;
	unsigned long flags;

	spin_lock_irqsave(&endpoint->lock, flags);
	waiter = list_first_entry_or_null(&endpoint->idle, struct trihop_waiter, node);
	if (waiter) {
		list_del(&waiter->node);
		WRITE_ONCE(waiter->stirred, true);
		/* Without an end, the waiter takes this lock before it leaves its exchange. */
		wake_up_process(waiter->thread->task);
	} else {
		endpoint->stirred = true;
	}
	spin_unlock_irqrestore(&endpoint->lock, flags);
}

static int on_event(wait_queue_entry_t *entry, unsigned int mode, int flags, void *key)
{
	stir(container_of(entry, struct trihop_endpoint, watch));
	return 0;
}

struct hook {
	poll_table table;
	struct trihop_endpoint *endpoint;
};

static void join_queue(struct file *file, wait_queue_head_t *queue, poll_table *table)
{
	struct trihop_endpoint *endpoint = container_of(table, struct hook, table)->endpoint;

	endpoint->watched_queue = queue;
	init_waitqueue_func_entry(&endpoint->watch, on_event);
	add_wait_queue(queue, &endpoint->watch);
}

/*
 * No other file will do. An epoll set has one wait queue, which lives as long
 * as the file, and it holds no reference that could lead back to the endpoint.
 * Only the kernel names the files of that file system.
 */
static bool is_epoll(struct file *file)
{
	return file_inode(file)->i_sb->s_magic == ANON_INODE_FS_MAGIC &&
	       !strcmp(file->f_path.dentry->d_name.name, "[eventpoll]");
}

int trihop_watch_start(struct trihop_endpoint *endpoint, unsigned long fd)
{
	struct hook hook = { .endpoint = endpoint };
	struct file *file = fd <= INT_MAX ? fget(fd) : NULL;
	int err = 0;

	if (!file)
		return -EBADF;
	if (!is_epoll(file))
		err = -EINVAL;
	else if (cmpxchg(&endpoint->watched, NULL, file))
		err = -EBUSY;
	if (err) {
		fput(file);
		return err;
	}
	init_poll_funcptr(&hook.table, join_queue);
	if (vfs_poll(file, &hook.table))
		stir(endpoint);
	return 0;
}

void trihop_watch_stop(struct trihop_endpoint *endpoint)
{
	if (!endpoint->watched)
		return;
	remove_wait_queue(endpoint->watched_queue, &endpoint->watch);
	fput(endpoint->watched);
}
