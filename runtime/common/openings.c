// Carries out the changes of protection that the daemon queues under the `protect` mechanism.
#include "runtime/common/openings.h"

#include <errno.h>
#include <sys/mman.h>

#include "runtime/common/holds.h"

bool openings_are_due(const struct agent *agent)
{
    return agent->channel->reports.openings_done != agent->channel->reports.openings_queued;
}

bool openings_are_urgent(const struct agent *agent)
{
    const struct reports *const reports = &agent->channel->reports;
    return (int32_t)(reports->openings_urgent - reports->openings_done) > 0;
}

bool openings_include(const struct agent *agent, uint64_t address)
{
    const struct reports *const reports = &agent->channel->reports;
    for (uint32_t next = reports->openings_done; next != reports->openings_queued; next++) {
        const struct opening *const opening = &reports->openings[next % MOST_OPENINGS];
        if (!opening->closing && range_holds(opening->range, address))
            return true;
    }
    return false;
}

long openings_protect(const struct agent *agent, struct range range, int protection)
{
    struct turnstile *const turnstile = &agent->channel->reports.turnstile;
    turnstile_enter(turnstile, PASSER_PROCESS);
    const long result = kernel_call(SYS_mprotect, range.start, range.end - range.start, protection);
    turnstile_leave(turnstile, PASSER_PROCESS);
    return result;
}

// A page that stays open here is either resident or has never been evicted, so a refusal costs
// only accuracy.
static void close_unheld(const struct agent *agent, struct range range, int protection)
{
    for_each_free_part(part, agent->anchor, range)
        openings_protect(agent, part, protection);
}

// Closing every page joins the mappings up again. The daemon reopens each at its next fault. A
// change that is under way has carried out every opening in its own range, and is left alone.
static void close_everything(const struct agent *agent)
{
    const struct reports *const reports = &agent->channel->reports;
    for (uint32_t i = 0; i < reports->adopted_count; i++) {
        const uint32_t version = reports->adopted_version;
        const struct range range = reports->adopted[i];
        const struct range changing =
            range_overlap(range, (struct range){reports->changing_start, reports->changing_end});
        if (version % 2 != 0 || version != reports->adopted_version)
            continue;
        close_unheld(
            agent,
            (struct range){range.start, range_is_empty(changing) ? range.end : changing.start},
            PROT_NONE);
        if (!range_is_empty(changing))
            close_unheld(agent, (struct range){changing.end, range.end}, PROT_NONE);
    }
}

// A page that has never been evicted may be open already, and a blocked call may need to write it.
static long apply(const struct agent *agent, const struct opening *opening)
{
    if (opening->protection == opening->if_held)
        return openings_protect(agent, opening->range, opening->protection);
    long result = 0;
    for (struct range left = opening->range, free; result == 0 && !range_is_empty(left);
         left.start = free.end) {
        free = closing_first_free(agent->anchor, left);
        if (range_is_empty(free))
            return openings_protect(agent, left, opening->if_held);
        if (free.start > left.start)
            result =
                openings_protect(agent, (struct range){left.start, free.start}, opening->if_held);
        result = result < 0 ? result : openings_protect(agent, free, opening->protection);
    }
    return result;
}

static void open_range(const struct agent *agent, const struct opening *opening)
{
    const struct range range = opening->range;
    long result = apply(agent, opening);
    if (result == -ENOMEM) {
        close_everything(agent);
        result = apply(agent, opening);
    }
    if (result == -ENOMEM && agent->channel->reports.changing_end != 0)
        return; // Not everything could be closed. The next fault asks again.
    if (result == -ENOMEM)
        RUNTIME_FAIL("a page cannot be given back, because the program has used up "
                     "vm.max_map_count or ulimit -d; raise them, or use another --mechanism");
    if (result < 0)
        RUNTIME_FAIL("a page cannot be given back, because mprotect is refused; allow it, or use "
                     "another --mechanism");
    if (opening->populate) // It only saves faults.
        kernel_call(SYS_madvise, range.start, range.end - range.start, MADV_POPULATE_WRITE);
}

void openings_carry_out_as_closer(struct agent *agent)
{
    struct reports *const reports = &agent->channel->reports;
    for (; openings_are_due(agent); reports->openings_done++) {
        const struct opening opening = reports->openings[reports->openings_done % MOST_OPENINGS];
        // Pieces of a mapping can join up again only if it had a page when it was split.
        if (opening.bind)
            kernel_call(SYS_madvise, opening.range.start, PAGE_BYTES, MADV_POPULATE_WRITE);
        if (opening.bind) // A huge page would fill the holes that eviction leaves.
            kernel_call(SYS_madvise, opening.range.start, opening.range.end - opening.range.start,
                        MADV_NOHUGEPAGE);
        if (opening.closing)
            close_unheld(agent, opening.range, opening.protection);
        else
            open_range(agent, &opening);
    }
}

void openings_carry_out(struct agent *agent)
{
    if (!openings_are_due(agent))
        return;
    closing_begin(agent->anchor, false);
    openings_carry_out_as_closer(agent);
    closing_end(agent->anchor);
}
