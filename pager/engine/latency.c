// A histogram with eight bins to each power of two, and running medians.
#include "pager/engine/latency.h"

#include <string.h>

#include "pager/os/bounds.h"

enum { STEPS = 1 << LATENCY_STEP_BITS, ASSUMED_MAJOR_US = 60, ASSUMED_SOFT_US = 15 };

static unsigned bit_length(uint32_t value)
{
    return value ? 32 - (unsigned)__builtin_clz(value) : 0;
}

static uint32_t least_in(unsigned bin)
{
    return bin < STEPS ? bin : (STEPS + bin % STEPS) << (bin / STEPS - 1);
}

void latency_add(struct latency *latency, uint32_t microseconds)
{
    const unsigned shift = EXCESS(bit_length(microseconds), LATENCY_STEP_BITS + 1U);
    latency->bins[shift * STEPS + (microseconds >> shift)]++;
    latency->count++;
    latency->max_us = MAX(latency->max_us, microseconds);
}

uint32_t latency_percentile(const struct latency *latency, unsigned percent)
{
    const uint64_t rank = howmany(latency->count * percent, 100);
    unsigned bin = 0;
    for (uint64_t seen = latency->bins[0]; seen < rank;)
        seen += latency->bins[++bin];
    return least_in(bin);
}

void latency_by_powers(const struct latency *latency, uint64_t buckets[WIRE_LATENCY_BUCKETS])
{
    memset(buckets, 0, WIRE_LATENCY_BUCKETS * sizeof *buckets);
    for (unsigned bin = 0; bin < LATENCY_BINS; bin++)
        if (latency->bins[bin] > 0)
            buckets[MIN(bit_length(least_in(bin)), WIRE_LATENCY_BUCKETS - 1)] += latency->bins[bin];
}

struct typical_latency typical_latency_assume(uint32_t read_us)
{
    const double major_us = MAX(read_us, ASSUMED_MAJOR_US);
    return (struct typical_latency){major_us, major_us, ASSUMED_SOFT_US, ASSUMED_SOFT_US};
}

// Steps of equal size settle on the median, not the mean.
static void step_toward(double *median_us, uint32_t microseconds)
{
    *median_us *= microseconds + 1 > *median_us ? 1.01 : 0.99;
}

void typical_latency_add(struct typical_latency *typical, enum event_kind kind, bool from_device,
                         uint32_t microseconds)
{
    if (kind == EVENT_SOFT_FAULT)
        step_toward(&typical->soft_us, microseconds);
    if (kind != EVENT_MAJOR_FAULT)
        return;
    step_toward(&typical->major_us, microseconds);
    step_toward(from_device ? &typical->device_us : &typical->pool_us, microseconds);
}
