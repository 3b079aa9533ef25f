// One run of an experiment: references made to a real region, or to the simulator.
#ifndef UPAGER_LAB_TRIAL_H
#define UPAGER_LAB_TRIAL_H

#include "pager/os/clock.h"
#include "tools/lab/lab.h"
#include "tools/sim/simulation.h"

enum { MOST_TRIAL_OPTIONS = 5 };

struct setup {
    const char *policy;
    uint32_t frames;
    uint32_t pages;
    uint32_t page_bytes;                     // 0 for 4 KiB.
    const char *tracker;                     // NULL for the default.
    bool background;                         // Batching and the cleaner, instead of exact mode.
    const char *options[MOST_TRIAL_OPTIONS]; // Of `upager run`.
};

struct script {
    const struct use *uses;
    size_t count;
};

struct trial {
    struct lab *lab;
    struct upager_region *region;
    struct setup setup;
    uint64_t *versions; // What each page's first word must hold.
    uint64_t wrong_reads;
};

struct trial trial_begin(struct lab *lab, struct setup setup);
// Fails the lab if any read gave a wrong word.
void trial_end(struct trial *trial);

// Reads and checks a page's first word, or changes it.
void trial_touch(struct trial *trial, uint32_t page, bool write);
void trial_play(struct trial *trial, struct script script);
// Writes every page whole, with bytes that do not compress, and then evicts them.
void trial_fill(struct trial *trial);
void trial_evict_all(struct trial *trial);

struct upager_stats trial_stats(struct trial *trial);
// The counts that the simulator also keeps.
struct tally trial_tally(struct trial *trial);

// A whole trial, on real faults or simulated.
struct tally measure(struct lab *lab, struct setup setup, struct script script);
struct tally predict(struct lab *lab, struct setup setup, struct script script);

// For experiments that follow a simulation step by step. NULL after a failure.
struct simulation *prediction_begin(struct lab *lab, struct setup setup,
                                    const struct machine *machine);
struct tally prediction_play(struct lab *lab, struct simulation *simulation, struct setup setup,
                             struct script script);

static inline double lab_seconds(void)
{
    return (double)clock_now_us() / SECOND_US;
}

#endif
