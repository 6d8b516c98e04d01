/*
 * When the writer of a stream rings, for the model checker spin: Stream and link's Mailboxes.
 *
 * Each message is for one of two objects. The slow one's handler does not return until all of the
 * quick one's calls have been delivered. A call that is left in the ring, or that has to wait for
 * another object's handler, is an invalid end state.
 */
#include "store_buffers.pml"

#define AWAY 0
#define RUNG 1
#define SLOW 2
#define QUICK 3

byte target[MESSAGES];
byte owed[4];     /* by target: written, and not yet delivered */
byte arriving[4]; /* by target: in its mailbox */
byte taken;
bool finished;
bool bell;
bool reading;     /* the connection's lock */

/* Stream::write */
active proctype writer() {
  byte count, seen;
  do
  :: count == MESSAGES -> break
  :: else ->
    atomic {
      if :: target[count] = SLOW :: target[count] = QUICK fi;
      owed[target[count]]++;
      count++
    }
    publish(count);
    seen = state;
    if
    :: seen == target[count - 1] || seen == RUNG
    :: else -> atomic { drain(sent, buffered_sent); state = RUNG }; bell = true
    fi
  od;
  finished = true
}

inline lock() { atomic { !reading -> reading = true } }
inline unlock() { atomic { drain(state, buffered_state); reading = false } }

inline drain_stream() {
  d_step { do :: taken < sent -> arriving[target[taken]]++; taken++ :: else -> break od; skip }
}

/* Stream::attend, and the look that follows it */
inline attend(whom) {
  if :: state == whom :: else -> announce(whom) fi;
  drain_stream()
}

/* Mailboxes::on_bell */
active proctype reactor() {
end:
  do
  :: atomic { bell -> bell = false }; lock(); attend(AWAY); unlock()
  od
}

/* Mailbox::run */
proctype mailbox(byte own) {
  byte delivering;
end:
  do
  :: arriving[own] != 0 ->
    lock(); attend(own); delivering = arriving[own]; arriving[own] = 0; unlock();
    own == QUICK || (finished && owed[QUICK] == 0);
    owed[own] = owed[own] - delivering;
    lock();
    if :: arriving[own] == 0 -> drain_stream() :: else fi;
    if :: arriving[own] == 0 -> attend(AWAY) :: else fi;
    unlock()
  od
}

init {
  atomic { run mailbox(SLOW); run mailbox(QUICK) }
  finished && owed[SLOW] == 0 && owed[QUICK] == 0
}
