// The `protect` mechanism's record of one address space.
#include "pager/engine/port/openness.h"

#include <sys/mman.h>

#include "pager/os/bounds.h"

// An entry is a presence, and above that the era in which the page was opened, plus one.
enum {
    PRESENCE_BITS = 2,
    PRESENCE_MASK = (1 << PRESENCE_BITS) - 1,
    EVICTED = PRESENCE_MASK, // A whole entry: the page is away, and was there before.
    USUAL = PROT_READ | PROT_WRITE
};

static uint32_t open_mark(const struct openness *openness)
{
    return (openness->era + 1) << PRESENCE_BITS;
}

// Pages with the same level have the same protection, unless the program's own differs.
static uint32_t level_at(const struct openness *openness, uint64_t address)
{
    const uint32_t entry = table_get(&openness->pages, address);
    return (entry & ~(uint32_t)PRESENCE_MASK) == open_mark(openness) ? entry & PRESENCE_MASK : 0;
}

static int64_t count_edges(const struct openness *openness, struct range range)
{
    int64_t edges = 0;
    uint32_t before = level_at(openness, range.start - PAGE_BYTES);
    for (uint64_t address = range.start; address <= range.end; address += PAGE_BYTES) {
        const uint32_t level = level_at(openness, address);
        edges += level != before;
        before = level;
    }
    return edges;
}

bool openness_copy(struct openness *to, const struct openness *from)
{
    bool copied = ranges_copy(&to->sealed, &from->sealed);
    to->era = from->era;
    to->edges = from->edges;
    for (size_t bit = 0; bit < LENGTH_OF(from->differing); bit++)
        copied &= ranges_copy(&to->differing[bit], &from->differing[bit]);
    for_each_entry(address, &from->pages, TABLE_EVERYTHING)
        copied &= table_set(&to->pages, address, table_get(&from->pages, address));
    return copied;
}

void openness_destroy(struct openness *openness)
{
    table_destroy(&openness->pages);
    ranges_destroy(&openness->sealed);
    for (size_t bit = 0; bit < LENGTH_OF(openness->differing); bit++)
        ranges_destroy(&openness->differing[bit]);
}

enum presence openness_get(const struct openness *openness, uint64_t address)
{
    const uint32_t entry = table_get(&openness->pages, address);
    return entry == EVICTED ? PAGE_AWAY : entry & PRESENCE_MASK;
}

bool openness_is_evicted(const struct openness *openness, uint64_t address)
{
    return table_get(&openness->pages, address) == EVICTED;
}

static bool set_entries(struct openness *openness, struct range range, uint32_t entry)
{
    bool done = true;
    openness->edges -= count_edges(openness, range);
    for (uint64_t address = range.start; address < range.end; address += PAGE_BYTES)
        done &= table_set(&openness->pages, address, entry);
    openness->edges += count_edges(openness, range);
    return done;
}

bool openness_set(struct openness *openness, struct range range, enum presence presence, bool open)
{
    return set_entries(openness, range, presence | (open ? open_mark(openness) : 0));
}

bool openness_evict(struct openness *openness, uint64_t address)
{
    return set_entries(openness, page_at(address), EVICTED);
}

bool openness_move(struct openness *openness, struct range range, uint64_t to)
{
    bool done = true;
    for_each_entry(address, &openness->pages, range) {
        if (to != 0)
            done &= set_entries(openness, page_at(to + address - range.start),
                                table_get(&openness->pages, address) & PRESENCE_MASK);
        set_entries(openness, page_at(address), 0);
    }
    return done;
}

void openness_close_all(struct openness *openness)
{
    openness->era++;
    openness->edges = 0;
}

int openness_wanted(const struct openness *openness, struct range *range)
{
    int protection = USUAL;
    for (size_t bit = 0; bit < LENGTH_OF(openness->differing); bit++) {
        const struct range part = ranges_first_inside(&openness->differing[bit], *range);
        if (range_is_empty(part))
            continue;
        protection ^= part.start == range->start ? 1 << bit : 0;
        range->end = part.start == range->start ? part.end : part.start;
    }
    return protection;
}

bool openness_want(struct openness *openness, struct range range, int protection)
{
    bool done = true;
    for (size_t bit = 0; bit < LENGTH_OF(openness->differing); bit++)
        done &= ((protection ^ USUAL) & 1 << bit ? ranges_include : ranges_exclude)(
            &openness->differing[bit], range);
    return done;
}

int64_t openness_find_seal(const struct openness *openness, struct range range, int spared)
{
    ranges_for_each_inside(sealed, &openness->sealed, range)
        for (struct range part = sealed; !range_is_empty(part);
             part = (struct range){part.end, sealed.end})
            if (!(openness_wanted(openness, &part) & spared))
                return (int64_t)part.start;
    return -1;
}
