// Orders the program's changes to its mappings, among its threads and against the agent.
//
// A thread queues its event after it has made its change, so two threads' events can reach the
// daemon in the wrong order. That matters when one of them is a remap or a fork, so those take a
// turn alone. No wait for another thread is unbounded: it may need a lock that this one holds.
#include "runtime/shim/calls.h"
#include "runtime/shim/shim.h"

enum { PAUSE_NS = 100000 };
enum { YIELD_PAUSES = 2, CONGESTION_PAUSES = 20, DRAIN_PAUSES = 50, MOST_PAUSES = 10000 };

// A collector stops threads with a signal and then changes mappings, so signals are best put off
// until a remap is over. These are not: faults, and the one by which glibc's setuid reaches each
// thread, since its sender may hold the mailbox.
enum { SIGNAL_SET_ID = 33 };
static const signal_mask prompt_signals =
    SIGNAL_BIT(SIGSEGV) | SIGNAL_BIT(SIGBUS) | SIGNAL_BIT(SIGSYS) | SIGNAL_BIT(SIGNAL_SET_ID);

static void pause_briefly(void)
{
    const struct timespec pause = {0, PAUSE_NS};
    kernel_call(SYS_nanosleep, &pause);
}

static void end_turn_of(uint32_t owner)
{
    if (owner != 0)
        atomic_compare_exchange_strong(&shim.anchor->turn_owner, &owner, 0);
}

struct patience {
    uint32_t owner;
    unsigned pauses; // That have been spent on that owner.
};

// An owner that takes too long loses its turn, so that it holds up only one call.
static void pause_for(uint32_t owner, struct patience *patience)
{
    *patience = (struct patience){owner, owner == patience->owner ? patience->pauses + 1 : 1};
    shim.anchor->turn_wanted = true;
    pause_briefly();
    if (patience->pauses >= MOST_PAUSES)
        end_turn_of(owner);
}

// The thread whose turn it is, or 0 if that is none or this one.
static uint32_t other_owner(void)
{
    const uint32_t owner = shim.anchor->turn_owner;
    return owner != 0 && owner != kernel_call(SYS_gettid) ? owner : 0;
}

// Where the gate reports changes, it orders them too. The tracker's notes are made out here.
static bool needs_turns(void)
{
    return shim.terms.mechanism == MECHANISM_KERNEL || shim.protections;
}

void mappings_enter(void)
{
    if (!needs_turns())
        return;
    // No fault can be served while an event is outstanding, so a stream of them has to give way.
    const struct agent *const agent = shim.anchor->agent;
    for (unsigned i = 0; agent && agent->channel->congested && i < CONGESTION_PAUSES; i++)
        pause_briefly();
    layout_enter(shim.anchor);
    struct patience patience = {0};
    for (uint32_t owner; (owner = other_owner()) != 0;) {
        layout_leave(shim.anchor);
        pause_for(owner, &patience);
        layout_enter(shim.anchor);
    }
}

void mappings_leave(void)
{
    if (needs_turns())
        layout_leave(shim.anchor);
}

// Returns those of `signals` that were not blocked yet.
static signal_mask block(signal_mask signals)
{
    signal_mask before = 0;
    if (signals != 0)
        kernel_call(SYS_rt_sigprocmask, SIG_BLOCK, &signals, &before, sizeof signals);
    return signals & ~before;
}

static void give_up(struct turn turn)
{
    end_turn_of(turn.owner);
    if (turn.blocked != 0)
        kernel_call(SYS_rt_sigprocmask, SIG_UNBLOCK, &turn.blocked, NULL, sizeof turn.blocked);
}

// Takes the turn once it is free and the changes that were under way have ended. If they take long,
// it gives the turn back in between: one of them may be waiting for this thread to take a signal.
static struct turn take_turn(signal_mask deferred)
{
    struct anchor *const anchor = shim.anchor;
    struct patience patience = {0};
    for (unsigned pauses = 0; shim_is_paging();) {
        const uint32_t self = (uint32_t)kernel_call(SYS_gettid);
        struct turn turn = {.blocked = block(deferred)};
        uint32_t owner = 0;
        if (atomic_compare_exchange_strong(&anchor->turn_owner, &owner, self))
            turn.owner = self;
        for (unsigned i = 0; turn.owner && anchor->layout_lock != 0 && i < DRAIN_PAUSES;
             i++, pauses++)
            pause_briefly();
        // A signal handler may find its own thread the owner.
        if (owner == self || (turn.owner && (anchor->layout_lock == 0 || pauses >= MOST_PAUSES)))
            return turn;
        give_up(turn);
        if (owner != 0)
            pause_for(owner, &patience);
        else // Or it may be waiting for the daemon, and that time does not count.
            shim_ask(WIRE_SETTLE, (struct range){0, 0}, 0);
    }
    return (struct turn){0};
}

struct turn mappings_enter_alone(signal_mask deferred)
{
    if (!needs_turns())
        return (struct turn){0};
    const struct turn turn = take_turn(deferred);
    layout_enter(shim.anchor);
    return turn;
}

// It settles within the turn, so that no hook can unmap anything between that and the remap.
struct turn mappings_enter_remap(void)
{
    if (!needs_turns())
        return (struct turn){0};
    const struct turn turn = take_turn(~prompt_signals);
    shim_settle();
    layout_enter(shim.anchor);
    return turn;
}

void mappings_leave_alone(struct turn turn)
{
    mappings_leave();
    give_up(turn);
}

// The kernel tells of a discard, and only then looks for the last time whether the memory is locked
// or sealed. A call that came in between would have the discard refused, with its pages forgotten.
// Bringing locked pages in may take long and need evictions, so only the other hooks are kept out.
long mappings_restrict(const struct call *call)
{
    if (shim.terms.mechanism != MECHANISM_KERNEL || !shim_is_paging())
        return call_forward(call);
    // Or a loop of such calls would leave those who wait no time to see the turn free.
    if (atomic_exchange(&shim.anchor->turn_wanted, false))
        for (unsigned i = 0; i < YIELD_PAUSES; i++)
            pause_briefly();
    const struct turn turn = take_turn(0);
    const long result = call_forward(call);
    give_up(turn);
    return result;
}
