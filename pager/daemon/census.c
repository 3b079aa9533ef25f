// Keeps count of the job's processes and their memory.
//
// While all that the job has mapped would fit in its limit, beside the tables that paging it would
// need, nothing is adopted and it runs at native speed. From the first time that it would not, the
// job is paged.
#include <stdio.h>
#include <stdlib.h>

#include "pager/daemon/census_internal.h"
#include "pager/os/file.h"

enum {
    IDLE_PERIOD_US = 250000,
    MOST_TIMERS = 64,
    WARNING_PATIENCE_US = 100000,
};

#define MOST_GROWTH_BYTES (8 * MIB)

struct census *census_create(const struct census_config *config)
{
    struct census *const census = memory_allocate(sizeof *census);
    if (!census)
        return NULL;
    census->config = *config;
    census->changed_us = census->now_us = clock_now_us();
    census->root_directory = config->root_is_member ? -1 : proc_open(config->root_pid);
    if (config->root_is_member)
        roster_add(census, config->root_pid);
    if (census->root_directory >= 0 || census->count > 0)
        return census;
    free(census);
    return NULL;
}

void census_destroy(struct census *census)
{
    if (!census)
        return;
    for (struct process *next; census->processes; census->processes = next) {
        next = census->processes->next;
        process_close(census->processes);
    }
    file_close(&census->root_directory);
    free(census);
}

void census_set_limit(struct census *census, uint64_t limit_bytes, uint64_t daemon_bytes)
{
    census->limit_bytes = limit_bytes;
    census->daemon_bytes = daemon_bytes;
}

// Room is kept for growth only while the job grows.
static void pace_growth(struct census *census, bool nudged)
{
    if (nudged) {
        census->growth_bytes *= 2;
        census->nudged_us = census->now_us;
    } else if (census->now_us > census->nudged_us + BRISK_SPAN_US) {
        census->growth_bytes = 0;
    }
    const uint64_t most = MIN(census->limit_bytes / 24, MOST_GROWTH_BYTES);
    census->growth_bytes = MAX(MIN(census->growth_bytes, most), LEAST_GROWTH_BYTES);
}

// How much more the job may map before it is paged.
static uint64_t headroom_bytes(const struct census *census)
{
    return EXCESS(engine_native_bytes(census->config.engine), census->potential_bytes);
}

static uint64_t allowance_bytes(const struct census *census)
{
    if (census->paging)
        return MAX(census->growth_bytes / howmany(census->count, 2), LEAST_GROWTH_BYTES);
    return CLAMP(headroom_bytes(census) / 4 / census->count, MIB, 64 * MIB);
}

static void tend(struct census *census, struct process *process, bool nudged)
{
    struct space *const space = engine_space_of(census->config.engine, process->pid);
    const struct space_summary summary = roster_summarize(census, process);
    if (summary.has_agent) {
        process->summons = 0;
        const uint64_t allowed_bytes = allowance_bytes(census);
        space_set_allowance(space, allowed_bytes);
        if (census->paging)
            adoption_pursue(census, process, space, allowed_bytes, nudged);
        else if (nudged)
            space_survey(space, SURVEY_COUNT);
    } else if (census->paging && !process->borrows_memory) {
        adoption_summon(census, process, summary.faults);
    }
}

// If processes that are too large to be without an agent hold most of `bytes`, the largest of them.
static const struct process *largest_unreached(const struct census *census, uint64_t bytes)
{
    const struct process *largest = NULL;
    uint64_t total = 0;
    for_each_process(process, census) {
        const uint64_t own = process->status.anonymous_bytes;
        if (process->borrows_memory || own < SUMMONS_BYTES ||
            roster_summarize(census, process).has_agent)
            continue;
        total += own;
        if (!largest || own > largest->status.anonymous_bytes)
            largest = process;
    }
    return total > bytes / 2 ? largest : NULL;
}

static void warn_of_excess(struct census *census)
{
    const uint64_t bytes = census->unpaged_bytes + engine_immovable_bytes(census->config.engine);
    if (bytes <= census->limit_bytes || census->warned_of_excess) {
        census->excess_since_us = census->now_us;
        return;
    }
    census->changed_us = census->now_us;
    if (census->now_us < census->excess_since_us + WARNING_PATIENCE_US)
        return;
    char sentence[WIRE_TEXT_BYTES];
    const struct process *const unreached = largest_unreached(census, bytes);
    census->warned_of_excess = true;
    if (unreached &&
        (unreached->warned || (census->shim_has_warned && !process_can_be_summoned(unreached))))
        return; // The user has been told why already.
    if (unreached)
        snprintf(sentence, sizeof sentence,
                 "the job goes on above its limit of %s, because %s holds %s and has no agent to "
                 "page it",
                 size_format(census->limit_bytes).text, unreached->status.name,
                 size_format(unreached->status.anonymous_bytes).text);
    else
        snprintf(sentence, sizeof sentence,
                 "%s of the job's memory cannot be paged (stacks, shared maps, locked, sealed or "
                 "pinned pages, or very many small processes), so it goes on above its limit of "
                 "%s; raise --limit",
                 size_format(bytes).text, size_format(census->limit_bytes).text);
    census->config.warn(census->config.context, sentence);
}

static int64_t next_period_us(struct census *census)
{
    const uint64_t level = census->potential_bytes + census->unpaged_bytes;
    if (EXCESS(level, census->noticed_bytes) > NOTICEABLE_BYTES)
        census->changed_us = census->now_us;
    if (level < census->noticed_bytes || census->changed_us == census->now_us)
        census->noticed_bytes = level;
    const bool brisk = census->now_us < census->changed_us + BRISK_SPAN_US;
    bool alarmed = !brisk && census->count <= MOST_TIMERS;
    for_each_process(process, census)
        alarmed = alarmed && process_set_alarm(process, CENSUS_SIGNAL);
    if (alarmed)
        return IDLE_PERIOD_US;
    // Far below the limit, there is as long as it would take to fill the rest.
    const uint64_t grace_us =
        census->paging ? 0 : headroom_bytes(census) / (4 * MIB) * MILLISECOND_US;
    const uint64_t period_us =
        brisk ? MIN(BRISK_PERIOD_US + grace_us, BRISK_SPAN_US / 4) : BRISK_SPAN_US / 4;
    return (int64_t)MAX(period_us, MIN(census->reading_us * DUTY, IDLE_PERIOD_US));
}

static int64_t sweep(struct census *census, pid_t pid, bool forking)
{
    census->now_us = clock_now_us();
    engine_update_books(census->config.engine);
    // In this order, no status is that of an address space whose frames have left the books.
    engine_reap(census->config.engine);
    roster_refresh(census);
    if (pid == 0 || !census->paging)
        roster_discover(census);
    census->reading_us = MIN(clock_now_us() - census->now_us, 2 * census->reading_us + 100);
    roster_identify_strangers(census);

    tally_measure(census);
    const struct process *const parent = forking ? roster_find(census, pid) : NULL;
    const uint64_t child_bytes = parent ? parent->status.writable_bytes : 0;
    census->paging |= child_bytes >= headroom_bytes(census);
    pace_growth(census, pid != 0 && !forking);
    for_each_process(process, census)
        tend(census, process, process->pid == pid);
    tally_recount(census);
    warn_of_excess(census);
    return census->problem < 0 ? census->problem : next_period_us(census);
}

int64_t census_sweep(struct census *census)
{
    return sweep(census, 0, false);
}

int64_t census_nudge(struct census *census, pid_t pid, bool forking)
{
    census->changed_us = clock_now_us();
    return sweep(census, pid, forking);
}

void census_begin_paging(struct census *census)
{
    census->paging = true;
}
