/*
 * How the ends of a lane in channel/shm sleep and wake, for the model checker spin.
 *
 * A sender publishes messages. A receiver takes each, and between them spins, sleeps in the lane's
 * epoll set or parks in the channel's, as it likes. A third thread kicks it. A lost wake-up is an
 * invalid end state.
 */
#include "store_buffers.pml"

#define AWAKE 0
#define ASLEEP 1

bool in_parking;   /* the channel's set wants the bell */
bool parking_edge; /* and has an event for it */
bool own_edge;     /* the lane's set has one, for the bell or for a kick */
bool kicked;       /* ShmWaiter::kicked_ */
bool has_event;    /* ShmWaiter::has_event_ */
bool mail;         /* the reason for the kick */

/* ShmLane::send */
active proctype sender() {
  byte count;
  do
  :: count == MESSAGES -> break
  :: else ->
    count++;
    publish(count);
    if
    :: state == AWAKE
    :: else ->
      atomic { drain(sent, buffered_sent); state = AWAKE }
      atomic { own_edge = true; parking_edge = in_parking }
    fi
  od
}

/* ShmWaiter::kick */
active proctype kicker() {
  mail = true;
  kicked = true;
  if :: has_event -> own_edge = true :: else fi
}

active proctype receiver() {
  byte taken;
  bool has_mail;
  do
  :: taken == MESSAGES && has_mail -> break
  :: else ->
    if :: mail -> has_mail = true :: else fi;
    if
    :: sent != taken -> taken++
    :: taken == MESSAGES && has_mail

    /* ShmLane::spin, which may consume the kick */
    :: sent == taken && kicked -> atomic { drain(state, buffered_state); kicked = false }

    /* ShmLane::admit and sleep */
    :: sent == taken && !(taken == MESSAGES && has_mail) ->
      has_event = true;
      atomic { in_parking = false; parking_edge = false }
      announce(ASLEEP);
      if
      :: sent != taken
      :: else ->
        if
        :: kicked -> kicked = false
        :: else -> atomic { own_edge -> own_edge = false }
        fi
      fi;
      store(state, buffered_state, AWAKE)

    /* ShmLane::park and unpark. No thread waits then, so no kick is due. */
    :: sent == taken && taken < MESSAGES ->
      in_parking = true;
      announce(ASLEEP);
      if
      :: sent != taken
      :: else -> atomic { parking_edge -> parking_edge = false }
      fi;
      store(state, buffered_state, AWAKE)
    fi
  od
}
