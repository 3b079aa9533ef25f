// Which 4 KiB blocks of the backing are in use.
//
// Writes are fast only in long runs, so blocks are handed out from clusters that are wholly free.
#include "pager/store/blocks.h"

#include <assert.h>

#include "pager/os/bounds.h"

enum { CLUSTER_BLOCKS = 64, SLACK_BLOCKS = 4096 };

static uint8_t *holds(const struct blocks *blocks)
{
    return blocks->holds.base;
}

static uint8_t *usage(const struct blocks *blocks)
{
    return blocks->cluster_usage.base;
}

bool blocks_init(struct blocks *blocks, uint32_t most, uint32_t spread)
{
    *blocks = (struct blocks){.most = most, .spread = spread};
    return arena_reserve(&blocks->holds, (size_t)most + 1) &&
           arena_reserve(&blocks->cluster_usage, most / CLUSTER_BLOCKS + 1);
}

void blocks_destroy(struct blocks *blocks)
{
    arena_destroy(&blocks->holds);
    arena_destroy(&blocks->cluster_usage);
}

// The first zero at or after `start`, going round. There must be one.
static uint32_t next_zero(const uint8_t *bytes, uint32_t count, uint32_t start)
{
    const uint8_t *const ahead = start < count ? memchr(bytes + start, 0, count - start) : NULL;
    return (uint32_t)((ahead ? ahead : (const uint8_t *)memchr(bytes, 0, count)) - bytes);
}

static bool add_cluster(struct blocks *blocks)
{
    const uint32_t end = blocks->end + MIN(CLUSTER_BLOCKS, blocks->most - blocks->end);
    if (end == blocks->end || !arena_extend(&blocks->holds, end) ||
        !arena_extend(&blocks->cluster_usage, howmany(end, CLUSTER_BLOCKS)))
        return false;
    blocks->end = end;
    blocks->empty_clusters++;
    return true;
}

static uint32_t choose(struct blocks *blocks, uint32_t cursor)
{
    if (cursor % CLUSTER_BLOCKS != 0 && cursor < blocks->end && holds(blocks)[cursor] == 0)
        return cursor;
    const bool may_grow = blocks->end < blocks->spread * (uint64_t)blocks->used + SLACK_BLOCKS;
    if (blocks->empty_clusters > 0 || (may_grow && add_cluster(blocks)))
        return CLUSTER_BLOCKS * next_zero(usage(blocks), howmany(blocks->end, CLUSTER_BLOCKS),
                                          howmany(cursor, CLUSTER_BLOCKS));
    return blocks->used < blocks->end ? next_zero(holds(blocks), blocks->end, cursor) : NO_BLOCK;
}

uint32_t blocks_allocate(struct blocks *blocks, bool leaving)
{
    const uint32_t block = choose(blocks, blocks->cursors[leaving]);
    if (block == NO_BLOCK)
        return NO_BLOCK;
    if (usage(blocks)[block / CLUSTER_BLOCKS]++ == 0)
        blocks->empty_clusters--;
    holds(blocks)[block] = 1;
    blocks->used++;
    blocks->cursors[leaving] = block + 1;
    return block;
}

void blocks_hold(struct blocks *blocks, uint32_t block)
{
    assert(holds(blocks)[block] > 0 && holds(blocks)[block] < UINT8_MAX);
    holds(blocks)[block]++;
}

unsigned blocks_release(struct blocks *blocks, uint32_t block)
{
    assert(holds(blocks)[block] > 0);
    if (--holds(blocks)[block] > 0)
        return holds(blocks)[block];
    blocks->used--;
    if (--usage(blocks)[block / CLUSTER_BLOCKS] == 0)
        blocks->empty_clusters++;
    return 0;
}

unsigned blocks_holds(const struct blocks *blocks, uint32_t block)
{
    return block < blocks->end ? holds(blocks)[block] : 0;
}
