// The real engine, between array processes and a backing that is an array too.
#ifndef UPAGER_TESTS_UNIT_ENGINE_RIG_H
#define UPAGER_TESTS_UNIT_ENGINE_RIG_H

#include "pager/engine/space.h"
#include "tests/unit/array_program.h"

enum { MOST_PROCESSES = 4, RIG_FRAMES = 128, BACKING_BLOCKS = 8192 };
enum { AMPLE_FRAMES = 64 * CELLS }; // Enough for long windows, and to be worth a porter.

struct array_backing {
    struct backing backing;
    struct transfer_list started;
    bool frozen;       // No transfer finishes.
    unsigned glitches; // So many transfers will fail, but too few to end the job.
    bool reads_fail;   // For good, as with the next two.
    bool writes_fail;
    bool corrupts;
    unsigned failed_writes;
    bool failed[BACKING_BLOCKS];
    uint8_t blocks[BACKING_BLOCKS][PAGE_BYTES];
};

struct rig {
    struct engine *engine;
    struct array_backing *backing;
    struct array_process *processes[MOST_PROCESSES]; // The first is the job's own. Some are NULL.
    pid_t last_pid;
    bool cut_short; // The engine had more to do when its last slice ended.
};

// A job with a limit of RIG_FRAMES.
struct settings rig_settings(void);

// The first process has every cell mapped and adopted. A `swap_max_bytes` of 0 means no backing.
void rig_start(struct rig *rig, const struct settings *settings, struct port_traits traits);
void rig_stop(struct rig *rig);
// Gives the engine AMPLE_FRAMES, and a porter with no thread, for which the test calls porter_help.
struct porter *rig_add_porter(struct rig *rig);

// NULL until the engine has read of its fork.
struct space *rig_space(const struct rig *rig, const struct array_process *process);

// The engine works, and its invariants are checked. The agents do nothing.
void rig_work(struct rig *rig);
// The same for just one turn, as if `process` had knocked. Deliveries are left under way.
void rig_take_turn(struct rig *rig, struct array_process *process);
// Starts the agent of a forked child, if the engine knows of the child.
void rig_attach(struct rig *rig, struct array_process *process);
// Everything takes one step, and nothing is refused.
void rig_step(struct rig *rig);
// Steps until no order, event or other work is left.
void rig_drain(struct rig *rig);

// These step until they are done, or the job has failed.
void rig_read(struct rig *rig, struct array_process *process, struct span span);
void rig_write(struct rig *rig, struct array_process *process, struct span span,
               uint64_t first_value);
int64_t rig_ask(struct rig *rig, struct array_process *process, enum wire_kind kind,
                struct span span);
// Writes pages that shrink in the first process, until the store has come to expect them.
void rig_warm_pool(struct rig *rig);

// NULL if there are too many processes.
struct array_process *rig_fork(struct rig *rig, struct array_process *parent);
void rig_exit(struct rig *rig, struct array_process *process);

#endif
