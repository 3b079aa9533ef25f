// Waking a sleeping processor costs several times what a fault does, so the daemon polls for a
// moment first. It keeps doing so only while that pays, and otherwise tries now and then.
#include "pager/engine/pace.h"

#include <sched.h>

#include "pager/os/cgroup.h"

enum {
    SPIN_US = 150,
    LONG_SPIN_US = 500, // While the usher shows that the job leaves a processor idle.
    READ_SPIN_US = 400,
    ORDER_SPIN_US = 1000,
    MOST_CREDIT = 16,
    TRIAL_PERIOD = 32,
    USHERS_QUOTA = 2, // With fewer processors' worth of time, the usher would spend the job's.
};

void pace_open(struct pace *pace, struct rooms *rooms, const struct spaces *spaces)
{
    cpu_set_t processors;
    *pace = (struct pace){rooms, spaces,
                          .may_spin = sched_getaffinity(0, sizeof processors, &processors) != 0 ||
                                      CPU_COUNT(&processors) > 1};
    // A wake that comes twice can make a thread fault twice, which an exact count would show.
    if (pace->may_spin && !rooms->context.settings.scope.exact &&
        cgroup_processor_quota() >= USHERS_QUOTA)
        rooms->context.usher = usher_create((struct chore){store_help, pages_store(rooms->pages)});
}

void pace_close(struct pace *pace)
{
    if (!pace->rooms)
        return;
    usher_destroy(pace->rooms->context.usher);
    pace->rooms->context.usher = NULL;
}

uint64_t pace_span_us(const struct pace *pace, const struct demand *demand)
{
    const struct context *const context = &pace->rooms->context;
    const bool ushering = usher_is_in_use(context->usher, context->now_us);
    // Each of an order's moves may have to interrupt this processor, unless it is idle. But news
    // that waits behind one run can soon be read.
    for_each_space(space, pace->spaces) {
        if (!order_is_outstanding(space->parts.order))
            continue;
        const bool expecting = ushering || port_has_news(space->parts.port);
        return demand->stray_faults > 0 && expecting ? ORDER_SPIN_US : 0;
    }
    const struct store_usage usage = store_usage(pages_store(pace->rooms->pages));
    if (demand->waiting_faults > 0 && usage.reads_in_flight > 0) {
        const bool polling = ushering || usage.rewards_polling;
        return polling && usage.read_us < READ_SPIN_US ? READ_SPIN_US : 0;
    }
    // Ahead of a stream, nobody is waiting, and the agent has better use for the processor.
    if (demand->stream_window >= FILL_PAGES / 4 && demand->waiting_faults == 0 &&
        demand->stray_faults == 0)
        return 0;
    return ushering ? LONG_SPIN_US : SPIN_US;
}

bool pace_should_spin(struct pace *pace, const struct demand *demand)
{
    return pace->may_spin && inflow_has_served(pace->rooms->inflow) &&
           pace_span_us(pace, demand) > 0 &&
           (pace->credit > 0 || ++pace->refusals % TRIAL_PERIOD == 0);
}

void pace_note_spin(struct pace *pace, bool found_work)
{
    pace->credit = found_work ? MIN(pace->credit + 2, MOST_CREDIT) : EXCESS(pace->credit, 1);
}
