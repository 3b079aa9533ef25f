// What the census's own files share.
#ifndef UPAGER_DAEMON_CENSUS_INTERNAL_H
#define UPAGER_DAEMON_CENSUS_INTERNAL_H

#include "pager/daemon/census.h"
#include "pager/daemon/process.h"
#include "pager/os/bounds.h"
#include "pager/os/clock.h"

enum {
    // A program fills about 2 MiB a millisecond, and this is all that bounds one with no hooks.
    BRISK_PERIOD_US = 2000,
    BRISK_SPAN_US = 100000, // After the last change.
    DUTY = 8,               // Looking takes at most one part in this many of the daemon's time.
};

#define LEAST_GROWTH_BYTES (MIB / 4)
#define NOTICEABLE_BYTES (MIB / 2)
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

    // What counting shared pages once changes, for `sharing_count` processes.
    int64_t sharing_bytes;
    size_t sharing_count;
    uint64_t sharing_due_us;

    uint64_t excess_since_us;
    bool warned_of_excess;
    bool shim_has_warned;
};

// NOLINTBEGIN(bugprone-macro-parentheses): the first argument is a declarator.
#define for_each_process(process_, census) \
    for (struct process *process_ = (census)->processes; process_; process_ = process_->next)
// NOLINTEND(bugprone-macro-parentheses)

// roster.c
struct process *roster_find(const struct census *census, pid_t pid);
void roster_add(void *census, pid_t pid);
// Reads every process's status, and drops those that are gone.
void roster_refresh(struct census *census);
void roster_discover(struct census *census);
void roster_identify_strangers(struct census *census);
struct space_summary roster_summarize(const struct census *census, const struct process *process);

// tally.c
// Counts the memory that is not paged, and now and then how much of it is shared.
void tally_measure(struct census *census);
// Counts it again, and tells the engine.
void tally_recount(struct census *census);

// adoption.c
void adoption_pursue(struct census *census, struct process *process, struct space *space,
                     uint64_t allowance_bytes, bool nudged);
// Gets an agent started in a process that needs one, or warns that it cannot.
void adoption_summon(struct census *census, struct process *process, uint64_t faults);

#endif
