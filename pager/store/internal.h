// What the store's own files share.
#ifndef UPAGER_STORE_INTERNAL_H
#define UPAGER_STORE_INTERNAL_H

#include "pager/store/blocks.h"
#include "pager/store/cache.h"
#include "pager/store/packer.h"
#include "pager/store/store.h"
#include "pager/store/waiting.h"

enum { LABEL_BYTES = 6 }; // Before each piece of a packed page.

// A raw page fills one block. A packed one may run on into the block with the next number.
struct copy {
    struct digest digest; // Once it is placed.
    uint32_t block;       // Or its parcel's number; in a vacant record, the next vacant one.
    uint16_t offset;
    uint16_t bytes; // 0 while it is in a parcel.
    uint32_t references;
    uint32_t stamp;
};

// A block is held once by each copy in it, once while it is open, and once while it is in flight.
struct store {
    struct upager_stats *stats;
    uint64_t seed;
    struct blocks blocks;
    struct cache cache;

    struct arena copies;
    uint32_t copy_end;
    uint32_t first_vacant_copy;
    uint32_t open_bytes[SHELF_BOARDING + 1]; // How much of the open block on each shelf is taken.

    enum compression compression;
    struct codec *codec;
    unsigned failed_packs; // In a row.
    unsigned pages_to_skip;
    struct packer *_Atomic packer; // Or NULL.
    bool packer_tried;
    uint32_t parcels; // As in the last budget.

    bool ran_out;
    bool pool_gathers;
    uint32_t most_pooled; // With no backing: the blocks that the budget allows.

    struct backing *backing; // Or NULL.
    uint32_t reads_in_flight;
    uint32_t writes_in_flight;
    struct waiting waiting;
    int read_error;
    int write_error;
    unsigned failed_writes; // In a row.
    uint64_t write_pause_end_us;

    // Moving averages.
    double packed_bytes;
    double packed_share;
    double read_us;
    double write_us;
};

static inline struct copy *store_copy(const struct store *store, uint32_t copy)
{
    return (struct copy *)store->copies.base + copy;
}

static inline bool copy_is_placed(const struct copy *copy)
{
    return copy->bytes > 0;
}

// Its blocks run from `copy->block` up to this one. A copy in a parcel has none.
static inline uint32_t copy_end_block(const struct copy *copy)
{
    return copy->block + copy_is_placed(copy) + (copy->offset + copy->bytes > PAGE_BYTES);
}

static inline void average_in(double *average, double sample, double weight)
{
    *average += (sample - *average) * weight;
}

// Whether all of a copy's bytes are in memory.
static inline bool store_holds_copy(const struct store *store, const struct copy *copy)
{
    for (uint32_t block = copy->block; block < copy_end_block(copy); block++) {
        const uint32_t buffer = cache_find(&store->cache, block);
        const struct cached *const entry = buffer ? cache_entry(&store->cache, buffer) : NULL;
        if (!entry || entry->shelf == SHELF_WANTED || entry->shelf == SHELF_READING ||
            entry->failed_reads > 0)
            return false;
    }
    return true;
}

// holds.c
// Makes a dirty block with one hold. Returns 0, -ENOSPC or -ENOMEM.
int store_new_block(struct store *store, enum shelf shelf, uint32_t *buffer);
// Drops one hold. With the last, the block leaves the cache and the backing too.
void store_release_block(struct store *store, uint32_t block);

// placing.c
// Gives a new copy its bytes. Returns 0, -ENOSPC or -ENOMEM.
int placing_begin(struct store *store, uint32_t number, const uint8_t *page);
// Whether few pages have been shrinking lately, and none of the last few.
bool placing_is_raw(const struct store *store);
// Places the copies that the packer has finished; with no `parcels` or no room, all of them.
void placing_tend(struct store *store, uint32_t parcels);

// pool.c
// What a packed page of this length takes in a block.
size_t pool_footprint(size_t bytes);
// Stores `copy->bytes` packed bytes and sets the copy's place. On failure it changes nothing.
int pool_place(struct store *store, uint32_t number, const uint8_t *packed, struct copy *copy);
// The stored bytes of a copy that is in memory, in one piece: where they lie, or in `joined`.
const uint8_t *pool_gather(const struct store *store, const struct copy *copy,
                           uint8_t joined[CODEC_MOST_BYTES]);
void pool_release(struct store *store, const struct copy *copy);
// Notes that a copy's part of a block that was read has been used. With the last, the block goes.
void pool_spend(struct store *store, uint32_t buffer, const struct copy *copy);
// Moves a copy that is in memory to the newest block. On failure it changes nothing.
bool pool_renew(struct store *store, uint32_t number);
// Sends what is in a block of the pool, which has never been written, on its way to the backing.
void pool_expel(struct store *store, uint32_t buffer);
// Empties all but the newest few of the sparse blocks, which may yet empty by themselves.
void pool_compact(struct store *store, uint32_t spared_blocks);

#endif
