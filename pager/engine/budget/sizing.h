// Divides memory between frames and the compressed pool, by what the faults would have cost.
#ifndef UPAGER_ENGINE_SIZING_H
#define UPAGER_ENGINE_SIZING_H

#include "pager/engine/latency.h"
#include "pager/store/store.h"

// Sizes are in shares of the memory for both.
enum { SIZING_SHARES = 16, SIZING_FIRST_SHARES = 2, SIZING_BINS = 16 * SIZING_SHARES };

// Of the `age` latest epochs, as of `epoch`.
struct return_sum {
    uint32_t epoch;
    uint32_t age;
    uint64_t returns;
};

struct sizing {
    uint32_t pool_shares;
    uint32_t faults_since_review;
    float faults[SIZING_BINS];     // By how many shares of frames would have avoided them.
    float guesses[SIZING_BINS];    // The same, for pages that came back without a fault.
    uint32_t epoch;                // It lasts until one share of pages has been evicted.
    uint64_t epoch_began;          // On the count of evicted pages.
    uint32_t returns[SIZING_BINS]; // A ring: how many pages of each recent epoch have come back.
    struct return_sum summed;
};

// How many pages are away that left after one which is now coming back. That is how many more
// frames would have held it. The count of evictions since would take some pages many times over.
uint64_t sizing_rank(struct sizing *sizing, uint64_t evicted_pages, uint64_t distance_pages,
                     uint64_t capacity_pages);

// Counts a fault or a guess that `needed_pages` of frames would have avoided.
void sizing_count(struct sizing *sizing, uint64_t needed_pages, uint64_t capacity_pages,
                  bool guessed);

// Once enough faults have been counted, moves the pool's size a step towards the cheapest.
void sizing_review(struct sizing *sizing, uint64_t capacity_pages, const struct store_usage *usage,
                   const struct typical_latency *typical);

// How many faults on the pool may pass a block by before its memory is better spent on a frame.
uint32_t sizing_pool_patience(const struct store_usage *usage,
                              const struct typical_latency *typical);

#endif
