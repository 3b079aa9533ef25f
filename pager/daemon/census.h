// Keeps count of the job's processes and of the memory that they hold outside the engine's frames,
// and decides when that memory is adopted.
#ifndef UPAGER_DAEMON_CENSUS_H
#define UPAGER_DAEMON_CENSUS_H

#include <signal.h>

#include "pager/engine/engine.h"

// Arrives when an idle job starts to use the processor again: time for a sweep.
#define CENSUS_SIGNAL SIGPROF

struct census;

struct census_config {
    struct engine *engine;
    pid_t root_pid;
    bool root_is_member; // Then orphans are not the root's, and are harder to find.
    void (*warn)(void *context, const char *sentence);
    void *context;
};

// NULL on failure.
struct census *census_create(const struct census_config *config);
void census_destroy(struct census *census);

void census_set_limit(struct census *census, uint64_t limit_bytes, uint64_t daemon_bytes);

// Reads every process's counters and acts on them. Returns how soon to sweep again, in
// microseconds, or a negative errno if a process cannot be followed.
int64_t census_sweep(struct census *census);

// A process has allocated memory, or is about to fork. Returns as census_sweep does.
int64_t census_nudge(struct census *census, pid_t pid, bool forking);

// From the next sweep on, memory is adopted although the job may still fit.
void census_begin_paging(struct census *census);

// Whether `pid` is one of the job's. With `vouched`, it becomes one if it is not.
bool census_admits(struct census *census, pid_t pid, bool vouched);

// A process has warned that it, or a program that it starts, cannot be paged.
void census_note_warning(struct census *census, pid_t pid);

// 0, or the negative errno for which the census has lost sight of some process.
int census_problem(const struct census *census);
size_t census_count(const struct census *census);
void census_describe(const struct census *census, struct wire_status *status);

// Visits each process that has no agent, with its /proc directory and its network namespace.
void census_for_each_agentless(const struct census *census,
                               void (*visit)(void *context, int directory, uint64_t network),
                               void *context);

#endif
