// A compressor looks for bytes that repeat, and two common kinds of memory have few:
//
//   Objects that were made one after another. Each points a little further than the last, and
//   counts a little higher. The difference between a word and the one a stride before does repeat.
//
//   Arrays of small numbers. Their low bytes are noise, and lie between bytes that never change.
//   Sorted into planes, the first bytes of all words and then the second, they form long runs.
#include "pager/store/filter.h"

#include <emmintrin.h>
#include <stdbool.h>
#include <string.h>

#include "pager/os/bounds.h"

enum {
    WORD_BYTES = 8,
    WORDS = PAGE_BYTES / WORD_BYTES,
    MOST_STRIDE = FILTER_PLANES - 1, // Allocators keep objects of up to 512 bytes by size.
    FIRST_SAMPLE = WORDS / 2,        // A page may begin with a header, and end unused.
    SEARCH_WORDS = 32,
    TRIAL_WORDS = 64,
    LEAST_STEADY_WORDS = TRIAL_WORDS / 16,
    LEAST_CONSTANT_PLANES = 4,
    TILE_WORDS = 16, // With a byte of each, a plane's share fills a vector.
};

typedef uint64_t __attribute__((may_alias, aligned(1))) word_t;

static inline __m128i load(const void *place)
{
    return _mm_loadu_si128(place);
}

static inline void store(void *place, __m128i value)
{
    _mm_storeu_si128(place, value);
}

// Looks at the low 16 bits alone, of which the compiler takes a vector's worth at a time.
__attribute__((always_inline)) static inline unsigned search_strides(const word_t *words)
{
    uint16_t lows[2 * MOST_STRIDE + SEARCH_WORDS];
    for (size_t i = 0; i < LENGTH_OF(lows); i++)
        lows[i] = (uint16_t)words[FIRST_SAMPLE - 2 * MOST_STRIDE + i];
    const uint16_t *const sample = &lows[LENGTH_OF(lows) - SEARCH_WORDS];
    unsigned best = 1;
    uint16_t best_score = 0;
    for (unsigned stride = 1; stride <= MOST_STRIDE; stride++) {
        const uint16_t *const before = sample - stride;
        const uint16_t *const earlier = before - stride;
        uint16_t score = 0;
        for (size_t i = 0; i < SEARCH_WORDS; i++) {
            const uint16_t step = (uint16_t)(sample[i] - before[i]);
            const uint16_t worth = step != 0 ? 3 : 1; // A word that repeats needs no filter.
            score = (uint16_t)(score + (step == (uint16_t)(before[i] - earlier[i]) ? worth : 0));
        }
        best = score > best_score ? stride : best;
        best_score = score > best_score ? score : best_score;
    }
    return best;
}

__attribute__((target("avx2"))) static unsigned search_strides_widely(const word_t *words)
{
    return search_strides(words);
}

static unsigned likeliest_stride(const word_t *words)
{
    return __builtin_cpu_supports("avx2") ? search_strides_widely(words) : search_strides(words);
}

// Differences spoil a word that takes a few values in no order, so steady words must outweigh
// those.
static bool stride_pays(const word_t *words, size_t stride)
{
    unsigned steady = 0;
    unsigned erratic = 0;
    for (size_t i = FIRST_SAMPLE; i < FIRST_SAMPLE + TRIAL_WORDS; i++) {
        const uint64_t step = words[i] - words[i - stride];
        const bool repeats = step == words[i - stride] - words[i - 2 * stride];
        steady += repeats & (step != 0);
        erratic += !repeats;
    }
    return steady >= LEAST_STEADY_WORDS && 2 * steady > erratic;
}

static bool planes_pay(const word_t *words)
{
    uint64_t varying = 0;
    unsigned changes = 0;
    for (size_t i = FIRST_SAMPLE; i < FIRST_SAMPLE + TRIAL_WORDS; i++) {
        varying |= words[i] ^ words[i - 1];
        changes += words[i] != words[i - 1];
    }
    unsigned constant_planes = 0;
    for (unsigned plane = 0; plane < WORD_BYTES; plane++)
        constant_planes += (uint8_t)(varying >> 8 * plane) == 0;
    return constant_planes >= LEAST_CONSTANT_PLANES && changes > TRIAL_WORDS / 2;
}

// Each round interleaves the two halves of 128 bytes, which rotates a byte's 7-bit index by one.
// So three rounds turn 8 planes into 16 words, and four turn them back.
static inline void transpose(const uint8_t *from, size_t from_step, uint8_t *to, size_t to_step,
                             unsigned rounds)
{
    __m128i rows[WORD_BYTES];
#pragma GCC unroll 8
    for (size_t i = 0; i < WORD_BYTES; i++)
        rows[i] = load(from + i * from_step);
#pragma GCC unroll 4
    for (unsigned round = 0; round < rounds; round++) {
        __m128i next[WORD_BYTES];
#pragma GCC unroll 4
        for (size_t i = 0; i < WORD_BYTES / 2; i++) {
            next[2 * i] = _mm_unpacklo_epi8(rows[i], rows[i + WORD_BYTES / 2]);
            next[2 * i + 1] = _mm_unpackhi_epi8(rows[i], rows[i + WORD_BYTES / 2]);
        }
        memcpy(rows, next, sizeof rows);
    }
#pragma GCC unroll 8
    for (size_t i = 0; i < WORD_BYTES; i++)
        store(to + i * to_step, rows[i]);
}

static void take_differences(const word_t *words, size_t stride, word_t *differences)
{
#pragma GCC unroll 4
    for (size_t i = stride + stride % 2; i < WORDS; i += 2)
        store(&differences[i], _mm_sub_epi64(load(&words[i]), load(&words[i - stride])));
    memcpy(differences, words, stride * WORD_BYTES);
    differences[stride] = words[stride] - words[0];
}

// Two words cannot be read quickly as one just after they were written apart.
static void add_differences(const word_t *differences, size_t stride, word_t *words)
{
    memcpy(words, differences, stride * WORD_BYTES);
    if (stride % 2 == 0) {
#pragma GCC unroll 4
        for (size_t i = stride; i < WORDS; i += 2)
            store(&words[i], _mm_add_epi64(load(&differences[i]), load(&words[i - stride])));
        return;
    }
#pragma GCC unroll 8
    for (size_t i = stride; i < WORDS; i++)
        words[i] = differences[i] + words[i - stride];
}

uint8_t filter_apply(const uint8_t *restrict page, uint8_t filtered[restrict PAGE_BYTES])
{
    const word_t *const words = (const word_t *)page;
    const size_t stride = likeliest_stride(words);
    if (stride_pays(words, stride)) {
        take_differences(words, stride, (word_t *)filtered);
        return (uint8_t)stride;
    }
    if (!planes_pay(words))
        return FILTER_NONE;
    for (size_t word = 0; word < WORDS; word += TILE_WORDS)
        transpose(page + word * WORD_BYTES, sizeof(__m128i), filtered + word, WORDS, 4);
    return FILTER_PLANES;
}

void filter_undo(uint8_t filter, const uint8_t filtered[restrict PAGE_BYTES],
                 uint8_t *restrict page)
{
    if (filter != FILTER_PLANES) {
        add_differences((const word_t *)filtered, filter, (word_t *)page);
        return;
    }
    for (size_t word = 0; word < WORDS; word += TILE_WORDS)
        transpose(filtered + word, WORDS, page + word * WORD_BYTES, sizeof(__m128i), 3);
}
