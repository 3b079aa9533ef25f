// The pages that are out of memory, in the order in which they left.
//
// Entries are only appended; one whose page has returned is marked, and goes at the next rebuild.
#include "tools/report/ghosts.h"

#include <stdlib.h>

enum {
    LEAST_CAPACITY = 1 << 10,
    MOST_CAPACITY = 1 << 21, // 72 MiB, which follows 4 GiB of evicted pages without thinning.
    SLOTS_AN_ENTRY = 2,
};

struct ghost {
    uint64_t address;
    uint64_t limit_bytes;
    int32_t pid;
    bool out;
};

static void count_entry(struct ghosts *ghosts, uint32_t position, int change)
{
    for (uint32_t node = position + 1; node <= ghosts->capacity; node += node & -node)
        ghosts->tree[node - 1] += (uint32_t)change;
}

static uint32_t count_before(const struct ghosts *ghosts, uint32_t position)
{
    uint32_t count = 0;
    for (uint32_t node = position; node > 0; node &= node - 1)
        count += ghosts->tree[node - 1];
    return count;
}

// The page's slot in the index, or the empty one where it belongs.
static uint32_t *find_slot(const struct ghosts *ghosts, int32_t pid, uint64_t address)
{
    const uint32_t mask = ghosts->capacity * SLOTS_AN_ENTRY - 1;
    const uint64_t key = (address >> PAGE_SHIFT) ^ (uint64_t)pid << 40;
    for (uint32_t slot = (uint32_t)(key * UINT64_C(0xbf58476d1ce4e5b9) >> 42);; slot++) {
        uint32_t *const entry = &ghosts->index[slot & mask];
        if (!*entry ||
            (ghosts->list[*entry - 1].address == address && ghosts->list[*entry - 1].pid == pid))
            return entry;
    }
}

static void append(struct ghosts *ghosts, const struct ghost *ghost)
{
    ghosts->list[ghosts->length] = *ghost;
    count_entry(ghosts, ghosts->length, 1);
    ghosts->length++;
    *find_slot(ghosts, ghost->pid, ghost->address) = ghosts->length;
}

static bool rebuild(struct ghosts *ghosts, uint32_t capacity, unsigned thinning)
{
    struct ghosts fresh = {.thinning = thinning,
                           .capacity = capacity,
                           .list = calloc(capacity, sizeof *fresh.list),
                           .tree = calloc(capacity, sizeof *fresh.tree),
                           .index = calloc(capacity, SLOTS_AN_ENTRY * sizeof *fresh.index)};
    if (!fresh.list || !fresh.tree || !fresh.index) {
        ghosts_free(&fresh);
        return false;
    }
    for (uint32_t i = 0; i < ghosts->length; i++)
        if (ghosts->list[i].out && record_keeps_page(ghosts->list[i].address, thinning))
            append(&fresh, &ghosts->list[i]);
    ghosts_free(ghosts);
    *ghosts = fresh;
    return true;
}

bool ghosts_thin(struct ghosts *ghosts, unsigned thinning)
{
    return thinning <= ghosts->thinning ||
           rebuild(ghosts, ghosts->capacity ? ghosts->capacity : LEAST_CAPACITY, thinning);
}

static bool make_room(struct ghosts *ghosts)
{
    if (ghosts->capacity == 0)
        return rebuild(ghosts, LEAST_CAPACITY, ghosts->thinning);
    if (count_before(ghosts, ghosts->length) <= ghosts->capacity / 2)
        return rebuild(ghosts, ghosts->capacity, ghosts->thinning);
    if (ghosts->capacity < MOST_CAPACITY)
        return rebuild(ghosts, 2 * ghosts->capacity, ghosts->thinning);
    return ghosts->thinning < THINNING_MOST && ghosts_thin(ghosts, ghosts->thinning + 1);
}

bool ghosts_add(struct ghosts *ghosts, const struct event *eviction, uint64_t limit_bytes)
{
    struct refault earlier;
    ghosts_remove(ghosts, eviction, &earlier);
    while (ghosts->length == ghosts->capacity)
        if (!make_room(ghosts))
            return false;
    append(ghosts, &(struct ghost){eviction->address, limit_bytes, eviction->pid, true});
    return true;
}

bool ghosts_remove(struct ghosts *ghosts, const struct event *event, struct refault *refault)
{
    const uint32_t entry = ghosts->length ? *find_slot(ghosts, event->pid, event->address) : 0;
    if (!entry || !ghosts->list[entry - 1].out)
        return false;
    const uint32_t position = entry - 1;
    const uint64_t from_here =
        count_before(ghosts, ghosts->length) - count_before(ghosts, position);
    *refault = (struct refault){from_here << ghosts->thinning, ghosts->list[position].limit_bytes};
    ghosts->list[position].out = false;
    count_entry(ghosts, position, -1);
    return true;
}

uint64_t ghosts_count(const struct ghosts *ghosts)
{
    return (uint64_t)count_before(ghosts, ghosts->length) << ghosts->thinning;
}

void ghosts_free(struct ghosts *ghosts)
{
    // NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it misses that rebuild replaces the pointers.
    free(ghosts->list);
    free(ghosts->tree);
    free(ghosts->index);
}
