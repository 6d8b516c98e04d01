/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Spinlocks nest in this order:
 *
 *	lane->lock, then endpoint->lock or thread->loans_lock
 *
 * Only endpoint->lock can be taken from an interrupt, by a watched epoll set.
 * Whatever may sleep (changing a priority, dropping a reference) is done after
 * they are released.
 */
#ifndef TRIHOP_INTERNAL_H
#define TRIHOP_INTERNAL_H

#include <linux/fs.h>
#include <linux/refcount.h>
#include <linux/rtmutex.h>
#include <linux/sched/signal.h>
#include <linux/spinlock.h>
#include <linux/uidgid.h>
#include <linux/wait.h>
#include <linux/xarray.h>

#include "uapi/trihop.h"

struct trihop_priority {
	u8 policy;
	u8 rt_priority;
	s8 nice;
};

/**
 * struct trihop_thread - one per task, whichever endpoints it uses
 * @task: counted
 * @refs: waiters, loans, and wake-ups under way
 * @node: in the table of threads
 * @loans_lock: guards @loans
 * @loans: the priorities lent to the task, newest first
 * @settle_lock: serialises changes to the task's priority, and guards the rest
 * @borrowing: the task's priority is not its own
 * @own: while @borrowing, what to go back to
 */
struct trihop_thread {
	struct task_struct *task;
	refcount_t refs;
	struct hlist_node node;
	spinlock_t loans_lock;		/* see above */
	struct list_head loans;
	struct rt_mutex settle_lock;
	bool borrowing;
	struct {
		struct trihop_priority priority;
		bool reset_on_fork;
		u64 slice;
		u64 timer_slack;
	} own;
};

/**
 * struct trihop_loan - a caller's priority, guarded by its lane's lock
 * @priority: constant while the loan is out
 * @borrower: counted; NULL unless the loan is out
 * @node: in the borrower's loans
 */
struct trihop_loan {
	struct trihop_priority priority;
	struct trihop_thread *borrower;
	struct list_head node;
};

/**
 * struct trihop_endpoint - an open device
 * @owner: the only process that may use it
 * @account: who is charged for it
 * @ends: handles to ends; each holds a reference to its lane
 * @freed: counts the handles that were freed
 * @lock: guards @ready, @idle and @stirred. While @idle has a waiter, the
 *	other two are empty.
 * @ready: ends with an event and no thread yet, oldest first
 * @idle: waiters that want any end; newest first, as its cache is warmest
 * @pollers: woken when an end joins @ready
 * @stirred: the watched set has had an event that no waiter has been told of
 * @watched: counted; the epoll set, set once
 * @watched_queue: the set's own wait queue
 * @watch: the entry in it
 */
struct trihop_endpoint {
	struct pid *owner;
	struct trihop_account *account;
	struct xarray ends;
	atomic64_t freed;
	spinlock_t lock;		/* see above */
	struct list_head ready;
	struct list_head idle;
	wait_queue_head_t pollers;
	bool stirred;
	struct file *watched;
	wait_queue_head_t *watched_queue;
	wait_queue_entry_t watch;
};

/**
 * struct trihop_waiter - where a thread sleeps
 * @endpoint: kept alive by @endpoint_file
 * @endpoint_file: counted
 * @account: who is charged for it
 * @thread: set once, by the first exchange
 * @spare: until then, memory for @thread, so that no exchange has to allocate
 * @node: in the endpoint's idle list
 * @given: the end that ended the wait. Its lane is counted if the waiter was
 *	idle; one that sleeps on an end has a reference already.
 * @stirred: it is to report the watched set, and is not in the idle list
 * @kicked: stays set until it has ended a wait
 * @recent: its thread's last look-up of a handle, good until the next is freed
 */
struct trihop_waiter {
	struct trihop_endpoint *endpoint;
	struct file *endpoint_file;
	struct trihop_account *account;
	struct trihop_thread *thread;
	struct trihop_thread *spare;
	struct list_head node;
	struct trihop_end *given;
	bool stirred;
	int kicked;
	struct {
		struct trihop_end *end;
		s64 freed;
		u32 handle;
	} recent;
};

/**
 * struct trihop_end - one side of a lane, guarded by the lane's lock
 * @lane: constant
 * @peer: constant
 * @endpoint: NULL before the end is bound, and after it is released
 * @pid: counted; the endpoint's owner, set once
 * @cookie: set once
 * @node: in the endpoint's ready list, under the endpoint's lock
 * @sleeper: the waiter that waits for this very end
 * @parked: the next event offers the end to the endpoint
 * @stays: receiving parks it again
 * @inherits: calls to this end lend their priority
 * @replied: the last message to this end was a reply
 * @pending: TRIHOP_EVENT_* of a message that has not been received
 * @depth: of the last message to this end
 * @caller: the euid behind the last call to this end
 */
struct trihop_end {
	struct trihop_lane *lane;
	struct trihop_end *peer;
	struct trihop_endpoint *endpoint;
	struct pid *pid;
	u64 cookie;
	struct list_head node;
	struct trihop_waiter *sleeper;
	bool parked;
	bool stays;
	bool inherits;
	bool replied;
	u32 pending;
	u32 depth;
	kuid_t caller;
};

/**
 * struct trihop_lane - a conversation, or a stream's doorbell
 * @lock: guards all that changes, in the ends too
 * @refs: handles, the ticket, and exchanges under way
 * @stream: constant
 * @closed: for good
 * @depth: calls without a reply so far
 * @turn: the end that may send; NULL while a message is on its way
 * @opener: the end that calls
 * @acceptor: the end that serves
 * @loan: the priority of the outermost call
 * @id: names the lane in tracepoints
 * @account: who is charged for it
 * @rcu: handles are looked up without a lock
 */
struct trihop_lane {
	spinlock_t lock;		/* see above */
	refcount_t refs;
	bool stream;
	bool closed;
	u32 depth;
	struct trihop_end *turn;
	struct trihop_end opener;
	struct trihop_end acceptor;
	struct trihop_loan loan;
	u64 id;
	struct trihop_account *account;
	struct rcu_head rcu;
};

/* endpoint.c */
extern const struct file_operations trihop_endpoint_fops;

static inline bool trihop_endpoint_is_mine(const struct trihop_endpoint *endpoint)
{
	return endpoint->owner == task_tgid(current);
}

/* lane.c */
int trihop_lane_open(struct trihop_endpoint *endpoint, struct trihop_lane_setup __user *arg);
int trihop_lane_accept(struct trihop_endpoint *endpoint, struct trihop_lane_setup __user *arg);
int trihop_lane_sever(struct trihop_endpoint *endpoint, unsigned long handle);
int trihop_lane_close(struct trihop_endpoint *endpoint, unsigned long handle);
void trihop_lane_free(struct trihop_lane *lane);

/* Returns the end with a reference to its lane, or NULL. */
static inline struct trihop_end *trihop_end_get(struct trihop_endpoint *endpoint,
						unsigned long handle)
{
	struct trihop_end *end;

	rcu_read_lock();
	end = xa_load(&endpoint->ends, handle);
	if (end && !refcount_inc_not_zero(&end->lane->refs))
		end = NULL;
	rcu_read_unlock();
	return end;
}

/* The same, for the thread of @waiter, which mostly asks for the same end again. */
static __always_inline struct trihop_end *trihop_waiter_end_get(struct trihop_waiter *waiter,
								u32 handle)
{
	struct trihop_end *end = waiter->recent.end;
	s64 freed;

	rcu_read_lock();
	/* Pairs with trihop_lane_close(). With the old count, no grace period has begun. */
	freed = atomic64_read_acquire(&waiter->endpoint->freed);
	if (unlikely(!end || waiter->recent.handle != handle || waiter->recent.freed != freed)) {
		end = xa_load(&waiter->endpoint->ends, handle);
		waiter->recent.end = end;
		waiter->recent.freed = freed;
		waiter->recent.handle = handle;
	}
	if (end && !refcount_inc_not_zero(&end->lane->refs))
		end = NULL;
	rcu_read_unlock();
	return end;
}

static inline void trihop_lane_put(struct trihop_lane *lane)
{
	if (refcount_dec_and_test(&lane->refs))
		trihop_lane_free(lane);
}

/* watch.c */
int trihop_watch_start(struct trihop_endpoint *endpoint, unsigned long fd);
void trihop_watch_stop(struct trihop_endpoint *endpoint);

/* waiter.c */
int trihop_waiter_create(struct file *endpoint_file);

/* exchange.c */
long trihop_exchange(struct trihop_endpoint *endpoint, struct trihop_waiter *waiter,
		     struct trihop_exchange __user *arg);
void trihop_end_notify(struct trihop_end *end);

/* thread.c */
struct trihop_thread *trihop_thread_get_current(struct trihop_thread *spare);
void trihop_thread_free(struct trihop_thread *thread);

static inline struct trihop_thread *trihop_thread_get(struct trihop_thread *thread)
{
	refcount_inc(&thread->refs);
	return thread;
}

static inline void trihop_thread_put(struct trihop_thread *thread)
{
	if (refcount_dec_and_test(&thread->refs))
		trihop_thread_free(thread);
}

/* priority.c */
static inline struct trihop_priority trihop_priority_of(const struct task_struct *task)
{
	return (struct trihop_priority){ task->policy, task->rt_priority, task_nice(task) };
}

void trihop_loan_lend(struct trihop_loan *loan, struct trihop_thread *borrower);
struct trihop_thread *trihop_loan_recall(struct trihop_loan *loan);
void trihop_priority_settle(struct trihop_thread *thread);
void trihop_priority_repay(struct trihop_thread *borrower);

/* wake.c */
void trihop_wake_init(void);
void trihop_wake_here(struct task_struct *task);

/* A hint that @task waits behind another on a different CPU, whence no wake-up moves it. */
static inline bool trihop_queues_elsewhere(const struct task_struct *task)
{
#ifdef CONFIG_SMP
	return task_cpu(task) != raw_smp_processor_id() && READ_ONCE(task->on_rq) &&
	       !READ_ONCE(task->on_cpu);
#else
	return false;
#endif
}

/* quota.c */
struct trihop_account *trihop_quota_charge(void);
void trihop_quota_refund(struct trihop_account *account);

#endif /* TRIHOP_INTERNAL_H */
