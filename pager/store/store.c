// Makes, finds and frees copies of pages.
#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/random.h>

#include "pager/os/bounds.h"
#include "pager/os/problem.h"
#include "pager/os/size.h"
#include "pager/store/internal.h"

enum {
    FILE_SPREAD = 2, // Half of a swap file may be holes.
    // With no backing an unused number costs one byte, and blocks pack tightly only in runs.
    MEMORY_SPREAD = 16,
    YOUNG_PART = 3, // Of the time that the oldest block has been in the pool.
};

// The pager's processes, and the frames that a job keeps however large the pool grows.
#define OVERHEAD_BYTES (12 * MIB)

int store_create(const struct store_config *config, struct buffers *buffers,
                 struct upager_stats *stats, struct store **created)
{
    struct backing *const backing = config->backing;
    struct store *const store = memory_allocate(sizeof *store);
    if (!store) {
        if (backing)
            backing->type->destroy(backing);
        return -ENOMEM;
    }
    const uint64_t most_bytes = backing ? backing->most_bytes : buffers->pages.reserved_bytes;
    const uint64_t blocks = MIN(most_bytes / PAGE_BYTES, STORE_MOST_COPIES);
    const uint64_t copies = MIN(blocks * (PAGE_BYTES / pool_footprint(0)) + 1, STORE_MOST_COPIES);
    *store = (struct store){
        .stats = stats,
        .compression = config->compression,
        .codec = codec_create(config->compression),
        .copy_end = NO_COPY + 1,
        .packed_bytes = PAGE_BYTES / 2.0,
        .most_pooled = UINT32_MAX,
        .backing = backing,
        .read_us = backing ? backing->read_us : 0,
        .write_us = backing ? backing->write_us : 0,
    };
    // Where address space is rationed, a smaller table still serves a smaller job.
    for (uint64_t most = copies; most > 0 && !store->copies.base; most /= 8)
        arena_reserve(&store->copies, most * sizeof(struct copy));
    const bool made =
        store->codec && store->copies.base &&
        getrandom(&store->seed, sizeof store->seed, 0) == sizeof store->seed &&
        blocks_init(&store->blocks, (uint32_t)blocks, backing ? FILE_SPREAD : MEMORY_SPREAD) &&
        cache_init(&store->cache, buffers);
    if (!made) {
        store_destroy(store);
        return -ENOMEM;
    }
    *created = store;
    return 0;
}

void store_destroy(struct store *store)
{
    if (!store)
        return;
    if (store->backing)
        store->backing->type->destroy(store->backing);
    packer_destroy(store->packer);
    cache_destroy(&store->cache);
    blocks_destroy(&store->blocks);
    arena_destroy(&store->copies);
    codec_destroy(store->codec);
    free(store);
}

bool store_matches(const struct store *store, uint32_t number, const uint8_t *page)
{
    if (number == NO_COPY)
        return false;
    const struct copy *const copy = store_copy(store, number);
    if (!copy_is_placed(copy))
        return memcmp(packer_parcel(store->packer, copy->block)->page, page, PAGE_BYTES) == 0;
    return digests_match(copy->digest, digest_of(page, store->seed));
}

int store_put(struct store *store, const uint8_t *page, uint32_t *number)
{
    const bool reusing = store->first_vacant_copy != NO_COPY;
    if (!reusing &&
        !arena_extend(&store->copies, ((size_t)store->copy_end + 1) * sizeof(struct copy)))
        return -ENOMEM;
    const uint32_t chosen = reusing ? store->first_vacant_copy : store->copy_end;
    struct copy *const copy = store_copy(store, chosen);
    const struct copy vacant = *copy;
    *copy = (struct copy){.references = 1};
    const int result = placing_begin(store, chosen, page);
    store->ran_out |= result == -ENOSPC;
    if (result < 0) {
        *copy = vacant;
        return result;
    }

    *number = chosen;
    store->copy_end += !reusing;
    if (reusing)
        store->first_vacant_copy = vacant.block;
    store->stats->pages_stored++;
    store->stats->stored_bytes += PAGE_BYTES;
    return 0;
}

bool store_has_run_out(const struct store *store)
{
    return store->ran_out;
}

bool store_is_scarce(const struct store *store)
{
    return store->ran_out || !store->backing;
}

// Whether a placed copy is in the pool, and has never been written.
static bool is_only_pooled(const struct store *store, const struct copy *copy)
{
    const uint32_t buffer = cache_find(&store->cache, copy->block);
    const struct cached *const entry = buffer ? cache_entry(&store->cache, buffer) : NULL;
    return entry && entry->dirty && entry->shelf <= SHELF_SPARSE;
}

// A copy that exists only in the pool would take memory for a page that is in memory already. One
// that has been written costs nothing to keep, and saves a write if the page stays clean, but then
// the page never gets into the pool.
bool store_is_worth_keeping(const struct store *store, uint32_t number)
{
    if (store_is_scarce(store))
        return false;
    const struct copy *const copy = store_copy(store, number);
    if (copy->references > 1 || copy->bytes == PAGE_BYTES)
        return true;
    return !store->pool_gathers && copy_is_placed(copy) && !is_only_pooled(store, copy);
}

// Moving a copy leaves a hole, so one that is far from leaving the pool stays where it is.
static bool is_young(const struct store *store, const struct copy *copy)
{
    const struct cache *const cache = &store->cache;
    const uint32_t oldest = cache->shelves[SHELF_POOL].oldest;
    const struct cached *const entry = cache_entry(cache, cache_find(cache, copy->block));
    return entry->shelf == SHELF_OPEN ||
           (entry->shelf != SHELF_BOARDING && oldest != NO_BUFFER &&
            cache->pool_hits - entry->shelved_at <=
                (cache->pool_hits - cache_entry(cache, oldest)->shelved_at) / YOUNG_PART);
}

bool store_keep_pooled(struct store *store, uint32_t number)
{
    const struct copy *const copy = store_copy(store, number);
    if (store->ran_out || !store_is_pooled(store, number))
        return false;
    if (!copy_is_placed(copy) ||
        (is_only_pooled(store, copy) && (!store->pool_gathers || is_young(store, copy))))
        return true;
    return store->pool_gathers && pool_renew(store, number);
}

void store_retain(struct store *store, uint32_t copy)
{
    if (copy != NO_COPY)
        store_copy(store, copy)->references++;
}

void store_release(struct store *store, uint32_t number)
{
    if (number == NO_COPY)
        return;
    struct copy *const copy = store_copy(store, number);
    assert(copy->references > 0);
    if (--copy->references > 0)
        return;
    if (!copy_is_placed(copy))
        packer_parcel(store->packer, copy->block)->label = NO_COPY;
    else if (copy->bytes == PAGE_BYTES)
        store_release_block(store, copy->block);
    else
        pool_release(store, copy);
    copy->block = store->first_vacant_copy;
    store->first_vacant_copy = number;
    store->stats->stored_bytes -= PAGE_BYTES;
}

uint32_t *store_stamp(const struct store *store, uint32_t copy)
{
    return &store_copy(store, copy)->stamp;
}

bool store_is_ready(const struct store *store, uint32_t copy)
{
    return store_holds_copy(store, store_copy(store, copy));
}

bool store_is_pooled(const struct store *store, uint32_t copy)
{
    return store_copy(store, copy)->bytes < PAGE_BYTES && store_is_ready(store, copy);
}

bool store_is_raw(const struct store *store, uint32_t copy)
{
    return copy != NO_COPY && store_copy(store, copy)->bytes == PAGE_BYTES;
}

bool store_get(struct store *store, uint32_t number, uint8_t *page)
{
    assert(store_is_ready(store, number));
    const struct copy *const copy = store_copy(store, number);
    if (!copy_is_placed(copy)) {
        memcpy(page, packer_parcel(store->packer, copy->block)->page, PAGE_BYTES);
        return true;
    }
    uint8_t joined[CODEC_MOST_BYTES];
    const uint8_t *const stored = pool_gather(store, copy, joined);
    if (copy->bytes == PAGE_BYTES)
        memcpy(page, stored, PAGE_BYTES);
    else if (!codec_unpack(store->codec, stored, copy->bytes, page))
        return false;
    return store_matches(store, number, page);
}

// While the pool gathers, a packed copy may be about to move there, and needs its block for that.
void store_used(struct store *store, uint32_t number, bool worth_keeping)
{
    const struct copy *const copy = store_copy(store, number);
    const bool packed = copy->bytes < PAGE_BYTES;
    store->cache.pool_hits += worth_keeping && packed;
    if (packed && store->pool_gathers)
        return;
    for (uint32_t block = copy->block; block < copy_end_block(copy); block++) {
        const uint32_t buffer = cache_find(&store->cache, block);
        const enum shelf shelf = buffer ? cache_entry(&store->cache, buffer)->shelf : SHELF_COUNT;
        if (worth_keeping && packed && (shelf == SHELF_ARRIVED || shelf == SHELF_POOL))
            cache_shelve(&store->cache, buffer, SHELF_POOL);
        else if (shelf == SHELF_ARRIVED)
            pool_spend(store, buffer, copy);
    }
}

// What the job has yet to allocate cannot be known, so the advice is for what it has so far. That
// is taken to shrink as the stored pages did, with a fifth to spare for holes and tables.
static void explain_full_pool(const struct store *store, uint64_t allocated_bytes, char *problem)
{
    const struct upager_stats *const stats = store->stats;
    const uint64_t pooled_bytes = (uint64_t)store->blocks.used * PAGE_BYTES;
    const double share =
        stats->stored_bytes > 0 ? MIN((double)pooled_bytes / (double)stats->stored_bytes, 1) : 1;
    allocated_bytes = MAX(allocated_bytes, stats->stored_bytes + stats->mapped_bytes);
    const uint64_t needed_bytes =
        stats->unpaged_bytes + OVERHEAD_BYTES + (uint64_t)(1.2 * share * (double)allocated_bytes);
    refuse(problem,
           "the job does not fit in memory alone: compressed, its pages keep %.0f%% of their size; "
           "--limit %luM would hold the %s that it has allocated so far, or give it a place to "
           "swap to with --swap-dir or --swap-url",
           100 * share, howmany(MAX(needed_bytes, stats->resident_bytes / 4 * 5), MIB),
           size_format(allocated_bytes).text);
}

void store_explain(const struct store *store, enum trouble_kind kind, uint64_t allocated_bytes,
                   char problem[WIRE_TEXT_BYTES])
{
    if (!store->backing) {
        if (kind == TROUBLE_FULL)
            explain_full_pool(store, allocated_bytes, problem);
        else
            refuse(problem, "a compressed page in the pager's memory does not match its checksum; "
                            "check this machine's memory");
        return;
    }
    const int errors[TROUBLE_CHANGED + 1] = {
        [TROUBLE_WRITE] = store->write_error, [TROUBLE_READ] = store->read_error};
    const struct trouble trouble = {kind, errors[kind], store->stats->swap_bytes};
    store->backing->type->explain(store->backing, &trouble, problem);
}

struct store_usage store_usage(const struct store *store)
{
    const struct cache *const cache = &store->cache;
    return (struct store_usage){
        .pages = cache->count,
        .leaving_pages = cache->shelves[SHELF_OUTGOING].count + cache->shelves[SHELF_WRITING].count,
        .pool_pages = cache->shelves[SHELF_POOL].count + cache->shelves[SHELF_SPARSE].count,
        .dock_pages = cache->buffers->dock.pages,
        .reads_in_flight = store->reads_in_flight,
        .rewards_polling = waiting_polls(&store->waiting),
        .write_error = store->write_error,
        .packing = PAGE_BYTES / store->packed_bytes,
        .packed_share = store->packed_share,
        .read_us = store->read_us,
        .write_us = store->write_us,
    };
}

size_t store_table_bytes(const struct store *store)
{
    const struct backing *const backing = store->backing;
    return store->copy_end * sizeof(struct copy) + store->blocks.end +
           (backing && backing->type->memory_bytes ? backing->type->memory_bytes(backing) : 0) +
           packer_memory_bytes(store->packer) + cache_table_bytes(&store->cache) +
           codec_memory_bytes(store->codec) * (store->packer ? 3 : 1);
}
