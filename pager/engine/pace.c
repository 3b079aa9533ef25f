// Waking a sleeping processor costs several times what a fault does, so the daemon polls for a
// moment first. It keeps doing so only while that pays, and otherwise tries now and then.
#include "pager/engine/pace.h"

#include <sched.h>

#include "pager/os/cgroup.h"

enum {
    SPIN_US = 150,
    LONG_SPIN_US = 500,
    READ_SPIN_US = 400,
    ORDER_SPIN_US = 1000,
    STREAM_SPIN_US = 2000,
    WHOLE_ORDER_SPIN_US = 3000,
    MOST_CREDIT = 16,
    TRIAL_PERIOD = 32,
    AMPLE_QUOTA = 2, // With fewer processors' worth of time, polling would spend the job's.
};

void pace_open(struct pace *pace, struct rooms *rooms, const struct spaces *spaces)
{
    cpu_set_t processors;
    const bool several =
        sched_getaffinity(0, sizeof processors, &processors) != 0 || CPU_COUNT(&processors) > 1;
    *pace = (struct pace){rooms, spaces, .may_spin = several};
    rooms->context.has_spare_processor = several && cgroup_processor_quota() >= AMPLE_QUOTA;
    // A wake that comes twice can make a thread fault twice, which an exact count would show.
    if (rooms->context.has_spare_processor && !rooms->context.settings.scope.exact)
        rooms->context.usher = usher_create((struct chore){store_help, pages_store(rooms->pages)});
}

void pace_close(struct pace *pace)
{
    if (!pace->rooms)
        return;
    usher_destroy(pace->rooms->context.usher);
    pace->rooms->context.usher = NULL;
}

// While several threads wait for the device, they all wait for the daemon's thread too, and leave
// their own processors with time to spare. One on which the usher runs is sure to let the daemon
// run.
void pace_choose_processor(struct pace *pace, const struct demand *demand)
{
    const struct context *const context = &pace->rooms->context;
    if (demand->waiting_faults < 2 || context->now_us < pace->dodge.due_us)
        return;
    const int refuge = usher_idle_processor(context->usher);
    if (refuge >= 0)
        dodge_tend(&pace->dodge, refuge, context->now_us);
}

// Whether a fault would have to wake an agent first, and the agent the daemon.
static bool is_hard_to_wake(const struct pace *pace)
{
    for_each_space(space, pace->spaces)
        if (space->parts.port->traits.faults_are_reports)
            return true;
    return false;
}

// The port of a space whose order is outstanding, or NULL.
static struct port *port_with_an_order(const struct pace *pace)
{
    for_each_space(space, pace->spaces)
        if (order_is_outstanding(space->parts.order))
            return space->parts.port;
    return NULL;
}

static bool is_streaming(const struct demand *demand)
{
    return demand->stream_window >= FILL_PAGES / 4;
}

uint64_t pace_span_us(const struct pace *pace, const struct demand *demand)
{
    const struct context *const context = &pace->rooms->context;
    // A stream has the daemon wait for the agent, the device and the program by turns. On a busy
    // host, a processor that halted for each would be slow to come back.
    if (context->has_spare_processor && is_streaming(demand))
        return STREAM_SPIN_US;
    // An agent that is running an order wakes nobody until that is over.
    if (context->has_spare_processor && is_hard_to_wake(pace))
        return port_with_an_order(pace) ? WHOLE_ORDER_SPIN_US : LONG_SPIN_US;
    const bool ushering = usher_is_in_use(context->usher, context->now_us);
    // Each of an order's moves may have to interrupt this processor, unless it is idle. But news
    // that waits behind one run can soon be read.
    struct port *const ordered = port_with_an_order(pace);
    if (ordered)
        return demand->stray_faults > 0 && (ushering || port_has_news(ordered)) ? ORDER_SPIN_US : 0;
    const struct store_usage usage = store_usage(pages_store(pace->rooms->pages));
    if (demand->waiting_faults > 0 && usage.reads_in_flight > 0) {
        const bool polling = ushering || usage.rewards_polling;
        return polling && usage.read_us < READ_SPIN_US ? READ_SPIN_US : 0;
    }
    // Ahead of a stream, nobody is waiting, and the agent has better use for the processor.
    if (is_streaming(demand) && demand->waiting_faults == 0 && demand->stray_faults == 0)
        return 0;
    // An usher at work shows that the job leaves a processor idle.
    return ushering ? LONG_SPIN_US : SPIN_US;
}

bool pace_should_spin(struct pace *pace, const struct demand *demand)
{
    return pace->may_spin && inflow_has_served(pace->rooms->inflow) &&
           pace_span_us(pace, demand) > 0 &&
           (pace->credit > 0 || ++pace->refusals % TRIAL_PERIOD == 0);
}

// While an agent has the thread's processor, the usher packs nothing, and faults come seldom.
void pace_pass_time(const struct pace *pace, const struct demand *demand)
{
    if (is_streaming(demand) && demand->stray_faults == 0)
        sched_yield();
    else if (port_with_an_order(pace))
        store_pack_one(pages_store(pace->rooms->pages));
}

void pace_note_spin(struct pace *pace, bool found_work)
{
    pace->credit = found_work ? MIN(pace->credit + 2, MOST_CREDIT) : EXCESS(pace->credit, 1);
}
