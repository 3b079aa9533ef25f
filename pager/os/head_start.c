// Two running quartiles, and a delay that creeps down until wakes come too soon.
#include "pager/os/head_start.h"

#include "pager/os/bounds.h"

enum {
    LEAD_NS = 2500, // From the start of a wake until the thread looks for its page.
    FOUND_FACTOR = 3,
    // One wake in twenty may come too soon, which costs far more than one that comes a little late.
    FALL_NS = 5,
    RISE_NS = 100,
    MOST_FORETOLD_NS = 8000,
};

void head_start_init(struct head_start *head_start)
{
    *head_start = (struct head_start){LEAD_NS, LEAD_NS, LEAD_NS};
}

uint64_t head_start_in_call_ns(const struct head_start *head_start)
{
    return EXCESS((uint64_t)head_start->call_ns, LEAD_NS);
}

static void step_toward_quartile(double *quartile_ns, uint64_t took_ns)
{
    *quartile_ns *= (double)took_ns > *quartile_ns ? 1.01 : 0.97;
}

void head_start_note(struct head_start *head_start, uint64_t call_ns, uint64_t repeat_ns,
                     bool foretold)
{
    step_toward_quartile(&head_start->call_ns, call_ns);
    if (repeat_ns > 0)
        step_toward_quartile(&head_start->repeat_ns, repeat_ns);
    if (!foretold)
        return;
    const bool too_soon = (double)repeat_ns > FOUND_FACTOR * head_start->repeat_ns;
    head_start->foretold_ns = too_soon ? MIN(head_start->foretold_ns + RISE_NS, MOST_FORETOLD_NS)
                                       : EXCESS(head_start->foretold_ns, FALL_NS);
}
