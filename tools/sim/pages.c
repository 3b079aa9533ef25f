// A hash table from a trace's page numbers to dense ones.
#include "tools/sim/pages.h"

#include <stdlib.h>

#include "pager/policy/random.h"

enum { FIRST_BUCKET_BITS = 10 };

// The table is at most half full.
static size_t capacity(const struct pages *pages)
{
    return pages->bucket_bits ? (size_t)1 << (pages->bucket_bits - 1) : 0;
}

static uint32_t *bucket_of(const struct pages *pages, uint64_t number)
{
    const size_t mask = ((size_t)1 << pages->bucket_bits) - 1;
    uint64_t state = number;
    size_t index = random_next(&state) & mask;
    while (pages->buckets[index] && pages->numbers[pages->buckets[index] - 1] != number)
        index = (index + 1) & mask;
    return &pages->buckets[index];
}

static bool grow(struct pages *pages)
{
    const unsigned bits = pages->bucket_bits ? pages->bucket_bits + 1 : FIRST_BUCKET_BITS;
    uint64_t *const numbers =
        reallocarray(pages->numbers, (size_t)1 << (bits - 1), sizeof *numbers);
    if (!numbers)
        return false;
    pages->numbers = numbers;
    uint32_t *const buckets = calloc((size_t)1 << bits, sizeof *buckets);
    if (!buckets)
        return false;
    free(pages->buckets);
    pages->buckets = buckets;
    pages->bucket_bits = bits;
    for (uint32_t page = 0; page < pages->count; page++)
        *bucket_of(pages, numbers[page]) = page + 1;
    return true;
}

bool pages_number(struct pages *pages, const struct reference *references, size_t count,
                  struct use *uses)
{
    for (size_t i = 0; i < count; i++) {
        if (pages->count == capacity(pages) && !grow(pages))
            return false;
        uint32_t *const bucket = bucket_of(pages, references[i].page);
        if (!*bucket) {
            pages->numbers[pages->count] = references[i].page;
            *bucket = ++pages->count;
        }
        uses[i] = (struct use){*bucket - 1, NEVER_AGAIN, references[i].block, references[i].write};
    }
    return true;
}

size_t pages_memory_bytes(const struct pages *pages)
{
    return capacity(pages) * (sizeof *pages->numbers + 2 * sizeof *pages->buckets);
}

void pages_free(struct pages *pages)
{
    free(pages->numbers);
    free(pages->buckets);
}
