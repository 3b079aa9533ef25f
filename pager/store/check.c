// The store's invariants.
#include <stdlib.h>

#include "pager/store/internal.h"

static const char *check_shelves(const struct store *store, uint8_t *holds)
{
    const struct cache *const cache = &store->cache;
    uint32_t total = 0;
    for (unsigned shelf = 0; shelf < SHELF_COUNT; shelf++) {
        uint32_t count = 0;
        for (uint32_t buffer = cache->shelves[shelf].oldest; buffer != NO_BUFFER; count++) {
            const struct cached *const entry = cache_entry(cache, buffer);
            if (entry->shelf != shelf || cache_find(cache, entry->block) != buffer)
                return "a cached block is filed wrongly";
            if (blocks_holds(&store->blocks, entry->block) == 0)
                return "a free block is cached";
            const bool open = shelf == SHELF_OPEN || shelf == SHELF_BOARDING;
            if (!entry->dirty && (open || shelf == SHELF_SPARSE))
                return "a block that has been written is being packed";
            if (open || shelf == SHELF_WRITING || shelf == SHELF_READING)
                holds[entry->block]++;
            buffer = entry->newer;
        }
        if (count != cache->shelves[shelf].count)
            return "a shelf's count is wrong";
        total += count;
    }
    return total == cache->count ? NULL : "the cache's count is wrong";
}

static const char *check_holds(const struct store *store, uint8_t *holds, uint64_t references)
{
    for (uint32_t number = NO_COPY + 1; number < store->copy_end; number++) {
        const struct copy *const copy = store_copy(store, number);
        references -= copy->references;
        if (copy->references > 0 && !copy_is_placed(copy) &&
            packer_parcel(store->packer, copy->block)->label != number)
            return "a copy is in no block and no parcel";
        for (uint32_t block = copy->block; copy->references && block < copy_end_block(copy);)
            holds[block++]++;
    }
    if (references != 0)
        return "the references to copies do not add up";
    uint32_t used = 0;
    for (uint32_t block = 0; block < store->blocks.end; block++) {
        if (holds[block] != blocks_holds(&store->blocks, block))
            return "the holds on a block do not add up";
        used += holds[block] > 0;
    }
    return used == store->blocks.used ? NULL : "the count of used blocks is wrong";
}

const char *store_check(const struct store *store, uint64_t references)
{
    uint8_t *const holds = calloc((size_t)store->blocks.end + 1, 1);
    if (!holds)
        return NULL;
    const char *problem = check_shelves(store, holds);
    if (!problem)
        problem = check_holds(store, holds, references);
    free(holds);
    return problem;
}
