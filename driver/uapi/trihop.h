/* SPDX-License-Identifier: GPL-2.0 WITH Linux-syscall-note */
/*
 * The trihop module wakes a peer and waits for it in one system call. It moves
 * no payload: that travels through memory which the two processes share.
 *
 * An endpoint is an open /dev/trihop, and serves the process that opened it.
 * A lane joins two endpoints; each names its end by a handle of its own.
 * A waiter is the descriptor through which one thread sends and sleeps.
 *
 * Every structure has one layout for 32-bit and 64-bit programs. Unknown flags
 * and reserved fields that are not zero are refused with EINVAL.
 */
#ifndef _UAPI_TRIHOP_H
#define _UAPI_TRIHOP_H

#include <linux/ioctl.h>
#include <linux/types.h>

/* Additions keep the version. Older modules refuse them with EINVAL or ENOTTY. */
#define TRIHOP_ABI_VERSION	1

/* The lane carries one-way messages. Both ends must say so. */
#define TRIHOP_LANE_STREAM	(1U << 0)
/* Accepting a call lane: threads serve it at the caller's priority. */
#define TRIHOP_LANE_INHERIT	(1U << 1)
/* Accepting a stream: the end is parked at once, and again as it is received. */
#define TRIHOP_LANE_STAY	(1U << 2)

/**
 * struct trihop_lane_setup - opens or accepts a lane
 * @cookie: what TRIHOP_STEP_NEXT and TRIHOP_STEP_LOOK report for this end
 * @flags: TRIHOP_LANE_*
 * @ticket: out when opening, in when accepting: a descriptor for the other end,
 *	good for one accept. Dropping it unaccepted closes the lane.
 * @handle: out: the endpoint's name for this end
 * @reserved: zero
 */
struct trihop_lane_setup {
	__aligned_u64 cookie;
	__u32 flags;
	__s32 ticket;
	__u32 handle;
	__u32 reserved;
};

/*
 * First, at most one way to notify the other end. The ends of a call lane take
 * turns, the opener first; a message out of turn is refused with EPROTO.
 */
#define TRIHOP_STEP_CALL	(1U << 0)
#define TRIHOP_STEP_REPLY	(1U << 1)	/* to the innermost open call */
#define TRIHOP_STEP_RING	(1U << 2)	/* streams, either way; rings merge */
/* Then, perhaps, give the end to whichever thread asks for the next one. */
#define TRIHOP_STEP_PARK	(1U << 3)	/* once it has an event */
#define TRIHOP_STEP_REQUEUE	(1U << 4)	/* streams: now, behind the others */
/* Last, at most one way to receive. */
#define TRIHOP_STEP_WAIT	(1U << 5)	/* sleep for an event on this end */
#define TRIHOP_STEP_NEXT	(1U << 6)	/* sleep for one on any parked end */
#define TRIHOP_STEP_LOOK	(1U << 7)	/* the same, to pass on; never sleeps */
#define TRIHOP_STEP_TAKE	(1U << 8)	/* serve a call that was passed on */
/* With WAIT or NEXT: the deadline applies. */
#define TRIHOP_STEP_DEADLINE	(1U << 9)

/* TRIHOP_EXCHANGE returns a set of these. */
#define TRIHOP_EVENT_MESSAGE	(1U << 0)	/* the other end has notified this one */
#define TRIHOP_EVENT_CALL	(1U << 1)	/* it is a call: pid and euid are set */
#define TRIHOP_EVENT_CLOSED	(1U << 2)	/* nothing more will come */
#define TRIHOP_EVENT_LANE	(1U << 3)	/* an end was unparked: cookie is set */
#define TRIHOP_EVENT_KICKED	(1U << 4)
#define TRIHOP_EVENT_TIMEOUT	(1U << 5)
#define TRIHOP_EVENT_WATCHED	(1U << 6)	/* see TRIHOP_WATCH */

/**
 * struct trihop_exchange - sends, parks and waits
 * @steps: TRIHOP_STEP_*. When a signal interrupts the wait, the steps that are
 *	done are cleared here, so repeating the ioctl sends nothing twice.
 * @handle: the end to which all steps but NEXT and LOOK apply
 * @deadline: nanoseconds on the caller's CLOCK_MONOTONIC
 * @code: shown in tracepoints, and otherwise unused
 * @size: likewise
 * @cookie: out: the end that NEXT or LOOK found
 * @pid: out: the calling process, or 0 if it is outside this pid namespace
 * @euid: out: its effective uid when it called, in this user namespace
 */
struct trihop_exchange {
	__u32 steps;
	__u32 handle;
	__aligned_u64 deadline;
	__u32 code;
	__u32 size;
	__aligned_u64 cookie;
	__s32 pid;
	__u32 euid;
};

#define TRIHOP_IOCTL_TYPE	0xB9

/* On an endpoint. The first two take 0, and return the version and a waiter. */
#define TRIHOP_GET_VERSION	_IO(TRIHOP_IOCTL_TYPE, 0xE0)
#define TRIHOP_NEW_WAITER	_IO(TRIHOP_IOCTL_TYPE, 0xE1)
#define TRIHOP_OPEN_LANE	_IOWR(TRIHOP_IOCTL_TYPE, 0xE2, struct trihop_lane_setup)
#define TRIHOP_ACCEPT_LANE	_IOWR(TRIHOP_IOCTL_TYPE, 0xE3, struct trihop_lane_setup)
/* Both take a handle and close its lane; the second also frees the handle. */
#define TRIHOP_SEVER_LANE	_IO(TRIHOP_IOCTL_TYPE, 0xE4)
#define TRIHOP_CLOSE_LANE	_IO(TRIHOP_IOCTL_TYPE, 0xE5)
/*
 * Takes an epoll descriptor, once. From then on an event in that set ends one
 * TRIHOP_STEP_NEXT, or else the next, with TRIHOP_EVENT_WATCHED. Events merge,
 * so whoever is told should take all that the set has.
 */
#define TRIHOP_WATCH		_IO(TRIHOP_IOCTL_TYPE, 0xE6)

/*
 * On a waiter, which belongs to the first thread that exchanges through it.
 * An exchange that receives nothing works on the endpoint too.
 */
#define TRIHOP_EXCHANGE		_IOWR(TRIHOP_IOCTL_TYPE, 0xE8, struct trihop_exchange)
/* Takes 0. From any thread: ends this wait, or else the next that would sleep. */
#define TRIHOP_KICK		_IO(TRIHOP_IOCTL_TYPE, 0xE9)

#endif /* _UAPI_TRIHOP_H */
