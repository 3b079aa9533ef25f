// How long faults take.
#ifndef UPAGER_ENGINE_LATENCY_H
#define UPAGER_ENGINE_LATENCY_H

#include "pager/engine/event.h"
#include "wire.h"

enum { LATENCY_STEP_BITS = 3, LATENCY_BINS = WIRE_LATENCY_BUCKETS << LATENCY_STEP_BITS };

// A histogram of all of them, good to about a tenth.
struct latency {
    uint64_t bins[LATENCY_BINS];
    uint64_t count;
    uint32_t max_us;
};

void latency_add(struct latency *latency, uint32_t microseconds);
uint32_t latency_percentile(const struct latency *latency, unsigned percent);
void latency_by_powers(const struct latency *latency, uint64_t buckets[WIRE_LATENCY_BUCKETS]);

// The medians of late, by kind.
struct typical_latency {
    double major_us;
    double device_us; // Of the major faults that waited for a read.
    double pool_us;   // Of the other major ones.
    double soft_us;
};

// What is taken to hold before any fault. `read_us` is the least that a read takes, or 0.
struct typical_latency typical_latency_assume(uint32_t read_us);
void typical_latency_add(struct typical_latency *typical, enum event_kind kind, bool from_device,
                         uint32_t microseconds);

#endif
