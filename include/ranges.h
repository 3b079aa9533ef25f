// A set of addresses, kept as sorted ranges that neither overlap nor touch, in the caller's array.
#ifndef UPAGER_RANGES_H
#define UPAGER_RANGES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "wire.h"

struct range {
    uint64_t start;
    uint64_t end;
};

struct range_set {
    struct range *ranges;
    size_t count;
    size_t capacity;
};

static inline bool range_is_empty(struct range range)
{
    return range.start >= range.end;
}

static inline bool range_holds(struct range range, uint64_t address)
{
    return address >= range.start && address < range.end;
}

static inline struct range range_overlap(struct range a, struct range b)
{
    return (struct range){a.start > b.start ? a.start : b.start, a.end < b.end ? a.end : b.end};
}

static inline struct range page_at(uint64_t address)
{
    return (struct range){address, address + PAGE_BYTES};
}

// The whole pages that `bytes` at `address` lie in.
static inline struct range range_of_pages(uint64_t address, uint64_t bytes)
{
    const uint64_t mask = PAGE_BYTES - 1;
    return (struct range){address & ~mask, (address + bytes + mask) & ~mask};
}

// The index of the first range that ends above `address`, or the count.
static inline size_t ranges_search(const struct range_set *set, uint64_t address)
{
    size_t low = 0;
    size_t high = set->count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (set->ranges[middle].end > address)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

// The lowest part of `within` that is in the set; empty if there is none.
static inline struct range ranges_first_inside(const struct range_set *set, struct range within)
{
    const size_t index = ranges_search(set, within.start);
    return index < set->count ? range_overlap(set->ranges[index], within) : (struct range){0, 0};
}

// The lowest part of `within` that is not in the set; empty if there is none.
static inline struct range ranges_first_outside(const struct range_set *set, struct range within)
{
    size_t index = ranges_search(set, within.start);
    if (index < set->count && set->ranges[index].start <= within.start)
        within.start = set->ranges[index++].end;
    if (index < set->count && set->ranges[index].start < within.end)
        within.end = set->ranges[index].start;
    return within;
}

// The range that holds `address`; empty if there is none.
static inline struct range ranges_around(const struct range_set *set, uint64_t address)
{
    const size_t index = ranges_search(set, address);
    const bool found = index < set->count && set->ranges[index].start <= address;
    return found ? set->ranges[index] : (struct range){0, 0};
}

static inline bool ranges_hold(const struct range_set *set, uint64_t address)
{
    return !range_is_empty(ranges_around(set, address));
}

// Run a statement with `part` set to each part of `within` that is, or is not, in the set. The
// statement may change the set.
#define ranges_for_each_inside(part, set, within) \
    RANGES_FOR_EACH(ranges_first_inside, part, set, within)
#define ranges_for_each_outside(part, set, within) \
    RANGES_FOR_EACH(ranges_first_outside, part, set, within)
// NOLINTBEGIN(bugprone-macro-parentheses): `part` is a declarator.
#define RANGES_FOR_EACH(first, part, set, within)                       \
    for (struct range part = first(set, within); !range_is_empty(part); \
         part = first(set, (struct range){part.end, (within).end}))
// NOLINTEND(bugprone-macro-parentheses)

static inline bool ranges_splice(struct range_set *set, size_t first, size_t past,
                                 const struct range *pieces, size_t piece_count)
{
    const size_t count = set->count - (past - first) + piece_count;
    if (count > set->capacity)
        return false;
    memmove(set->ranges + first + piece_count, set->ranges + past,
            (set->count - past) * sizeof *pieces);
    memcpy(set->ranges + first, pieces, piece_count * sizeof *pieces);
    set->count = count;
    return true;
}

// Adding and removing each need room for one more range. Without it they return false.
static inline bool ranges_add(struct range_set *set, struct range range)
{
    if (range_is_empty(range))
        return true;
    const size_t first = range.start > 0 ? ranges_search(set, range.start - 1) : 0;
    size_t past = first;
    for (; past < set->count && set->ranges[past].start <= range.end; past++) {
        if (set->ranges[past].start < range.start)
            range.start = set->ranges[past].start;
        if (set->ranges[past].end > range.end)
            range.end = set->ranges[past].end;
    }
    return ranges_splice(set, first, past, &range, 1);
}

static inline bool ranges_remove(struct range_set *set, struct range range)
{
    const size_t first = ranges_search(set, range.start);
    size_t past = first;
    while (past < set->count && set->ranges[past].start < range.end)
        past++;
    if (past == first || range_is_empty(range))
        return true;
    struct range pieces[2];
    size_t piece_count = 0;
    if (set->ranges[first].start < range.start)
        pieces[piece_count++] = (struct range){set->ranges[first].start, range.start};
    if (set->ranges[past - 1].end > range.end)
        pieces[piece_count++] = (struct range){range.end, set->ranges[past - 1].end};
    return ranges_splice(set, first, past, pieces, piece_count);
}

#endif
