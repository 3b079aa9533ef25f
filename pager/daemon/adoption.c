// Decides when a process's memory is surveyed, and calls on a process that has no agent.
#include <stdio.h>

#include "pager/daemon/census_internal.h"

enum {
    RESCAN_PERIOD_US = 2 * SECOND_US,
    RETRY_PERIOD_US = 50000,
    MOST_BACKOFFS = 8,
    SUMMONS_PERIOD_US = 20000,
    MOST_SUMMONS = 8,
};

// Resident memory that is neither paged nor known to be unpageable.
static uint64_t loose_bytes(const struct process *process)
{
    return EXCESS(process->unpaged_bytes,
                  process->status.locked_bytes + process->status.pinned_bytes);
}

// Returns how much resident memory it took in. The pause that follows goes by processor time: if
// being preempted lengthened it, a program on a busy machine could fill memory unseen.
static uint64_t survey(struct census *census, struct process *process, struct space *space,
                       enum survey_depth depth)
{
    const uint64_t began_us = clock_now_us();
    const uint64_t worked_us = clock_worked_us();
    const uint64_t mapped_bytes = space_summarize(space).mapped_bytes;
    const bool done = space_survey(space, depth);
    const uint64_t taken_bytes = EXCESS(space_summarize(space).mapped_bytes, mapped_bytes);
    const uint64_t cost_us = clock_worked_us() - worked_us;
    process->unpaged_bytes = EXCESS(process->unpaged_bytes, taken_bytes);
    process->surveyed_bytes = process->unpaged_bytes;
    process->surveyed_writable_bytes = done ? process->status.writable_bytes : 0;
    process->survey_allowed_us = began_us + cost_us * DUTY / 2;
    if (!done)
        census->changed_us = census->now_us;
    if (depth == SURVEY_THOROUGH && done) {
        process->explained_bytes = loose_bytes(process);
        process->rescanned_us = began_us;
        process->rescan_allowed_us = began_us + MAX(cost_us * DUTY, BRISK_PERIOD_US);
    }
    return taken_bytes;
}

// Pages can be present in adopted memory without the engine's knowing: see survey.c. Those that it
// has given up on are tried again too, ever more rarely while as many come back.
static bool wants_rescan(const struct census *census, struct process *process, struct space *space)
{
    const struct space_summary summary = space_summarize(space);
    const uint64_t abandoned_bytes = summary.abandoned_bytes - process->abandoned_bytes;
    const uint64_t bytes = loose_bytes(process);
    // Every process has a stack. If it seems not to, the books have yet to catch up with an unmap.
    if (process->unpaged_bytes > 0)
        process->explained_bytes = MIN(process->explained_bytes, bytes);
    // Faults wait while the engine is giving up on pages. Handing those back now would keep them
    // waiting for ever, so the period starts when it is done.
    if (abandoned_bytes > NOTICEABLE_BYTES && engine_overdraft_bytes(census->config.engine) > 0) {
        process->rescanned_us = census->now_us;
        return false;
    }
    if (census->now_us < process->rescan_allowed_us || bytes < SUMMONS_BYTES)
        return false;
    const uint64_t period_us = summary.rescan_due || abandoned_bytes > NOTICEABLE_BYTES
                                   ? (uint64_t)RETRY_PERIOD_US << process->futile_rescans
                                   : (uint64_t)RESCAN_PERIOD_US << process->futile_rescans;
    const bool short_of_room =
        engine_stats(census->config.engine)->resident_bytes > census->limit_bytes / 4 * 3;
    if (bytes <= process->explained_bytes + abandoned_bytes + 4 * NOTICEABLE_BYTES &&
        !(short_of_room && census->now_us > process->rescanned_us + period_us))
        return false;
    const bool futile =
        abandoned_bytes > bytes / 2 && bytes <= process->rescanned_bytes + NOTICEABLE_BYTES;
    process->futile_rescans = futile ? MIN(process->futile_rescans + 1, MOST_BACKOFFS) : 0;
    process->rescanned_bytes = bytes;
    process->abandoned_bytes = summary.abandoned_bytes;
    return true;
}

void adoption_pursue(struct census *census, struct process *process, struct space *space,
                     uint64_t allowance_bytes, bool nudged)
{
    // The allowance grows while the hooks keep calling. Room is kept for it, and each call surveys.
    const uint64_t slack_bytes = EXCESS(allowance_bytes, LEAST_GROWTH_BYTES);
    process->surveyed_bytes = MIN(process->surveyed_bytes, process->unpaged_bytes);
    process->surveyed_writable_bytes =
        MIN(process->surveyed_writable_bytes, process->status.writable_bytes);
    const bool mapped_more =
        process->status.writable_bytes > process->surveyed_writable_bytes + slack_bytes &&
        !space_summarize(space).closes_pages;
    const bool grown = mapped_more || process->unpaged_bytes >
                                          process->surveyed_bytes + slack_bytes + NOTICEABLE_BYTES;
    uint64_t taken_bytes = 0;
    if (nudged || (grown && census->now_us >= process->survey_allowed_us))
        taken_bytes = survey(census, process, space, SURVEY_ADOPT);
    if (wants_rescan(census, process, space))
        survey(census, process, space, SURVEY_THOROUGH);
    if (nudged || taken_bytes < 2 * NOTICEABLE_BYTES)
        return;
    // It fills memory before anyone can adopt it, so no fault holds it back. The shim's call does.
    tally_recount(census);
    if (engine_overdraft_bytes(census->config.engine) > 2 * NOTICEABLE_BYTES)
        process_summon(process, false);
}

void adoption_summon(struct census *census, struct process *process, uint64_t faults)
{
    const bool faulting = faults != process->faults;
    process->faults = faults;
    if ((!faulting && process->status.anonymous_bytes < SUMMONS_BYTES) || process->nested ||
        !strncmp(process->status.name, "upager", strlen("upager")) ||
        census->now_us <
            process->summoned_us + SUMMONS_PERIOD_US * (UINT64_C(1) << process->summons))
        return;
    if (process->summons < MOST_SUMMONS && process_summon(process, faulting)) {
        process->summoned_us = census->now_us;
        process->summons++;
    }
    const bool deaf = !process_can_be_summoned(process) && !census->shim_has_warned;
    if (process->warned || process->unpaged_bytes < census->limit_bytes / 4 ||
        !process->status.has_memory || !(deaf || process->summons >= MOST_SUMMONS / 2))
        return;
    char sentence[WIRE_TEXT_BYTES];
    snprintf(sentence, sizeof sentence,
             "%s is not being paged, because the shim cannot reach it; its memory counts against "
             "the limit but stays resident",
             process->status.name);
    census->config.warn(census->config.context, sentence);
    process->warned = true;
}
