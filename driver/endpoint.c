// SPDX-License-Identifier: GPL-2.0
/* The file operations of an open /dev/trihop. */
#include <linux/module.h>
#include <linux/poll.h>
#include <linux/slab.h>

#include "internal.h"

static int endpoint_open(struct inode *inode, struct file *file)
{
	struct trihop_account *account = trihop_quota_charge();
	struct trihop_endpoint *endpoint;

	if (IS_ERR(account))
		return PTR_ERR(account);
	endpoint = kzalloc(sizeof(*endpoint), GFP_KERNEL_ACCOUNT);
	if (!endpoint) {
		trihop_quota_refund(account);
		return -ENOMEM;
	}
	endpoint->owner = get_pid(task_tgid(current));
	endpoint->account = account;
	xa_init_flags(&endpoint->ends, XA_FLAGS_ALLOC | XA_FLAGS_ACCOUNT);
	spin_lock_init(&endpoint->lock);
	INIT_LIST_HEAD(&endpoint->ready);
	INIT_LIST_HEAD(&endpoint->idle);
	init_waitqueue_head(&endpoint->pollers);
	file->private_data = endpoint;
	return nonseekable_open(inode, file);
}

static void close_lanes(struct trihop_endpoint *endpoint)
{
	struct trihop_end *end;
	unsigned long handle;

	xa_for_each(&endpoint->ends, handle, end) {
		trihop_lane_close(endpoint, handle);
		cond_resched();
	}
}

/* Peers hear of the owner's death even if a child of it still has the file. */
static int endpoint_flush(struct file *file, fl_owner_t id)
{
	struct trihop_endpoint *endpoint = file->private_data;

	if (trihop_endpoint_is_mine(endpoint) && !atomic_read(&current->signal->live))
		close_lanes(endpoint);
	return 0;
}

/* Waiters hold the file, so none is left, and no exchange is under way. */
static int endpoint_release(struct inode *inode, struct file *file)
{
	struct trihop_endpoint *endpoint = file->private_data;

	trihop_watch_stop(endpoint);
	close_lanes(endpoint);
	xa_destroy(&endpoint->ends);
	put_pid(endpoint->owner);
	trihop_quota_refund(endpoint->account);
	kfree(endpoint);
	return 0;
}

static __poll_t endpoint_poll(struct file *file, poll_table *table)
{
	struct trihop_endpoint *endpoint = file->private_data;
	bool ready;

	poll_wait(file, &endpoint->pollers, table);
	spin_lock_irq(&endpoint->lock);
	ready = !list_empty(&endpoint->ready);
	spin_unlock_irq(&endpoint->lock);
	return ready ? EPOLLIN | EPOLLRDNORM : 0;
}

static long endpoint_ioctl(struct file *file, unsigned int command, unsigned long arg)
{
	struct trihop_endpoint *endpoint = file->private_data;

	if (!trihop_endpoint_is_mine(endpoint))
		return -EPERM;

	switch (command) {
	case TRIHOP_GET_VERSION:
		return arg ? -EINVAL : TRIHOP_ABI_VERSION;
	case TRIHOP_NEW_WAITER:
		return arg ? -EINVAL : trihop_waiter_create(file);
	case TRIHOP_OPEN_LANE:
		return trihop_lane_open(endpoint, (void __user *)arg);
	case TRIHOP_ACCEPT_LANE:
		return trihop_lane_accept(endpoint, (void __user *)arg);
	case TRIHOP_SEVER_LANE:
		return trihop_lane_sever(endpoint, arg);
	case TRIHOP_CLOSE_LANE:
		return trihop_lane_close(endpoint, arg);
	case TRIHOP_WATCH:
		return trihop_watch_start(endpoint, arg);
	case TRIHOP_EXCHANGE:
		return trihop_exchange(endpoint, NULL, (void __user *)arg);
	default:
		return -ENOTTY;
	}
}

const struct file_operations trihop_endpoint_fops = {
	.owner = THIS_MODULE,
	.open = endpoint_open,
	.flush = endpoint_flush,
	.release = endpoint_release,
	.poll = endpoint_poll,
	.unlocked_ioctl = endpoint_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
};
