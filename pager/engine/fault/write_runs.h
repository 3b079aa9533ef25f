// Follows write faults that come one after another, so that each can lift more pages' protection.
#ifndef UPAGER_ENGINE_FAULT_WRITE_RUNS_H
#define UPAGER_ENGINE_FAULT_WRITE_RUNS_H

#include <stdint.h>

enum { WRITE_RUNS = 4 };

struct write_run {
    uint64_t next;
    uint32_t window;
};

struct write_runs {
    struct write_run all[WRITE_RUNS];
};

// Returns how many pages to make writable from `address`: twice as many as last time if it
// continues a run, or else one. `turn` chooses the run that a new one replaces.
uint32_t write_runs_follow(struct write_runs *runs, uint64_t address, uint64_t turn);

#endif
