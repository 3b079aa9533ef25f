// State that belongs to one address space and must not survive a fork, however the fork is made.
// It lives in a wipe-on-fork page, so a child finds every lock free and no agent.
#ifndef UPAGER_RUNTIME_ANCHOR_H
#define UPAGER_RUNTIME_ANCHOR_H

#include "channel.h"
#include "runtime/common/bare.h"

enum { REMEMBERED_OPENINGS = 16, MOST_HOLDS = 48, SPLICE_HOLDS = 64, MOST_STARTING_THREADS = 16 };

struct hold {
    _Atomic uint64_t start;
    _Atomic uint64_t end; // 0 in a free slot.
};

// What a new thread needs from the one that created it.
struct thread_start {
    _Atomic bool taken;
    bool own_stack; // The program supplied it.
    void *(*routine)(void *);
    void *argument;
    struct range stack; // For one of glibc's, only the size is known.
};

struct anchor {
    volatile uint64_t cookie; // First: in a forked child, the daemon writes it.
    struct agent *_Atomic agent;
    _Atomic uint32_t mailbox_lock;

    // Threads that are changing mappings share this lock. The agent takes it alone, if it is free,
    // for the orders that the kernel does not check against such changes.
    _Atomic uint32_t layout_lock;
    const _Atomic uint32_t *agent_tid; // An agent that is killed leaves the lock as it was.
    _Atomic uint32_t openings;
    struct range opened[REMEMBERED_OPENINGS]; // The latest ranges that were made writable.

    _Atomic uint32_t protections_lock;

    // See holds.h.
    struct hold holds[MOST_HOLDS];
    struct hold spliced[SPLICE_HOLDS]; // The pages that were last given to a pipe.
    _Atomic uint32_t splices;
    struct holder *_Atomic holders;
    _Atomic uint32_t closer;
    struct hold closing;

    _Atomic uint32_t change_lock;  // See reporter.h.
    _Atomic uint32_t actions_lock; // For the gate's table of signal actions.

    // The shim's.
    int32_t pid; // Tells the process from a child that borrows its memory. 0 after a bare fork.
    _Atomic uint64_t debt_bytes;
    _Atomic uint32_t turn_owner;
    _Atomic bool turn_wanted;
    bool unreachable; // The daemon cannot be had, and the user has been told.
    struct thread_start starts[MOST_STARTING_THREADS];
};

// NULL if memory runs out.
struct anchor *anchor_create(void);
void anchor_destroy(struct anchor *anchor);

void layout_enter(struct anchor *anchor);
void layout_leave(struct anchor *anchor);
// Between the two: says that `range` may have become writable.
void layout_note_opening(struct anchor *anchor, struct range range);

bool layout_try_freeze(struct anchor *anchor);
void layout_thaw(struct anchor *anchor);
// While frozen: whether any of `range` may have become writable since the count was `openings`.
bool layout_opened_since(const struct anchor *anchor, uint32_t openings, struct range range);

// A lock that is held with every signal blocked, so that a handler may take it too.
signal_mask lock_take(_Atomic uint32_t *lock);
void lock_give(_Atomic uint32_t *lock, signal_mask before);

#endif
