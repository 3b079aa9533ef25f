// Gives a signal back to the main thread, if another has taken it only because of the gate.
//
// Linux wakes the main thread for a signal that is sent to the process, unless that thread blocks
// it. Programs count on this: Python runs its handlers only there. But any thread that unblocks
// signals before the main one has woken takes the signal, and each return from the gate does so.
#ifndef UPAGER_GATE_HANDBACK_H
#define UPAGER_GATE_HANDBACK_H

#include "runtime/gate/thread.h"

// The calling thread is the process's main one.
void handback_note_leader(const struct gate_thread *thread);
// A thread is about to go on with these signals blocked.
void handback_note_mask(const struct gate_thread *thread, signal_mask mask);

// Returns whether the signal has gone to another thread. Otherwise the caller delivers it; if it
// was given back before, `signal` is made what it first was.
bool handback_try(const struct gate_thread *thread, siginfo_t *signal);

#endif
