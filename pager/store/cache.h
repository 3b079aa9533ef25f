// The blocks that are in memory, found by number and listed by purpose.
#ifndef UPAGER_STORE_CACHE_H
#define UPAGER_STORE_CACHE_H

#include "pager/store/buffers.h"

enum shelf {
    SHELF_OPEN,     // Being packed with compressed pages, for the pool.
    SHELF_BOARDING, // The same, for the backing.
    SHELF_POOL,     // Compressed pages that are worth their memory.
    SHELF_SPARSE,   // In the pool, with so many holes that its copies are about to be moved.
    SHELF_OUTGOING, // Waiting to be written.
    SHELF_WRITING,
    SHELF_WANTED, // Waiting to be read. The buffer holds nothing yet.
    SHELF_READING,
    SHELF_ARRIVED, // Read and not yet used.
    SHELF_COUNT,
};

enum { MOST_DEAD_BYTES = (1 << 15) - 1 };

// A cached block goes by the number of its buffer.
struct cached {
    uint32_t block;
    uint32_t older;
    uint32_t newer;
    uint32_t same_bucket;
    uint32_t shelved_at; // On the count of pool hits.
    uint8_t shelf;
    uint8_t failed_reads;
    uint16_t dirty : 1;       // It has never been written.
    uint16_t dead_bytes : 15; // What its freed copies took; or if it was read, its used ones.
};

struct cache {
    struct buffers *buffers;
    struct arena entries;
    uint32_t *buckets;
    uint32_t bucket_count;
    uint32_t count;
    uint32_t pool_hits;
    struct {
        uint32_t oldest;
        uint32_t newest;
        uint32_t count;
    } shelves[SHELF_COUNT];
};

bool cache_init(struct cache *cache, struct buffers *buffers);
void cache_destroy(struct cache *cache);
size_t cache_table_bytes(const struct cache *cache);

// Both return a buffer, or NO_BUFFER.
uint32_t cache_find(const struct cache *cache, uint32_t block);
uint32_t cache_add(struct cache *cache, uint32_t block, enum shelf shelf, bool dirty);

// Makes it the newest on `shelf`.
void cache_shelve(struct cache *cache, uint32_t buffer, enum shelf shelf);
void cache_drop(struct cache *cache, uint32_t buffer);

static inline struct cached *cache_entry(const struct cache *cache, uint32_t buffer)
{
    return (struct cached *)cache->entries.base + buffer;
}

#endif
