// The life of a block: it begins in memory, and is free when the last hold on it is dropped.
#include <errno.h>

#include "pager/os/bounds.h"
#include "pager/store/internal.h"

static void count_swap(struct store *store)
{
    struct upager_stats *const stats = store->stats;
    stats->swap_bytes = (uint64_t)store->blocks.used * PAGE_BYTES;
    stats->peak_swap_bytes = MAX(stats->peak_swap_bytes, stats->swap_bytes);
}

static uint32_t most_blocks(const struct store *store)
{
    return MIN(store->blocks.most, store->most_pooled);
}

uint32_t store_blocks_left(const struct store *store)
{
    return EXCESS(most_blocks(store), store->blocks.used);
}

int store_new_block(struct store *store, enum shelf shelf, uint32_t *buffer)
{
    const uint32_t block =
        blocks_allocate(&store->blocks, shelf == SHELF_BOARDING || shelf == SHELF_OUTGOING);
    if (block == NO_BLOCK)
        return store->blocks.end == store->blocks.most ? -ENOSPC : -ENOMEM;
    *buffer = cache_add(&store->cache, block, shelf, true);
    if (*buffer == NO_BUFFER) {
        blocks_release(&store->blocks, block);
        return -ENOMEM;
    }
    count_swap(store);
    return 0;
}

void store_release_block(struct store *store, uint32_t block)
{
    if (blocks_release(&store->blocks, block) > 0)
        return;
    count_swap(store);
    store->ran_out &= store->blocks.used >= most_blocks(store) / 2;
    if (store->backing && store->backing->type->discard)
        store->backing->type->discard(store->backing, block);
    const uint32_t buffer = cache_find(&store->cache, block);
    if (buffer != NO_BUFFER)
        cache_drop(&store->cache, buffer);
}
