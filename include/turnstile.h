// Keeps the daemon and a process from meeting on the kernel's lock of its mappings.
//
// Under `protect` the daemon takes that lock to write pages, and the process takes it to change
// protections. Whoever finds it taken is put to sleep, and waking costs several times what the call
// did. So each polls here first. Nothing depends on it: if the other does not leave soon, it has
// probably lost its processor, and its place is taken.
#ifndef UPAGER_TURNSTILE_H
#define UPAGER_TURNSTILE_H

#include <stdatomic.h>
#include <stdint.h>

enum { TURNSTILE_PAUSES = 4096 }; // About as long as the longest run takes to write.

enum passer { PASSER_NONE, PASSER_DAEMON, PASSER_PROCESS };

struct turnstile {
    _Atomic uint32_t passer;
};

static inline void turnstile_enter(struct turnstile *turnstile, enum passer passer)
{
    for (unsigned pauses = 0; pauses < TURNSTILE_PAUSES; pauses++) {
        uint32_t seen = turnstile->passer;
        if (seen == PASSER_NONE && atomic_compare_exchange_weak(&turnstile->passer, &seen, passer))
            return;
        __builtin_ia32_pause();
    }
    turnstile->passer = passer;
}

static inline void turnstile_leave(struct turnstile *turnstile, enum passer passer)
{
    uint32_t own = passer;
    atomic_compare_exchange_strong(&turnstile->passer, &own, PASSER_NONE);
}

#endif
