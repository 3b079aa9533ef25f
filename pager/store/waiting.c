// Each period begins with a trial, in which the two ways take short turns. A device's speed drifts,
// so only times that lie close together are compared.
#include "pager/store/waiting.h"

#include "pager/os/bounds.h"

enum {
    PERIOD_READS = 512,
    TRIAL_READS = 32,
    TURN_READS = 4,
    MOST_LEAD = 4,
    LONGEST_US = 400, // A read that takes longer was held up by something else.
};

bool waiting_polls(const struct waiting *waiting)
{
    return waiting->reads < TRIAL_READS ? waiting->reads / TURN_READS % 2 : waiting->lead <= 0;
}

void waiting_note_read(struct waiting *waiting, uint64_t took_us)
{
    if (waiting->reads < TRIAL_READS)
        waiting->sums_us[waiting_polls(waiting)] += (uint32_t)MIN(took_us, LONGEST_US);
    waiting->reads = (waiting->reads + 1) % PERIOD_READS;
    if (waiting->reads != TRIAL_READS)
        return;
    // Sleeping costs the rest of the fault more too, which a read's own time does not show.
    const int32_t vote = waiting->sums_us[true] < waiting->sums_us[false] / 4 * 5 ? -1 : 1;
    *waiting = (struct waiting){.reads = TRIAL_READS,
                                .lead = CLAMP(waiting->lead + vote, -MOST_LEAD, MOST_LEAD)};
}
