// Counts the job's memory that is not paged.
#include "pager/daemon/census_internal.h"

enum { SHARE_PERIOD_US = 50000, SLIGHT_SHARE_OF_LIMIT = 64 };

// Whatever is counted twice is in some process besides the largest.
static bool may_share_much(const struct census *census)
{
    uint64_t bytes = 0;
    uint64_t largest_bytes = 0;
    for_each_process(process, census) {
        const uint64_t own = process->borrows_memory ? 0 : process_resident_bytes(process);
        bytes += own;
        largest_bytes = MAX(largest_bytes, own);
    }
    return bytes - largest_bytes > census->limit_bytes / SLIGHT_SHARE_OF_LIMIT;
}

// Resident counts take a page for each process that has it. Shares are exact, but slow to read.
static void measure_sharing(struct census *census, uint64_t counted_bytes)
{
    if (!census->paging || !may_share_much(census)) {
        census->sharing_bytes = 0;
        return;
    }
    if (census->now_us < census->sharing_due_us)
        return;
    uint64_t bytes = 0;
    for_each_process(process, census)
        bytes += process->borrows_memory ? 0 : process_share_bytes(process);
    bytes = EXCESS(bytes, engine_stats(census->config.engine)->mapped_bytes);
    // A process that goes meanwhile leaves its share to the others, and so may be counted twice.
    bool sound = true;
    for_each_process(process, census)
        sound &= process_recheck(process);
    if (sound) {
        census->sharing_bytes = (int64_t)bytes - (int64_t)counted_bytes;
        census->sharing_count = census->count;
    }
    const uint64_t cost_us = clock_now_us() - census->now_us;
    census->sharing_due_us = census->now_us + MAX(SHARE_PERIOD_US, 4 * cost_us * DUTY);
}

// A forked child that has not been matched with its address space yet has its parent's frames.
static uint64_t mapped_bytes_of(const struct census *census, const struct process *process)
{
    const struct engine *const engine = census->config.engine;
    const struct process *const parent =
        engine_has_strangers(engine) && !engine_space_of(engine, process->pid)
            ? roster_find(census, process->status.parent)
            : NULL;
    return engine_mapped_bytes_of(engine, (parent ? parent : process)->pid);
}

static uint64_t count_unpaged(struct census *census)
{
    uint64_t bytes = 0;
    census->potential_bytes = census->daemon_bytes;
    for_each_process(process, census) {
        const struct proc_status *const status = &process->status;
        if (process->borrows_memory)
            continue;
        process->unpaged_bytes = EXCESS(status->anonymous_bytes, mapped_bytes_of(census, process));
        bytes += process->unpaged_bytes + status->shared_bytes;
        census->potential_bytes +=
            MAX(status->writable_bytes, status->anonymous_bytes) + status->shared_bytes;
    }
    return bytes;
}

void tally_measure(struct census *census)
{
    measure_sharing(census, count_unpaged(census));
}

void tally_recount(struct census *census)
{
    const uint64_t counted_bytes = count_unpaged(census);
    int64_t sharing = census->sharing_bytes;
    if (census->count < census->sharing_count)
        sharing = sharing / (int64_t)census->sharing_count * (int64_t)census->count;
    census->unpaged_bytes = (uint64_t)MAX((int64_t)counted_bytes + sharing, 0);
    engine_set_unpaged(census->config.engine, census->unpaged_bytes, census->daemon_bytes,
                       census->paging ? census->growth_bytes : 0);
}
