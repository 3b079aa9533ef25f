// The calls that make the kernel refuse a discard, or cease to.
#ifndef UPAGER_GATE_LOCKS_H
#define UPAGER_GATE_LOCKS_H

#include "runtime/gate/thread.h"

// If the call is one of them and has been made in full, returns true.
bool locks_emulate(const struct gate_call *call, long *result);

#endif
