// The memory that the daemon shares with one process's agent.
//
// Only a process can take pages out of its own address space, so the daemon posts orders here and
// the agent runs them. The daemon trusts nothing that it reads here: it keeps its own copy of each
// order, and a false outcome can spoil only the memory of the process that gave it.
//
// An order names addresses, and an unmap or remap event can give them a new meaning. The kernel
// fails a move while such an event is unread, so it is enough that "read the userfaultfd" and "run
// an order" exclude each other, and that an event cancels an order that has not started:
//
//     IDLE --post--> POSTED --agent--> RUNNING --agent--> DONE --absorb--> IDLE
//                     |  ^
//      daemon reads   v  | only faults were read
//                     HELD --an event was read--> IDLE
//
// ORDER_DROP raises events of its own, so it runs in the state DROPPING, in which the daemon reads.
//
// Faults should not have to wait for a whole ORDER_DETACH, so the two exclude each other only for
// one run or one read at a time, by taking the *floor*. If the daemon has read an event, it keeps
// the floor. The agent then moves no more pages, and the event is applied after the order's
// outcomes.
#ifndef UPAGER_CHANNEL_H
#define UPAGER_CHANNEL_H

#include "kernel.h"
#include "ranges.h"
#include "reports.h"
#include "wire.h"

enum {
    ORDER_PAGES = 256,      // Longer runs no longer make a page cheaper to move.
    CHANNEL_RANGES = 4096,  // Memory beyond this many ranges only costs extra nudges.
    CACHE_PAIR_BYTES = 128, // Processors fetch cache lines in pairs.
    // The agent's state, stack, staging areas and channel, which the daemon never adopts.
    AGENT_BLOCK_BYTES = 4 * ORDER_PAGES * PAGE_BYTES,
};

enum order_state {
    ORDER_IDLE,
    ORDER_POSTED,
    ORDER_HELD,
    ORDER_RUNNING,
    ORDER_DROPPING,
    ORDER_ABORTING, // DROPPING, but another event has come: drop no further run.
    ORDER_DONE,
};

enum floor { FLOOR_FREE, FLOOR_AGENT, FLOOR_DAEMON, FLOOR_CLOSED };

enum order_kind {
    ORDER_DETACH,  // Move pages out of the mapping and hand over their bytes.
    ORDER_DROP,    // Discard read-only pages, which cannot be moved; the daemon has their bytes.
    ORDER_PROTECT, // Change protections, for the mprotect tracker.
    ORDER_OPEN,    // Lift all of that tracker's protections, whatever the runs say.
};

enum outcome {
    OUTCOME_RETRY,      // Nothing was done, for a reason that will pass.
    OUTCOME_DONE,       // For ORDER_DETACH, the bytes are in the page's place in `transfer`.
    OUTCOME_BUSY,       // Shared since a fork, or pinned.
    OUTCOME_UNWRITABLE, // Its mapping is unlike both staging areas.
    OUTCOME_UNPAGEABLE, // Absent, locked or sealed.
    OUTCOME_HELD,       // A system call is using it. It can go once the call is over.
    OUTCOME_INTACT,     // Taken from an intact run, and found unchanged. It comes with no bytes.
};

enum verdict {
    VERDICT_NONE,
    VERDICT_FAILED, // End the process with 125. The user has been told why.
};

struct order_run {
    uint64_t address;
    uint32_t pages;
    uint8_t protection; // ORDER_PROTECT.
    uint8_t unshare;    // ORDER_DETACH: first give the process copies of its own.
    uint8_t intact;     // ORDER_DETACH: no write has been let through; see runtime/common/intact.h.
};

struct channel {
    _Atomic uint32_t doorbell;
    _Atomic uint32_t agent_asleep;
    _Atomic uint32_t daemon_awake; // It will look at the order's state without being told.
    _Atomic uint32_t verdict;
    _Atomic uint32_t knock; // A request is on its way through the socket.

    _Atomic uint32_t order_state;
    _Atomic uint32_t order_serial;
    // The agent writes this for each run, and the daemon polls what is above it.
    _Alignas(CACHE_PAIR_BYTES) _Atomic uint32_t floor;
    _Atomic uint32_t floor_wanted; // By the daemon.
    _Alignas(CACHE_PAIR_BYTES) uint32_t order_kind;
    uint32_t run_count;
    // How often the program has made memory writable, as of the last order. ORDER_DROP hands it
    // back.
    uint32_t openings;
    struct order_run runs[ORDER_PAGES]; // For ORDER_DETACH, in order of address.
    uint8_t outcomes[ORDER_PAGES];      // One a page.

    // The reply to a request that the agent passed on for another thread.
    _Atomic uint32_t answer_count;
    int64_t answer;
    struct range touched;      // WIRE_TOUCH: what to give the protection to.
    struct upager_stats stats; // WIRE_COUNTERS.
    struct upager_page page;   // WIRE_PAGE.

    // What the shim's hooks need to know.
    _Atomic uint32_t paging;    // Memory is being adopted; until then it is only counted.
    _Atomic uint32_t congested; // Events are keeping faults from being served.
    // The daemon sets this before it reads events, and clears it once it knows which unmaps took
    // effect. While it is set, a hook that grows a mapping, or whose call failed, asks WIRE_SETTLE.
    _Atomic uint32_t unsettled;
    // A fill overwrites a guard marker, so the daemon looks for markers before it fills a page that
    // no fault asked for. These two keep a hook from placing one between the look and the fill:
    // each side raises its own, and then gives way if the other's is raised.
    _Atomic uint32_t guessing;
    _Atomic uint32_t marking;
    _Atomic uint64_t allowance_bytes; // Allocation outside `ranges` that needs no nudge.
    _Atomic uint32_t ranges_version;  // Odd while they change.
    _Atomic uint32_t range_count;
    struct range ranges[CHANNEL_RANGES]; // The memory that the daemon knows of.

    struct reports reports;

    _Alignas(PAGE_BYTES) uint8_t transfer[ORDER_PAGES][PAGE_BYTES];
};

// The descriptors that can go with WIRE_ATTACH or its reply, in their order.
enum attached {
    ATTACHED_USERFAULTFD,
    ATTACHED_LIFELINE_IN, // The two ends of a pipe; see runtime/common/enrol.c.
    ATTACHED_LIFELINE_OUT,
    ATTACHED_MEMORY, // This and the next three are the process's files in /proc.
    ATTACHED_PAGEMAP,
    ATTACHED_MAPS,
    ATTACHED_SMAPS,
    ATTACHED_CHANNEL,
    ATTACHED_COUNT,
};

// The payload of WIRE_ATTACH and of its reply.
struct wire_attachment {
    uint64_t block;  // AGENT_BLOCK_BYTES.
    uint64_t anchor; // A wipe-on-fork page, whose first word is the address space's cookie.
    int64_t tid;     // The agent's, in its own pid namespace.
    // Negative for one that is absent. Across the socket the others are only placeholders.
    int32_t descriptors[ATTACHED_COUNT];
};

static inline struct range range_of_run(const struct order_run *run)
{
    return (struct range){run->address, run->address + (uint64_t)run->pages * PAGE_BYTES};
}

static inline void channel_ring(struct channel *channel)
{
    channel->doorbell++;
    if (atomic_exchange(&channel->agent_asleep, 0))
        futex_wake(&channel->doorbell);
}

static inline bool channel_advance(struct channel *channel, uint32_t from, uint32_t to)
{
    return atomic_compare_exchange_strong(&channel->order_state, &from, to);
}

#endif
