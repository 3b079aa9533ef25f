// Keeps count of the job's processes and their memory.
//
// While all that the job has mapped would fit in its limit, nothing is adopted and it runs at
// native speed. From the first time that it would not, the job is paged.
#include "pager/daemon/census.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "pager/daemon/daemon.h"
#include "pager/daemon/process.h"
#include "pager/os/bounds.h"
#include "pager/os/clock.h"
#include "pager/os/file.h"

enum {
    // A program fills about 2 MiB a millisecond, and this is all that bounds one with no hooks.
    BRISK_PERIOD_US = 2000,
    BRISK_SPAN_US = 100000, // After the last change.
    IDLE_PERIOD_US = 250000,
    DUTY = 8, // Looking takes at most one part in this many of the daemon's time.
    MOST_TIMERS = 64,
    RESCAN_PERIOD_US = 2 * SECOND_US,
    SHARE_PERIOD_US = 50000,
    SUMMONS_PERIOD_US = 20000,
    MOST_SUMMONS = 8,
    MOST_BACKOFFS = 8,
    WARNING_PATIENCE_US = 100000,
    ORPHAN_PATIENCE_US = 50000,
};

#define NOTICEABLE_BYTES (MIB / 2)
#define LEAST_GROWTH_BYTES (MIB / 4)
#define MOST_GROWTH_BYTES (8 * MIB)
#define SUMMONS_BYTES (3 * MIB) // A process whose hooks work has called long before this.

struct census {
    struct census_config config;
    int root_directory;
    struct process *processes;
    size_t count;
    int problem;
    uint64_t now_us;
    uint64_t reading_us; // What a sweep takes; one slow one does not count for much.
    uint64_t limit_bytes;
    uint64_t daemon_bytes;

    uint64_t newest_id;
    unsigned walks_due; // A walk can miss a process that changes parent under it, so two are made.
    uint64_t strangers_since_us;

    bool paging;
    uint64_t potential_bytes; // If every process touched all that it has mapped.
    uint64_t unpaged_bytes;
    uint64_t growth_bytes; // What the job may allocate between two nudges.
    uint64_t nudged_us;
    uint64_t noticed_bytes;
    uint64_t changed_us;

    int64_t
        sharing_bytes; // What counting shared pages once changes, for `sharing_count` processes.
    size_t sharing_count;
    uint64_t sharing_due_us;

    uint64_t excess_since_us;
    bool warned_of_excess;
    bool shim_has_warned;
};

#define for_each_process(process_, census) \
    for (struct process *process_ = (census)->processes; process_; process_ = process_->next)

static struct process *find(const struct census *census, pid_t pid)
{
    for_each_process(process, census)
        if (process->pid == pid)
            return process;
    return NULL;
}

static void add(void *context, pid_t pid)
{
    struct census *const census = context;
    struct process **link = &census->processes;
    while (*link && (*link)->pid != pid)
        link = &(*link)->next;
    const int result = *link ? -EEXIST : process_open(pid, link);
    if (result == 0) {
        const struct process *const parent = find(census, (*link)->status.parent);
        (*link)->nested = parent && (parent->nested || !strcmp(parent->status.name, KEEPER_NAME));
        census->count++;
        census->changed_us = census->now_us;
    } else if (result != -EEXIST && result != -ESRCH) {
        census->problem = result;
    }
}

struct census *census_create(const struct census_config *config)
{
    struct census *const census = memory_allocate(sizeof *census);
    if (!census)
        return NULL;
    census->config = *config;
    census->changed_us = census->now_us = clock_now_us();
    census->root_directory = config->root_is_member ? -1 : proc_open(config->root_pid);
    if (config->root_is_member)
        add(census, config->root_pid);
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

static void refresh(struct census *census)
{
    for (struct process **link = &census->processes; *link;) {
        struct process *const process = *link;
        const int result = process_refresh(process);
        if (result != -ESRCH) {
            census->problem = result < 0 ? result : census->problem;
            link = &process->next;
            continue;
        }
        *link = process->next;
        process_close(process);
        census->count--;
    }
}

static void discover(struct census *census)
{
    const uint64_t newest_id = proc_newest_id();
    if (newest_id == 0 || newest_id != census->newest_id)
        census->walks_due = 2;
    census->newest_id = newest_id;
    if (census->walks_due == 0)
        return;
    census->walks_due--;
    if (census->root_directory >= 0)
        proc_for_each_child(census->root_directory, add, census);
    for_each_process(process, census)
        proc_for_each_child(process->directory, add, census);
}

static void identify_orphan(void *context, pid_t pid)
{
    struct census *const census = context;
    engine_identify(census->config.engine, pid);
    if (engine_space_of(census->config.engine, pid))
        add(census, pid);
}

static void identify_strangers(struct census *census)
{
    struct engine *const engine = census->config.engine;
    for_each_process(process, census)
        if (engine_has_strangers(engine) && !process->borrows_memory &&
            !engine_space_of(engine, process->pid))
            engine_identify(engine, process->pid);
    if (!engine_has_strangers(engine)) {
        census->strangers_since_us = census->now_us;
        return;
    }
    census->changed_us = census->now_us;
    census->walks_due = 1;
    if (census->config.root_is_member &&
        census->now_us > census->strangers_since_us + ORPHAN_PATIENCE_US) {
        proc_for_each_process(identify_orphan, census);
        census->strangers_since_us = census->now_us;
    }
}

static struct space_summary summarize(const struct census *census, const struct process *process)
{
    const struct space *const space = engine_space_of(census->config.engine, process->pid);
    return space ? space_summarize(space) : (struct space_summary){0};
}

// Resident counts take a page for each process that has it. Shares are exact, but slow to read.
static void measure_sharing(struct census *census, uint64_t counted_bytes)
{
    if (census->count < 2 || !census->paging) {
        census->sharing_bytes = 0;
        return;
    }
    if (census->now_us < census->sharing_due_us)
        return;
    uint64_t bytes = 0;
    for_each_process(process, census)
        bytes += process->borrows_memory ? 0 : process_share_bytes(process);
    bytes = EXCESS(bytes, engine_stats(census->config.engine)->mapped_bytes);
    census->sharing_bytes = (int64_t)bytes - (int64_t)counted_bytes;
    census->sharing_count = census->count;
    const uint64_t cost_us = clock_now_us() - census->now_us;
    census->sharing_due_us = census->now_us + MAX(SHARE_PERIOD_US, 4 * cost_us * DUTY);
}

static uint64_t count_unpaged(struct census *census)
{
    uint64_t bytes = 0;
    census->potential_bytes = census->daemon_bytes;
    for_each_process(process, census) {
        const struct proc_status *const status = &process->status;
        if (process->borrows_memory)
            continue;
        process->unpaged_bytes =
            EXCESS(status->anonymous_bytes, summarize(census, process).mapped_bytes);
        bytes += process->unpaged_bytes + status->shared_bytes;
        census->potential_bytes +=
            MAX(status->writable_bytes, status->anonymous_bytes) + status->shared_bytes;
    }
    return bytes;
}

static void tell_engine(struct census *census, uint64_t counted_bytes)
{
    int64_t sharing = census->sharing_bytes;
    if (census->count < census->sharing_count)
        sharing = sharing / (int64_t)census->sharing_count * (int64_t)census->count;
    census->unpaged_bytes = (uint64_t)MAX((int64_t)counted_bytes + sharing, 0);
    engine_set_unpaged(census->config.engine, census->unpaged_bytes, census->daemon_bytes,
                       census->paging ? census->growth_bytes : 0);
}

// Resident memory that is neither paged nor known to be unpageable.
static uint64_t loose_bytes(const struct process *process)
{
    return EXCESS(process->unpaged_bytes,
                  process->status.locked_bytes + process->status.pinned_bytes);
}

// Returns how much resident memory it took in.
static uint64_t survey(struct census *census, struct process *process, struct space *space,
                       enum survey_depth depth)
{
    const uint64_t began_us = clock_now_us();
    const uint64_t mapped_bytes = space_summarize(space).mapped_bytes;
    const bool done = space_survey(space, depth);
    const uint64_t taken_bytes = EXCESS(space_summarize(space).mapped_bytes, mapped_bytes);
    const uint64_t cost_us = clock_now_us() - began_us;
    process->unpaged_bytes = EXCESS(process->unpaged_bytes, taken_bytes);
    process->surveyed_bytes = process->unpaged_bytes;
    process->surveyed_writable_bytes = done && census->paging ? process->status.writable_bytes : 0;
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
// has given up on are tried again too, but ever more rarely.
static bool wants_rescan(const struct census *census, struct process *process, struct space *space)
{
    const struct space_summary summary = space_summarize(space);
    const uint64_t abandoned_bytes = summary.abandoned_bytes - process->abandoned_bytes;
    const uint64_t bytes = loose_bytes(process);
    process->explained_bytes = MIN(process->explained_bytes, bytes);
    if (census->now_us < process->rescan_allowed_us || bytes < SUMMONS_BYTES)
        return false;
    const uint64_t period_us =
        summary.rescan_due ? BRISK_SPAN_US : (uint64_t)RESCAN_PERIOD_US << process->futile_rescans;
    const bool short_of_room =
        engine_stats(census->config.engine)->resident_bytes > census->limit_bytes / 4 * 3;
    if (bytes <= process->explained_bytes + abandoned_bytes + 4 * NOTICEABLE_BYTES &&
        !(short_of_room && census->now_us > process->rescanned_us + period_us))
        return false;
    process->futile_rescans =
        abandoned_bytes > bytes / 2 ? MIN(process->futile_rescans + 1, MOST_BACKOFFS) : 0;
    process->abandoned_bytes = summary.abandoned_bytes;
    return true;
}

static void adopt(struct census *census, struct process *process, struct space *space, bool nudged)
{
    process->surveyed_bytes = MIN(process->surveyed_bytes, process->unpaged_bytes);
    process->surveyed_writable_bytes =
        MIN(process->surveyed_writable_bytes, process->status.writable_bytes);
    const bool grown = process->status.writable_bytes > process->surveyed_writable_bytes ||
                       process->unpaged_bytes > process->surveyed_bytes + NOTICEABLE_BYTES;
    uint64_t taken_bytes = 0;
    if (nudged || (grown && census->now_us >= process->survey_allowed_us))
        taken_bytes = survey(census, process, space, SURVEY_ADOPT);
    if (wants_rescan(census, process, space))
        survey(census, process, space, SURVEY_THOROUGH);
    if (nudged || taken_bytes < 2 * NOTICEABLE_BYTES)
        return;
    // It fills memory before anyone can adopt it, so no fault holds it back. The shim's call does.
    tell_engine(census, count_unpaged(census));
    if (engine_overdraft_bytes(census->config.engine) > 2 * NOTICEABLE_BYTES)
        process_summon(process, false);
}

static void summon(struct census *census, struct process *process, uint64_t faults)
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

static uint64_t allowance_bytes(const struct census *census)
{
    if (census->paging)
        return MAX(census->growth_bytes / howmany(census->count, 2), LEAST_GROWTH_BYTES);
    const uint64_t headroom = EXCESS(census->limit_bytes, census->potential_bytes);
    return CLAMP(headroom / 4 / census->count, MIB, 64 * MIB);
}

static void tend(struct census *census, struct process *process, bool nudged)
{
    struct space *const space = engine_space_of(census->config.engine, process->pid);
    const struct space_summary summary = summarize(census, process);
    if (summary.has_agent) {
        process->summons = 0;
        space_set_allowance(space, allowance_bytes(census));
        if (process->main_thread_gone && process->status.threads == 2)
            space_retire_agent(space, proc_exit_code(process->directory));
        if (census->paging)
            adopt(census, process, space, nudged);
        else if (nudged)
            survey(census, process, space, SURVEY_COUNT);
    } else if (census->paging && !process->borrows_memory) {
        summon(census, process, summary.faults);
    }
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
    snprintf(sentence, sizeof sentence,
             "%s of the job's memory cannot be paged (stacks, shared maps, locked or pinned pages, "
             "or very many small processes), so it goes on above its limit of %s; raise --limit",
             size_format(bytes).text, size_format(census->limit_bytes).text);
    census->config.warn(census->config.context, sentence);
    census->warned_of_excess = true;
}

static int64_t next_period_us(struct census *census)
{
    const uint64_t level = census->potential_bytes + census->unpaged_bytes;
    if (EXCESS(level, census->noticed_bytes) > NOTICEABLE_BYTES)
        census->changed_us = census->now_us;
    if (level < census->noticed_bytes || census->changed_us == census->now_us)
        census->noticed_bytes = level;
    const bool brisk = census->now_us < census->changed_us + BRISK_SPAN_US;
    bool watched = !brisk && census->count <= MOST_TIMERS;
    for_each_process(process, census)
        watched = watched && process_watch_processor(process, CENSUS_SIGNAL);
    if (watched)
        return IDLE_PERIOD_US;
    // Far below the limit, there is as long as it would take to fill the rest.
    const uint64_t headroom = EXCESS(census->limit_bytes, census->potential_bytes);
    const uint64_t grace_us = census->paging ? 0 : headroom / (4 * MIB) * MILLISECOND_US;
    const uint64_t period_us =
        brisk ? MIN(BRISK_PERIOD_US + grace_us, BRISK_SPAN_US / 4) : BRISK_SPAN_US / 4;
    return (int64_t)MAX(period_us, MIN(census->reading_us * DUTY, IDLE_PERIOD_US));
}

static int64_t sweep(struct census *census, pid_t pid, bool forking)
{
    census->now_us = clock_now_us();
    engine_reap(census->config.engine);
    refresh(census);
    if (pid == 0 || !census->paging)
        discover(census);
    census->reading_us = MIN(clock_now_us() - census->now_us, 2 * census->reading_us + 100);
    identify_strangers(census);

    measure_sharing(census, count_unpaged(census));
    const struct process *const parent = forking ? find(census, pid) : NULL;
    const uint64_t child_bytes = parent ? parent->status.writable_bytes : 0;
    census->paging |= census->potential_bytes + child_bytes > census->limit_bytes;
    pace_growth(census, pid != 0 && !forking);
    for_each_process(process, census)
        tend(census, process, process->pid == pid);
    tell_engine(census, count_unpaged(census));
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

bool census_admits(struct census *census, pid_t pid, bool vouched)
{
    struct process *const known = find(census, pid);
    if (known && process_refresh(known) == -ESRCH) // Its id has gone to another process.
        refresh(census);
    if (!find(census, pid) && (vouched || proc_descends_from(pid, census->config.root_pid)))
        add(census, pid);
    return find(census, pid) != NULL;
}

void census_note_warning(struct census *census, pid_t pid)
{
    if (find(census, pid))
        find(census, pid)->warned = true;
    census->shim_has_warned = true;
}

size_t census_count(const struct census *census)
{
    return census->count;
}

void census_describe(const struct census *census, struct wire_status *status)
{
    size_t listed = 0;
    for_each_process(process, census) {
        const struct space_summary summary = summarize(census, process);
        struct wire_process row = {.pid = process->pid,
                                   .has_agent = summary.has_agent,
                                   .resident_bytes = process->status.anonymous_bytes +
                                                     process->status.shared_bytes,
                                   .evicted_bytes = summary.evicted_bytes,
                                   .faults = summary.faults};
        memcpy(row.name, process->status.name, sizeof row.name);
        // An insertion sort that lets the smallest fall off the end.
        size_t place = listed;
        listed = MIN(listed + 1, WIRE_PROCESSES);
        for (; place > 0 && status->processes[place - 1].resident_bytes < row.resident_bytes;
             place--)
            if (place < listed)
                status->processes[place] = status->processes[place - 1];
        if (place < listed)
            status->processes[place] = row;
    }
    status->process_count = (uint32_t)census->count;
}

void census_for_each_agentless(const struct census *census,
                               void (*visit)(void *context, int directory, uint64_t network),
                               void *context)
{
    struct stat network;
    for_each_process(process, census)
        if (!summarize(census, process).has_agent &&
            fstatat(process->directory, "ns/net", &network, 0) == 0)
            visit(context, process->directory, network.st_ino);
}
