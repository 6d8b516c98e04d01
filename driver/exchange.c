// SPDX-License-Identifier: GPL-2.0
/* The call path: notify the other end, park this one, sleep, receive. */
#include <linux/cred.h>
#include <linux/hrtimer.h>
#include <linux/poll.h>
#include <linux/time_namespace.h>
#include <linux/uaccess.h>

#include "internal.h"
#include "trace.h"

#define SEND_STEPS	(TRIHOP_STEP_CALL | TRIHOP_STEP_REPLY | TRIHOP_STEP_RING)
#define PARK_STEPS	(TRIHOP_STEP_PARK | TRIHOP_STEP_REQUEUE)
#define SLEEP_STEPS	(TRIHOP_STEP_WAIT | TRIHOP_STEP_NEXT)
#define HOLD_STEPS	(TRIHOP_STEP_WAIT | TRIHOP_STEP_TAKE)
#define FIND_STEPS	(TRIHOP_STEP_NEXT | TRIHOP_STEP_LOOK)
#define STREAM_STEPS	(TRIHOP_STEP_RING | TRIHOP_STEP_REQUEUE)
#define CALL_STEPS	(TRIHOP_STEP_CALL | TRIHOP_STEP_REPLY | TRIHOP_STEP_TAKE)
#define END_STEPS	(SEND_STEPS | PARK_STEPS | HOLD_STEPS)
#define KNOWN_STEPS	(END_STEPS | FIND_STEPS | TRIHOP_STEP_DEADLINE)
#define CALL_AND_WAIT	(TRIHOP_STEP_CALL | TRIHOP_STEP_WAIT)
#define REPLY_AND_WAIT	(TRIHOP_STEP_REPLY | TRIHOP_STEP_WAIT)
#define REPLY_AND_NEXT	(TRIHOP_STEP_REPLY | TRIHOP_STEP_PARK | TRIHOP_STEP_NEXT)

/**
 * struct handoff - what sending leaves to be done without the lane's lock
 * @receiver: counted; the thread to wake
 * @lent: it has been lent our priority
 * @borrower: counted; the thread whose loan our reply has ended
 */
struct handoff {
	struct trihop_thread *receiver;
	bool lent;
	struct trihop_thread *borrower;
};

static __always_inline bool several(u32 bits)
{
	return bits & (bits - 1);
}

static __always_inline bool steps_are_valid(u32 steps)
{
	if ((steps & ~KNOWN_STEPS) || several(steps & SEND_STEPS) ||
	    several(steps & (PARK_STEPS | HOLD_STEPS)) ||
	    several(steps & (HOLD_STEPS | FIND_STEPS)))
		return false;
	return !(steps & TRIHOP_STEP_DEADLINE) || (steps & SLEEP_STEPS);
}

/* Under the endpoint's lock: the warmest idle waiter that can run at once, or else the warmest. */
static struct trihop_waiter *choose_idle(struct trihop_endpoint *endpoint)
{
	struct trihop_waiter *waiter;

	list_for_each_entry(waiter, &endpoint->idle, node)
		if (!trihop_queues_elsewhere(waiter->thread->task))
			return waiter;
	return list_first_entry_or_null(&endpoint->idle, struct trihop_waiter, node);
}

/* Gives a parked end to an idle waiter, or else queues it. */
static __always_inline struct trihop_waiter *offer(struct trihop_end *end)
{
	struct trihop_endpoint *endpoint = end->endpoint;
	struct trihop_waiter *waiter;

	end->parked = false;
	spin_lock_irq(&endpoint->lock);
	waiter = choose_idle(endpoint);
	if (waiter) {
		list_del(&waiter->node);
		refcount_inc(&end->lane->refs);
		WRITE_ONCE(waiter->given, end);
	} else if (list_empty(&end->node)) {
		list_add_tail(&end->node, &endpoint->ready);
	}
	spin_unlock_irq(&endpoint->lock);
	if (!waiter)
		wake_up_interruptible_poll(&endpoint->pollers, EPOLLIN | EPOLLRDNORM);
	return waiter;
}

/*
 * Finds the thread, if any, that is to get an event on @end. It cannot leave
 * its exchange before it has had the lane's lock, which the caller holds.
 */
static __always_inline struct trihop_thread *find_receiver(struct trihop_end *end)
{
	struct trihop_waiter *waiter = end->sleeper;

	if (waiter)
		WRITE_ONCE(waiter->given, end);
	else if (end->parked)
		waiter = offer(end);
	return waiter ? waiter->thread : NULL;
}

/* Under the lane's lock: @end has an event that nobody is waiting to see through. */
void trihop_end_notify(struct trihop_end *end)
{
	struct trihop_thread *receiver = find_receiver(end);

	if (receiver && receiver->task != current)
		wake_up_process(receiver->task);
}

/* Under the lane's lock. */
static __always_inline int take_turn(struct trihop_end *from, u32 steps, struct handoff *handoff)
{
	struct trihop_lane *lane = from->lane;
	struct trihop_end *to = from->peer;

	if (lane->turn != from)
		return -EPROTO;
	if (steps & TRIHOP_STEP_CALL) {
		if (!lane->depth)
			lane->loan.priority = trihop_priority_of(current);
		to->depth = ++lane->depth;
		to->caller = current_euid();
		to->pending = TRIHOP_EVENT_MESSAGE | TRIHOP_EVENT_CALL;
	} else {
		if (!lane->depth)
			return -EPROTO;
		to->depth = lane->depth--;
		to->pending = TRIHOP_EVENT_MESSAGE;
		if (!lane->depth && lane->loan.borrower)
			handoff->borrower = trihop_loan_recall(&lane->loan);
	}
	to->replied = steps & TRIHOP_STEP_REPLY;
	lane->turn = NULL;
	return 0;
}

/* On a closed lane this does nothing, and the next wait says why. */
static __always_inline int send(struct trihop_end *from, u32 steps,
				struct trihop_exchange __user *arg, struct handoff *handoff)
{
	struct trihop_lane *lane = from->lane;
	struct trihop_end *to = from->peer;
	struct trihop_thread *receiver;
	u32 code = 0, size = 0;
	int err = 0;

	if ((trace_trihop_call_enabled() || trace_trihop_reply_enabled()) &&
	    (get_user(code, &arg->code) || get_user(size, &arg->size)))
		return -EFAULT;

	spin_lock(&lane->lock);
	if (unlikely(lane->closed)) {
		if (steps & TRIHOP_STEP_CALL) {
			trace_trihop_call(lane->id, 1, code, size);
			trace_trihop_abort(lane->id, 1);
		}
		goto unlock;
	}
	if (steps & TRIHOP_STEP_RING)
		to->pending = TRIHOP_EVENT_MESSAGE;
	else
		err = take_turn(from, steps, handoff);
	if (err)
		goto unlock;

	if (steps & TRIHOP_STEP_REPLY)
		trace_trihop_reply(lane->id, to->depth, code, size);
	else if (!lane->stream || from == &lane->opener)
		trace_trihop_call(lane->id, to->depth, code, size);

	receiver = find_receiver(to);
	if (receiver) {
		handoff->receiver = trihop_thread_get(receiver);
		/* Lent now, or the receiver would queue for a CPU at its own priority. */
		if (to->inherits && !lane->loan.borrower) {
			trihop_loan_lend(&lane->loan, receiver);
			handoff->lent = true;
		}
	}
unlock:
	spin_unlock(&lane->lock);
	return err;
}

/* @leaving: this thread is about to sleep, so its CPU is the best one. */
static __always_inline void hand_off(struct handoff *handoff, bool leaving)
{
	struct trihop_thread *receiver = handoff->receiver;

	if (receiver) {
		if (handoff->lent)
			trihop_priority_settle(receiver);
		if (leaving)
			trihop_wake_here(receiver->task);
		else
			wake_up_process(receiver->task);
		trihop_thread_put(receiver);
	}
	/* Last, or a lesser task could get between the reply and its wake-up. */
	if (handoff->borrower)
		trihop_priority_repay(handoff->borrower);
}

static __always_inline void park(struct trihop_end *end, u32 steps)
{
	struct trihop_lane *lane = end->lane;
	struct trihop_thread *borrower = NULL;

	spin_lock(&lane->lock);
	if (end->inherits)
		borrower = trihop_loan_recall(&lane->loan);
	if (steps & TRIHOP_STEP_REQUEUE)
		end->pending = TRIHOP_EVENT_MESSAGE;
	/* Another thread may have freed the handle. */
	end->parked = end->endpoint;
	if (end->pending || lane->closed)
		trihop_end_notify(end);
	spin_unlock(&lane->lock);
	if (borrower)
		trihop_priority_repay(borrower);
}

/* Becomes the sleeper of @end. Until receive(), other threads are refused. */
static __always_inline int watch_end(struct trihop_waiter *waiter, struct trihop_end *end)
{
	struct trihop_lane *lane = end->lane;
	int err = 0;

	spin_lock(&lane->lock);
	if (end->sleeper) {
		err = -EBUSY;
	} else {
		end->sleeper = waiter;
		waiter->given = end->pending || lane->closed ? end : NULL;
	}
	spin_unlock(&lane->lock);
	return err;
}

/* Takes the oldest ready end. To @stay is to hear of the watched set too, or else to be idle. */
static __always_inline void watch_endpoint(struct trihop_waiter *waiter, bool stay)
{
	struct trihop_endpoint *endpoint = waiter->endpoint;
	struct trihop_end *end;

	spin_lock_irq(&endpoint->lock);
	end = list_first_entry_or_null(&endpoint->ready, struct trihop_end, node);
	waiter->given = end;
	if (unlikely(endpoint->stirred) && stay) {
		endpoint->stirred = false;
		waiter->stirred = true;
		stay = false;
	}
	if (end) {
		/* Its handle's reference lasts for as long as it is queued. */
		refcount_inc(&end->lane->refs);
		list_del_init(&end->node);
	} else if (stay) {
		list_add(&waiter->node, &endpoint->idle);
	}
	spin_unlock_irq(&endpoint->lock);
}

/* Leaves the idle list. An end may have been given at the last moment. */
static __always_inline struct trihop_end *unwatch_endpoint(struct trihop_waiter *waiter)
{
	struct trihop_end *end = READ_ONCE(waiter->given);

	if (end)
		return end;
	spin_lock_irq(&waiter->endpoint->lock);
	end = waiter->given;
	if (!end && !waiter->stirred)
		list_del(&waiter->node);
	spin_unlock_irq(&waiter->endpoint->lock);
	return end;
}

/* Returns 0 once the waiter has been given an end or stirred, or else why it stopped. */
static __always_inline long sleep(struct trihop_waiter *waiter, ktime_t *deadline)
{
	long why = 0;

	/* If the peer has won the CPU, stay runnable: a quick answer then needs no wake-up. */
	cond_resched();
	while (!why) {
		/* Pairs with the barrier in a wake-up, after one of these three is set. */
		set_current_state(TASK_INTERRUPTIBLE);
		if (READ_ONCE(waiter->given) || READ_ONCE(waiter->stirred))
			break;
		if (READ_ONCE(waiter->kicked))
			why = TRIHOP_EVENT_KICKED;
		else if (signal_pending(current))
			why = -ERESTARTSYS;
		else if (!deadline)
			schedule();
		else if (!schedule_hrtimeout_range(deadline, current->timer_slack_ns,
						   HRTIMER_MODE_ABS))
			why = TRIHOP_EVENT_TIMEOUT;
		if (likely(READ_ONCE(waiter->given)))
			break;
	}
	__set_current_state(TASK_RUNNING);
	return why;
}

/* Under the lane's lock: the loan, if there is one, moves to @thread. */
static struct trihop_thread *move_loan(struct trihop_lane *lane, struct trihop_thread *thread)
{
	struct trihop_thread *previous;

	if (!lane->depth || lane->loan.borrower == thread)
		return NULL;
	previous = trihop_loan_recall(&lane->loan);
	trihop_loan_lend(&lane->loan, thread);
	return previous;
}

/* Collects the events of @end, and tells user space who called. */
static __always_inline long receive(struct trihop_waiter *waiter, struct trihop_end *end,
				    u32 steps, struct trihop_exchange __user *arg)
{
	bool serves = !(steps & TRIHOP_STEP_LOOK);
	struct trihop_lane *lane = end->lane;
	struct trihop_thread *previous = NULL;
	kuid_t caller;
	u32 events;

	spin_lock(&lane->lock);
	if (steps & TRIHOP_STEP_WAIT)
		end->sleeper = NULL;
	events = end->pending;
	caller = end->caller;
	if (events) {
		end->pending = 0;
		lane->turn = end;
	}
	if (trace_trihop_receive_enabled() && serves && (events || (steps & TRIHOP_STEP_TAKE)) &&
	    !(lane->stream && end == &lane->opener))
		trace_trihop_receive(lane->id, end->depth, end->replied);
	if (end->inherits && serves)
		previous = move_loan(lane, waiter->thread);
	if (lane->closed)
		events |= TRIHOP_EVENT_CLOSED;
	else if (end->stays)
		end->parked = end->endpoint;
	spin_unlock(&lane->lock);

	if (end->inherits && serves) {
		trihop_priority_settle(waiter->thread);
		if (previous)
			trihop_priority_repay(previous);
	}

	if ((events & TRIHOP_EVENT_CALL) &&
	    (put_user(pid_vnr(end->peer->pid), &arg->pid) ||
	     put_user(from_kuid_munged(current_user_ns(), caller), &arg->euid)))
		return -EFAULT;
	if (steps & FIND_STEPS) {
		if (put_user(end->cookie, &arg->cookie))
			return -EFAULT;
		events |= TRIHOP_EVENT_LANE;
	}
	return events;
}

/* Translates a deadline from the caller's time namespace. */
static int read_deadline(struct trihop_exchange __user *arg, ktime_t *deadline)
{
	struct timespec64 offset = {};
	u64 nanoseconds;

	if (copy_from_user(&nanoseconds, &arg->deadline, sizeof(nanoseconds)))
		return -EFAULT;
	timens_add_monotonic(&offset);
	/* Offsets are within half the range, so the difference cannot overflow. */
	*deadline = max_t(s64, min_t(u64, nanoseconds, KTIME_MAX / 2) - timespec64_to_ns(&offset),
			  0);
	return 0;
}

/* A wait has ended without an event. */
static long give_up(struct trihop_waiter *waiter, long why, u32 steps,
		    struct trihop_exchange __user *arg)
{
	/* A full barrier: what a merged kick announced is visible from here on. */
	if (why == TRIHOP_EVENT_KICKED)
		xchg(&waiter->kicked, 0);
	if (why == -ERESTARTSYS && put_user(steps & ~(SEND_STEPS | PARK_STEPS), &arg->steps))
		return -EFAULT;
	return why;
}

static __always_inline long run_steps(struct trihop_waiter *waiter, struct trihop_end *end,
				      u32 steps, ktime_t *deadline,
				      struct trihop_exchange __user *arg)
{
	struct handoff handoff = {};
	long events = 0, why = 0;
	bool leaving;
	int err = 0;

	if (steps & SEND_STEPS) {
		err = send(end, steps, arg, &handoff);
		if (err)
			return err;
	}

	/*
	 * Get ready to receive before waking anyone: a caller that preempts us
	 * and calls again must find this thread idle, and its lane parked.
	 */
	if (steps & TRIHOP_STEP_WAIT)
		err = watch_end(waiter, end);
	else if (steps & FIND_STEPS)
		watch_endpoint(waiter, steps & TRIHOP_STEP_NEXT);
	if (steps & PARK_STEPS)
		park(end, steps);
	leaving = (steps & SLEEP_STEPS) && !READ_ONCE(waiter->given);
	hand_off(&handoff, leaving && !(steps & TRIHOP_STEP_RING));
	if (err)
		return err;

	if (steps & SLEEP_STEPS)
		why = sleep(waiter, deadline);

	if (steps & HOLD_STEPS) {
		events = receive(waiter, end, steps, arg);
	} else if (steps & FIND_STEPS) {
		end = steps & TRIHOP_STEP_NEXT ? unwatch_endpoint(waiter) : waiter->given;
		if (end) {
			events = receive(waiter, end, steps, arg);
			trihop_lane_put(end->lane);
		}
		/* Out of the idle list, the waiter is this thread's alone. */
		if (unlikely(waiter->stirred)) {
			waiter->stirred = false;
			if (events >= 0)
				events |= TRIHOP_EVENT_WATCHED;
		}
	}
	return events ?: give_up(waiter, why, steps, arg);
}

static __always_inline long exchange(struct trihop_endpoint *endpoint, struct trihop_waiter *waiter,
				     u32 steps, struct trihop_exchange __user *arg)
{
	struct trihop_end *end = NULL;
	ktime_t deadline;
	long result;
	u32 handle;

	if (get_user(handle, &arg->handle))
		return -EFAULT;
	if (!steps_are_valid(steps) || (!waiter && (steps & (HOLD_STEPS | FIND_STEPS))))
		return -EINVAL;
	if ((steps & TRIHOP_STEP_DEADLINE) && read_deadline(arg, &deadline))
		return -EFAULT;
	if (steps & END_STEPS) {
		end = waiter ? trihop_waiter_end_get(waiter, handle) :
			       trihop_end_get(endpoint, handle);
		if (!end)
			return -ENOENT;
	}

	if (end && (steps & (end->lane->stream ? CALL_STEPS : STREAM_STEPS)))
		result = -EINVAL;
	else
		result = run_steps(waiter, end, steps,
				   steps & TRIHOP_STEP_DEADLINE ? &deadline : NULL, arg);
	if (end)
		trihop_lane_put(end->lane);
	return result;
}

/*
 * Without a @waiter, only sending and parking are possible. The usual halves of
 * a round trip each get a copy of the path, without the other steps' branches.
 */
long trihop_exchange(struct trihop_endpoint *endpoint, struct trihop_waiter *waiter,
		     struct trihop_exchange __user *arg)
{
	u32 steps;

	if (get_user(steps, &arg->steps))
		return -EFAULT;
	if (steps == CALL_AND_WAIT)
		return exchange(endpoint, waiter, CALL_AND_WAIT, arg);
	if (steps == REPLY_AND_WAIT)
		return exchange(endpoint, waiter, REPLY_AND_WAIT, arg);
	if (steps == REPLY_AND_NEXT)
		return exchange(endpoint, waiter, REPLY_AND_NEXT, arg);
	return exchange(endpoint, waiter, steps, arg);
}
