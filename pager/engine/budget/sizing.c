// Divides memory between frames and the compressed pool, by what the faults would have cost.
//
// A larger pool turns device reads into faults that only unpack. It also takes frames away, and so
// causes faults where there were none. Refault distances say how many of each.
#include "pager/engine/budget/sizing.h"

#include "pager/os/bounds.h"

enum { MOST_POOL_SHARES = 13, LEAST_REVIEW_FAULTS = 512 };

static const double most_unseen_us = 20;
static const double nap_us = 15; // During a read the thread's processor halts, and must be roused.
static const double guess_us = 11;       // All that a page in a run costs, from the pool.
static const double guessed_read_us = 8; // Its share of a write and a read.
static const double efficiency = 0.8;    // The rest of the pool is holes.
// A block that is in use can be passed over for several times its usual wait.
static const double chance_margin = 2.5;

// The pages of a run are all of one age, and a return at that age leaves the sum as it is.
static uint64_t count_later_returns(struct sizing *sizing, uint32_t age)
{
    if (age != sizing->summed.age || sizing->epoch != sizing->summed.epoch) {
        sizing->summed = (struct return_sum){sizing->epoch, age, 0};
        for (uint32_t later = 0; later < age; later++)
            sizing->summed.returns += sizing->returns[(sizing->epoch - later) % SIZING_BINS];
    }
    return sizing->summed.returns;
}

uint64_t sizing_rank(struct sizing *sizing, uint64_t evicted_pages, uint64_t distance_pages,
                     uint64_t capacity_pages)
{
    const uint64_t share = MAX(capacity_pages / SIZING_SHARES, 1);
    const uint64_t passed = (evicted_pages - sizing->epoch_began) / share;
    for (uint64_t i = 0; i < MIN(passed, SIZING_BINS); i++)
        sizing->returns[++sizing->epoch % SIZING_BINS] = 0;
    sizing->epoch_began += passed * share;
    const uint64_t age =
        howmany(EXCESS(distance_pages, evicted_pages - sizing->epoch_began), share);
    if (age >= SIZING_BINS)
        return distance_pages;
    const uint64_t beside = sizing->returns[(sizing->epoch - age) % SIZING_BINS]++ / 2;
    return EXCESS(distance_pages, beside + count_later_returns(sizing, (uint32_t)age));
}

// The thread's own part of a fault, and evicting a page for it, take about as long as the part that
// the daemon sees, unless that has waited behind a stream.
static double fault_us(const struct typical_latency *typical)
{
    return typical->pool_us + MIN(typical->pool_us, most_unseen_us);
}

static double read_us(const struct typical_latency *typical)
{
    return MAX(typical->device_us - typical->pool_us, 0) + nap_us;
}

void sizing_count(struct sizing *sizing, uint64_t needed_pages, uint64_t capacity_pages,
                  bool guessed)
{
    float *const counts = guessed ? sizing->guesses : sizing->faults;
    counts[MIN(needed_pages * SIZING_SHARES / capacity_pages, SIZING_BINS - 1)]++;
    sizing->faults_since_review++;
}

// How many of `counts` would be left with `shares` of memory.
static double count_beyond(const struct sizing *sizing, const float *counts, double shares)
{
    // Touches of resident pages go unseen; take them to be as dense as the nearest seen ones.
    unsigned nearest = SIZING_SHARES - sizing->pool_shares;
    nearest += counts[nearest + 1] > counts[nearest];
    double sum = 0;
    for (unsigned bin = 0; bin < SIZING_BINS; bin++)
        sum += counts[MAX(bin, nearest)] * CLAMP(bin + 1 - shares, 0, 1);
    return sum;
}

static double cost_us(const struct sizing *sizing, unsigned pool, const struct store_usage *usage,
                      const struct typical_latency *typical)
{
    const double frames = SIZING_SHARES - pool;
    const double reach = MIN(frames + pool * usage->packing * efficiency, SIZING_BINS - 1);
    const double faults = count_beyond(sizing, sizing->faults, frames);
    const double guesses = count_beyond(sizing, sizing->guesses, frames);
    const double spared_faults = faults - count_beyond(sizing, sizing->faults, reach);
    const double spared_guesses = guesses - count_beyond(sizing, sizing->guesses, reach);
    return faults * fault_us(typical) + guesses * guess_us +
           (faults - usage->packed_share * spared_faults) * read_us(typical) +
           (guesses - usage->packed_share * spared_guesses) * guessed_read_us;
}

void sizing_review(struct sizing *sizing, uint64_t capacity_pages, const struct store_usage *usage,
                   const struct typical_latency *typical)
{
    if (sizing->faults_since_review < MAX(LEAST_REVIEW_FAULTS, capacity_pages / SIZING_SHARES))
        return;
    // An allowance that the pool does not use says nothing about where the frames end.
    const uint64_t used_shares =
        howmany((uint64_t)usage->pool_pages * SIZING_SHARES, capacity_pages);
    sizing->pool_shares = (uint32_t)MIN(sizing->pool_shares, used_shares + 1);
    unsigned best = sizing->pool_shares;
    double least_us =
        0.97 * cost_us(sizing, best, usage, typical); // A change must be worth making.
    for (unsigned pool = 0; pool <= MOST_POOL_SHARES; pool++) {
        const double cost = cost_us(sizing, pool, usage, typical);
        if (cost < least_us) {
            least_us = cost;
            best = pool;
        }
    }
    if (best != sizing->pool_shares)
        sizing->pool_shares =
            best > sizing->pool_shares ? sizing->pool_shares + 1 : sizing->pool_shares - 1;
    for (unsigned bin = 0; bin < SIZING_BINS; bin++) {
        sizing->faults[bin] *= 0.75F;
        sizing->guesses[bin] *= 0.75F;
    }
    sizing->faults_since_review = 0;
}

// One more frame would save at least the faults of an average page in the pool. A block saves one
// read when it is next used. This is the wait at which the two are equal.
uint32_t sizing_pool_patience(const struct store_usage *usage,
                              const struct typical_latency *typical)
{
    const double pooled_pages = MAX(usage->pool_pages * usage->packing, LEAST_REVIEW_FAULTS);
    return (uint32_t)MIN(chance_margin * pooled_pages * read_us(typical) / fault_us(typical),
                         UINT32_MAX);
}
