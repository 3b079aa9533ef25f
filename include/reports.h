// What a process tells the daemon by itself, under the mechanisms in which the kernel does not.
// It lies in the channel. As with the rest of that, the daemon trusts nothing that it reads here.
//
// Changes. A thread that is about to change mappings publishes the range, and then waits until the
// daemon is not `busy`. The daemon sets `busy` and then looks at the range, before it touches the
// address space. So one of the two always sees the other. The thread makes its call, reports what
// happened, waits until the daemon has booked that, and only then withdraws the range.
//
// Faults, under `protect`. The thread reports its SIGSEGV in a free slot and waits for the answer.
//
// Openings, under `protect`. Only a process can change its own protections, so the daemon queues
// them here. Whichever thread next faults carries them out, in order, or else the agent does.
#ifndef UPAGER_REPORTS_H
#define UPAGER_REPORTS_H

#include "kernel.h"
#include "ranges.h"
#include "turnstile.h"

enum {
    MOST_ADOPTED_RANGES = 32768, // As many as vm.max_map_count allows by default.
    REMEMBERED_CHANGES = 64,
    FAULT_SLOTS = 128,
    MOST_OPENINGS = 1024,
};

enum report_state { REPORT_FREE, REPORT_CLAIMED, REPORT_POSTED, REPORT_TAKEN, REPORT_ANSWERED };

enum report_kind {
    REPORT_READ_FAULT, // This and the next two are answered with 0, or -EFAULT for a real fault.
    REPORT_WRITE_FAULT,
    REPORT_FETCH_FAULT,
    REPORT_UNMAP,
    REPORT_DISCARD,
    REPORT_MOVE,    // The pages are at `value` now. The old range is still mapped.
    REPORT_GROWTH,  // The mapping that ends at the range's start now takes in the range.
    REPORT_PROTECT, // The program wants the protection `value`. The pages have been closed.
    REPORT_QUERY,   // Answered with the protection that the program has given all of the range, or
                    // -1.
    REPORT_SEAL,    // The program has sealed the range. The kernel is not told.
    // Answered with the first sealed address whose protection has no bit of `value`, or -1.
    REPORT_FIND_SEAL,
    // A fork follows; `value` says if any advice may keep memory from the child. The answer is the
    // cookie for the child.
    REPORT_FORK,
    REPORT_STILLBORN, // The child whose cookie is `value` will never call.
};

struct report {
    _Alignas(64) _Atomic uint32_t state;
    _Atomic uint32_t sleeping; // Its thread has to be woken.
    uint32_t kind;
    int32_t tid;
    struct range range;
    int64_t value; // Replaced by the answer.
};

struct opening {
    struct range range;
    uint8_t protection;
    uint8_t if_held;  // For pages that a system call holds, and may be about to write.
    uint8_t closing;  // It narrows access, and so must spare the pages that a system call holds.
    uint8_t populate; // The pages are zeros that are about to be written.
    uint8_t bind;     // The mapping is about to be split for the first time.
};

struct reports {
    _Atomic uint32_t
        connected; // The process has this channel in place. Until then it says nothing.
    _Atomic uint32_t forks_wanted;
    _Atomic uint32_t tids_wanted;
    _Atomic uint32_t may_poll_long;
    _Atomic uint32_t ioctls; // Counts them, since one may pin pages for a device.
    _Atomic uint32_t pinned; // Some pages are, and nothing says which, so none may be copied out.

    // The kernel's seals and mappings that grow down. Each is counted before its change ends.
    _Atomic uint32_t oddities_made;

    _Atomic uint32_t busy;
    _Atomic uint64_t changing_start;
    _Atomic uint64_t changing_end;
    // The latest changes, reported or not, by which the daemon knows that a survey is out of date.
    _Atomic uint64_t change_count;
    struct range changed[REMEMBERED_CHANGES];

    _Atomic uint32_t posted;     // Goes up with every report.
    _Atomic uint32_t faults_end; // No later slot has been used.
    struct report change;
    struct report faults[FAULT_SLOTS];

    _Atomic uint32_t openings_queued;
    _Atomic uint32_t openings_done;
    _Atomic uint32_t openings_urgent; // The agent is to see that this many are done.
    struct turnstile turnstile;
    struct opening openings[MOST_OPENINGS];

    _Atomic uint32_t adopted_version; // Odd while they change.
    _Atomic uint32_t adopted_count;
    struct range adopted[MOST_ADOPTED_RANGES];
};

#endif
