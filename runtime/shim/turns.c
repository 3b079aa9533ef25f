// Orders the program's changes to its mappings, among its threads and against the agent.
//
// A thread queues its event after it has made its change, so two threads' events can reach the
// daemon in the wrong order. That matters when one of them is a remap or a fork, so those take a
// turn alone. No wait here is unbounded: its thread may hold a lock of the program's.
#include "runtime/shim/shim.h"

enum { PAUSE_NS = 100000, CONGESTION_PAUSES = 20, MOST_PAUSES = 10000 };

static void pause_briefly(void)
{
    const struct timespec pause = {0, PAUSE_NS};
    kernel_call(SYS_nanosleep, &pause);
}

static bool is_anothers_turn(void)
{
    const uint32_t owner = shim.anchor->turn_owner;
    return owner != 0 && owner != kernel_call(SYS_gettid);
}

void mappings_enter(void)
{
    // No fault can be served while an event is outstanding, so a stream of them has to give way.
    const struct agent *const agent = shim.anchor->agent;
    for (unsigned i = 0; agent && agent->channel->congested && i < CONGESTION_PAUSES; i++)
        pause_briefly();
    layout_enter(shim.anchor);
    for (unsigned i = 0; is_anothers_turn() && i < MOST_PAUSES; i++) {
        layout_leave(shim.anchor);
        pause_briefly();
        layout_enter(shim.anchor);
    }
}

void mappings_leave(void)
{
    layout_leave(shim.anchor);
}

bool mappings_enter_alone(void)
{
    struct anchor *const anchor = shim.anchor;
    bool taken = false;
    unsigned pauses = shim_is_paging() ? 0 : MOST_PAUSES;
    for (uint32_t owner = 0; pauses < MOST_PAUSES; pauses++, owner = 0) {
        const uint32_t self = (uint32_t)kernel_call(SYS_gettid);
        taken = atomic_compare_exchange_strong(&anchor->turn_owner, &owner, self);
        if (taken || owner == self) // The latter in a signal handler.
            break;
        pause_briefly();
    }
    for (; taken && anchor->layout_lock != 0 && pauses < MOST_PAUSES; pauses++)
        pause_briefly();
    layout_enter(anchor);
    return taken;
}

void mappings_leave_alone(bool taken)
{
    layout_leave(shim.anchor);
    if (taken)
        shim.anchor->turn_owner = 0;
}
