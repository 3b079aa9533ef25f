// A page's seeded 128-bit hash, which tells whether it has changed.
#ifndef UPAGER_STORE_DIGEST_H
#define UPAGER_STORE_DIGEST_H

#include <immintrin.h>
#include <xxh_x86dispatch.h>

#include "kernel.h"

struct digest {
    uint64_t low;
    uint64_t high;
};

// xxHash 0.8.1 returns with the upper halves of the vector registers in use. Until they are
// cleared, SSE code such as the filter's takes four times as long.
__attribute__((target("avx"))) static inline void digest_clear_registers(void)
{
    _mm256_zeroupper();
}

static inline struct digest digest_of(const uint8_t page[PAGE_BYTES], uint64_t seed)
{
    const XXH128_hash_t hash = XXH3_128bits_withSeed(page, PAGE_BYTES, seed);
    if (__builtin_cpu_supports("avx"))
        digest_clear_registers();
    return (struct digest){hash.low64, hash.high64};
}

static inline bool digests_match(struct digest a, struct digest b)
{
    return a.low == b.low && a.high == b.high;
}

#endif
