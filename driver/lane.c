// SPDX-License-Identifier: GPL-2.0
/* The life of a lane: opened, accepted through its ticket, closed, freed. */
#include <linux/anon_inodes.h>
#include <linux/file.h>
#include <linux/module.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "internal.h"
#include "trace.h"

static atomic64_t last_lane_id;

static void end_init(struct trihop_end *end, struct trihop_lane *lane, struct trihop_end *peer)
{
	end->lane = lane;
	end->peer = peer;
	INIT_LIST_HEAD(&end->node);
}

/* The opener pays for both ends, so no client can use up a server's share. */
static struct trihop_lane *lane_create(bool stream)
{
	struct trihop_account *account = trihop_quota_charge();
	struct trihop_lane *lane;

	if (IS_ERR(account))
		return ERR_CAST(account);
	lane = kzalloc(sizeof(*lane), GFP_KERNEL_ACCOUNT);
	if (!lane) {
		trihop_quota_refund(account);
		return ERR_PTR(-ENOMEM);
	}
	spin_lock_init(&lane->lock);
	refcount_set(&lane->refs, 1);
	lane->stream = stream;
	lane->turn = &lane->opener;
	end_init(&lane->opener, lane, &lane->acceptor);
	end_init(&lane->acceptor, lane, &lane->opener);
	lane->id = atomic64_inc_return(&last_lane_id);
	lane->account = account;
	return lane;
}

void trihop_lane_free(struct trihop_lane *lane)
{
	put_pid(lane->opener.pid);
	put_pid(lane->acceptor.pid);
	trihop_quota_refund(lane->account);
	kfree_rcu(lane, rcu);
}

/* Takes the lane's lock from the caller, and releases it. */
static void shut_and_unlock(struct trihop_lane *lane)
	__releases(&lane->lock)
{
	struct trihop_thread *borrower = trihop_loan_recall(&lane->loan);

	if (!lane->closed) {
		lane->closed = true;
		if (lane->depth)
			trace_trihop_abort(lane->id, lane->depth);
		lane->depth = 0;
		trihop_end_notify(&lane->opener);
		trihop_end_notify(&lane->acceptor);
	}
	spin_unlock(&lane->lock);
	if (borrower)
		trihop_priority_repay(borrower);
}

static int ticket_release(struct inode *inode, struct file *file)
{
	struct trihop_lane *lane = file->private_data;

	spin_lock(&lane->lock);
	if (lane->acceptor.pid)
		spin_unlock(&lane->lock);
	else
		shut_and_unlock(lane);
	trihop_lane_put(lane);
	return 0;
}

static const struct file_operations ticket_fops = {
	.owner = THIS_MODULE,
	.release = ticket_release,
};

static int read_setup(struct trihop_lane_setup *setup, struct trihop_lane_setup __user *arg,
		      u32 known_flags)
{
	if (copy_from_user(setup, arg, sizeof(*setup)))
		return -EFAULT;
	return (setup->flags & ~known_flags) || setup->reserved ? -EINVAL : 0;
}

/*
 * Gives @end a handle in @endpoint, and writes @setup back. The handle stays
 * empty until nothing can fail any more, since another thread may guess it.
 */
static int bind_end(struct trihop_endpoint *endpoint, struct trihop_end *end,
		    struct trihop_lane_setup *setup, struct trihop_lane_setup __user *arg)
{
	struct trihop_lane *lane = end->lane;
	int err;

	err = xa_alloc(&endpoint->ends, &setup->handle, NULL, xa_limit_31b, GFP_KERNEL_ACCOUNT);
	if (err)
		return err;
	if (copy_to_user(arg, setup, sizeof(*setup))) {
		err = -EFAULT;
		goto release;
	}

	spin_lock(&lane->lock);
	if (end->pid) {
		spin_unlock(&lane->lock);
		err = -EALREADY;
		goto release;
	}
	end->pid = get_pid(endpoint->owner);
	end->endpoint = endpoint;
	end->cookie = setup->cookie;
	end->inherits = setup->flags & TRIHOP_LANE_INHERIT;
	end->stays = setup->flags & TRIHOP_LANE_STAY;
	end->parked = end->stays;
	if (end->parked && (end->pending || lane->closed))
		trihop_end_notify(end);
	spin_unlock(&lane->lock);

	refcount_inc(&lane->refs);
	/* Only we can free a reserved slot, so this allocates nothing. */
	xa_store(&endpoint->ends, setup->handle, end, GFP_KERNEL_ACCOUNT);
	return 0;

release:
	xa_release(&endpoint->ends, setup->handle);
	return err;
}

int trihop_lane_open(struct trihop_endpoint *endpoint, struct trihop_lane_setup __user *arg)
{
	struct trihop_lane_setup setup;
	struct trihop_lane *lane;
	struct file *ticket;
	int err;

	err = read_setup(&setup, arg, TRIHOP_LANE_STREAM);
	if (err)
		return err;
	lane = lane_create(setup.flags & TRIHOP_LANE_STREAM);
	if (IS_ERR(lane))
		return PTR_ERR(lane);

	/* The ticket takes over the first reference. */
	ticket = anon_inode_getfile("[trihop-ticket]", &ticket_fops, lane, O_RDONLY);
	if (IS_ERR(ticket)) {
		trihop_lane_put(lane);
		return PTR_ERR(ticket);
	}
	setup.ticket = get_unused_fd_flags(O_CLOEXEC);
	if (setup.ticket < 0) {
		err = setup.ticket;
		goto put_ticket;
	}
	err = bind_end(endpoint, &lane->opener, &setup, arg);
	if (err)
		goto put_fd;
	fd_install(setup.ticket, ticket);
	return 0;

put_fd:
	put_unused_fd(setup.ticket);
put_ticket:
	fput(ticket);
	return err;
}

int trihop_lane_accept(struct trihop_endpoint *endpoint, struct trihop_lane_setup __user *arg)
{
	struct trihop_lane_setup setup;
	struct trihop_lane *lane;
	struct file *ticket;
	int err;

	err = read_setup(&setup, arg, TRIHOP_LANE_STREAM | TRIHOP_LANE_INHERIT | TRIHOP_LANE_STAY);
	if (err)
		return err;
	if (setup.flags & (setup.flags & TRIHOP_LANE_STREAM ? TRIHOP_LANE_INHERIT : TRIHOP_LANE_STAY))
		return -EINVAL;
	ticket = fget(setup.ticket);
	if (!ticket)
		return -EBADF;

	lane = ticket->private_data;
	if (ticket->f_op != &ticket_fops)
		err = -EBADF;
	else if (lane->stream != !!(setup.flags & TRIHOP_LANE_STREAM))
		err = -EPROTOTYPE;
	else
		err = bind_end(endpoint, &lane->acceptor, &setup, arg);
	fput(ticket);
	return err;
}

int trihop_lane_sever(struct trihop_endpoint *endpoint, unsigned long handle)
{
	struct trihop_end *end = trihop_end_get(endpoint, handle);

	if (!end)
		return -ENOENT;
	spin_lock(&end->lane->lock);
	shut_and_unlock(end->lane);
	trihop_lane_put(end->lane);
	return 0;
}

int trihop_lane_close(struct trihop_endpoint *endpoint, unsigned long handle)
{
	struct trihop_lane *lane;
	struct trihop_end *end;

	/* A slot that bind_end() has only reserved reads as NULL, and stays. */
	xa_lock(&endpoint->ends);
	end = xa_load(&endpoint->ends, handle);
	if (end) {
		__xa_erase(&endpoint->ends, handle);
		/* Whoever sees the new count no longer finds the end. */
		atomic64_fetch_inc_release(&endpoint->freed);
	}
	xa_unlock(&endpoint->ends);
	if (!end)
		return -ENOENT;

	lane = end->lane;
	spin_lock(&lane->lock);
	spin_lock_irq(&endpoint->lock);
	list_del_init(&end->node);
	spin_unlock_irq(&endpoint->lock);
	end->endpoint = NULL;
	end->parked = false;
	shut_and_unlock(lane);
	trihop_lane_put(lane);
	return 0;
}
