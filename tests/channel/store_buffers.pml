/*
 * What the models share: a sender's count of messages, and a receiver's Presence::state.
 *
 * Plain stores to them wait in a buffer, as on x86-64, until a fence or any later moment. With
 * -DNO_SENDER_FENCE or -DNO_SLEEPER_FENCE a check must fail, which shows that it can.
 */
#define MESSAGES 3
#define NONE 255

byte sent;
byte state;
byte buffered_sent = NONE;
byte buffered_state = NONE;

inline drain(word, buffered) {
  atomic { if :: buffered != NONE -> word = buffered; buffered = NONE :: else fi }
}
inline store(word, buffered, value) { atomic { drain(word, buffered); buffered = value } }

active proctype memory() {
end:
  do
  :: buffered_sent != NONE -> drain(sent, buffered_sent)
  :: buffered_state != NONE -> drain(state, buffered_state)
  od
}

inline publish(count) {
  store(sent, buffered_sent, count);
#ifndef NO_SENDER_FENCE
  drain(sent, buffered_sent)
#endif
}

inline announce(value) {
  store(state, buffered_state, value);
#ifndef NO_SLEEPER_FENCE
  drain(state, buffered_state)
#endif
}
