// The blocks that are in memory, found by number and listed by purpose.
#include "pager/store/cache.h"

#include <stdlib.h>

enum { FIRST_BUCKETS = 1024, BUCKETS_A_BLOCK = 2 };

// Neighbouring blocks fall in neighbouring buckets, which keeps a scan in few cache lines.
static uint32_t *bucket_of(const struct cache *cache, uint32_t block)
{
    return &cache->buckets[(block + (block >> 8) * 0x9e3779b1U) & (cache->bucket_count - 1)];
}

static void hash_in(struct cache *cache, uint32_t buffer)
{
    struct cached *const entry = cache_entry(cache, buffer);
    uint32_t *const bucket = bucket_of(cache, entry->block);
    entry->same_bucket = *bucket;
    *bucket = buffer;
}

static bool rehash(struct cache *cache, uint32_t bucket_count)
{
    uint32_t *const buckets = memory_allocate(bucket_count * sizeof *buckets);
    if (!buckets)
        return false;
    free(cache->buckets);
    cache->buckets = buckets;
    cache->bucket_count = bucket_count;
    for (unsigned shelf = 0; shelf < SHELF_COUNT; shelf++)
        for (uint32_t buffer = cache->shelves[shelf].oldest; buffer != NO_BUFFER;
             buffer = cache_entry(cache, buffer)->newer)
            hash_in(cache, buffer);
    return true;
}

bool cache_init(struct cache *cache, struct buffers *buffers)
{
    *cache = (struct cache){.buffers = buffers};
    const size_t most = buffers->pages.reserved_bytes / PAGE_BYTES;
    return arena_reserve(&cache->entries, most * sizeof(struct cached)) &&
           rehash(cache, FIRST_BUCKETS);
}

void cache_destroy(struct cache *cache)
{
    arena_destroy(&cache->entries);
    free(cache->buckets);
}

size_t cache_table_bytes(const struct cache *cache)
{
    return cache->buffers->end * (sizeof(struct cached) + sizeof(uint32_t)) +
           cache->bucket_count * sizeof *cache->buckets;
}

uint32_t cache_find(const struct cache *cache, uint32_t block)
{
    uint32_t buffer = *bucket_of(cache, block);
    while (buffer != NO_BUFFER && cache_entry(cache, buffer)->block != block)
        buffer = cache_entry(cache, buffer)->same_bucket;
    return buffer;
}

static void put_on_shelf(struct cache *cache, uint32_t buffer, enum shelf shelf)
{
    struct cached *const entry = cache_entry(cache, buffer);
    entry->shelf = (uint8_t)shelf;
    entry->shelved_at = cache->pool_hits;
    entry->older = cache->shelves[shelf].newest;
    entry->newer = NO_BUFFER;
    *(entry->older ? &cache_entry(cache, entry->older)->newer : &cache->shelves[shelf].oldest) =
        buffer;
    cache->shelves[shelf].newest = buffer;
    cache->shelves[shelf].count++;
}

static void take_off_shelf(struct cache *cache, uint32_t buffer)
{
    const struct cached *const entry = cache_entry(cache, buffer);
    const enum shelf shelf = entry->shelf;
    *(entry->older ? &cache_entry(cache, entry->older)->newer : &cache->shelves[shelf].oldest) =
        entry->newer;
    *(entry->newer ? &cache_entry(cache, entry->newer)->older : &cache->shelves[shelf].newest) =
        entry->older;
    cache->shelves[shelf].count--;
}

uint32_t cache_add(struct cache *cache, uint32_t block, enum shelf shelf, bool dirty)
{
    if (BUCKETS_A_BLOCK * cache->count == cache->bucket_count)
        rehash(cache, 2 * cache->bucket_count); // Failing only makes the chains longer.
    const uint32_t buffer =
        buffers_take(cache->buffers, shelf == SHELF_WANTED || shelf == SHELF_OUTGOING);
    if (buffer == NO_BUFFER)
        return NO_BUFFER;
    if (!arena_extend(&cache->entries, ((size_t)buffer + 1) * sizeof(struct cached))) {
        buffers_give(cache->buffers, buffer);
        return NO_BUFFER;
    }
    *cache_entry(cache, buffer) = (struct cached){.block = block, .dirty = dirty};
    hash_in(cache, buffer);
    put_on_shelf(cache, buffer, shelf);
    cache->count++;
    return buffer;
}

void cache_shelve(struct cache *cache, uint32_t buffer, enum shelf shelf)
{
    take_off_shelf(cache, buffer);
    put_on_shelf(cache, buffer, shelf);
}

void cache_drop(struct cache *cache, uint32_t buffer)
{
    const struct cached *const entry = cache_entry(cache, buffer);
    uint32_t *link = bucket_of(cache, entry->block);
    while (*link != buffer)
        link = &cache_entry(cache, *link)->same_bucket;
    *link = entry->same_bucket;
    take_off_shelf(cache, buffer);
    cache->count--;
    buffers_give(cache->buffers, buffer);
}
