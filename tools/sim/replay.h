// Feeds one trace to many simulations, within a memory budget, and shows progress.
#ifndef UPAGER_SIM_REPLAY_H
#define UPAGER_SIM_REPLAY_H

#include "tools/sim/pages.h"
#include "tools/sim/request.h"

struct replay {
    const struct request *request;
    const char *name; // The trace's, fit for a terminal.
    struct trace *trace;
    struct pages pages;
    uint64_t references;
    struct use *uses; // The whole trace if it is held, else the latest batch.
    size_t use_room;
    bool held;
    uint64_t budget_bytes;
    uint64_t progress_due_us;
    bool progress_shown;
};

// Called after each reference, with the tally from before it.
struct watcher {
    void (*step)(void *context, const struct replay *replay, const struct simulation *simulation,
                 const struct use *use, const struct tally *before);
    void *context;
};

// Functions that return int say what went wrong, and give the status to exit with, or 0.

// The replay must be closed whatever this returns.
int replay_open(struct replay *replay, const struct request *request, const char *name);
void replay_close(struct replay *replay);

// Reads the whole trace into memory, and finds each reference's next use.
int replay_hold(struct replay *replay);

int replay_create(const struct replay *replay, const char *spec, uint32_t frames,
                  struct simulation **simulation);

// Runs the trace through the simulations; only a held trace can be run again. `watcher` may be
// NULL.
int replay_run(struct replay *replay, struct simulation *const *simulations, size_t count,
               const struct watcher *watcher);

#endif
