// Takes a new copy from a page to its place in a block, by way of the packer if there is one.
#include <errno.h>
#include <string.h>

#include "pager/os/bounds.h"
#include "pager/store/internal.h"

// Each failure in a row past the first few doubles how many pages go untried.
enum { FORGIVEN_FAILURES = 4, MOST_DOUBLINGS = 6 };

static void note_packing(struct store *store, size_t packed_bytes)
{
    store->failed_packs =
        packed_bytes > 0 ? 0 : MIN(store->failed_packs + 1, FORGIVEN_FAILURES + MOST_DOUBLINGS);
    store->pages_to_skip = store->failed_packs > FORGIVEN_FAILURES
                               ? 1U << (store->failed_packs - FORGIVEN_FAILURES)
                               : 0;
}

static int place_raw(struct store *store, const uint8_t *page, struct copy *copy)
{
    uint32_t buffer;
    const int result =
        store_new_block(store, store->backing ? SHELF_OUTGOING : SHELF_POOL, &buffer);
    if (result < 0)
        return result;
    memcpy(buffers_bytes(store->cache.buffers, buffer), page, PAGE_BYTES);
    copy->block = cache_entry(&store->cache, buffer)->block;
    return 0;
}

// On failure the copy stays as it was.
static int place(struct store *store, uint32_t number, const uint8_t *page, struct digest digest,
                 const uint8_t *packed, size_t packed_bytes)
{
    struct copy copy = *store_copy(store, number);
    copy.digest = digest;
    copy.bytes = packed_bytes > 0 ? (uint16_t)packed_bytes : PAGE_BYTES;
    const int result =
        packed_bytes > 0 ? pool_place(store, number, packed, &copy) : place_raw(store, page, &copy);
    if (result < 0)
        return result;
    *store_copy(store, number) = copy;
    average_in(&store->packed_share, packed_bytes > 0, 1.0 / 4096);
    if (packed_bytes > 0)
        average_in(&store->packed_bytes, (double)pool_footprint(packed_bytes), 1.0 / 4096);
    return 0;
}

static int pack_and_place(struct store *store, uint32_t number, const uint8_t *page)
{
    const struct digest digest = digest_of(page, store->seed);
    if (store->pages_to_skip > 0) {
        store->pages_to_skip--;
        return place(store, number, page, digest, NULL, 0);
    }
    uint8_t packed[CODEC_MOST_BYTES];
    const size_t packed_bytes = codec_pack(store->codec, page, packed);
    note_packing(store, packed_bytes);
    return place(store, number, page, digest, packed, packed_bytes);
}

// A parcel that cannot be placed keeps its page, and is tried again at the next call.
static void collect(struct store *store)
{
    for (const struct parcel *parcel; (parcel = packer_peek(store->packer));
         packer_pop(store->packer)) {
        if (parcel->label == NO_COPY)
            continue;
        if (place(store, parcel->label, parcel->page, parcel->digest, parcel->packed,
                  parcel->packed_bytes) < 0)
            return;
        note_packing(store, parcel->packed_bytes);
    }
}

static void take_all_back(struct store *store)
{
    struct packer *const packer = store->packer;
    for (uint32_t i = packer_first(packer); i != packer_end(packer); i++) {
        struct parcel *const parcel = packer_parcel(packer, i);
        if (parcel->label != NO_COPY && pack_and_place(store, parcel->label, parcel->page) == 0)
            parcel->label = NO_COPY;
    }
}

// Whether each parcel, and one more, is sure of a block.
static bool has_room(const struct store *store)
{
    const uint32_t waiting = packer_end(store->packer) - packer_first(store->packer);
    return store_blocks_left(store) > waiting + 1;
}

// A packer is made only for pages that have proved to shrink.
static void consider_packer(struct store *store)
{
    if (store->packer_tried || store->parcels == 0 || store->packed_share < 1.0 / 16)
        return;
    store->packer_tried = true;
    store->packer = packer_create(store->compression, store->seed, store->parcels);
}

bool store_is_packing(const struct store *store)
{
    return store->failed_packs <= FORGIVEN_FAILURES && store->packed_share > 0.5;
}

bool placing_is_raw(const struct store *store)
{
    return store->failed_packs > FORGIVEN_FAILURES && store->packed_share < 0.5;
}

static bool can_defer(struct store *store)
{
    consider_packer(store);
    if (!store->packer)
        return false;
    placing_tend(store, store->parcels);
    return store->parcels > 0 && store->failed_packs <= FORGIVEN_FAILURES && has_room(store) &&
           !packer_is_full(store->packer);
}

int placing_begin(struct store *store, uint32_t number, const uint8_t *page)
{
    if (can_defer(store)) {
        store_copy(store, number)->block = packer_push(store->packer, number, page);
        return 0;
    }
    if (store_blocks_left(store) == 0)
        pool_compact(store, 0);
    return store->blocks.used < store->most_pooled ? pack_and_place(store, number, page) : -ENOSPC;
}

void placing_tend(struct store *store, uint32_t parcels)
{
    store->parcels = parcels;
    if (!store->packer)
        return;
    collect(store);
    if (parcels == 0 || !has_room(store))
        take_all_back(store);
}

bool store_pack_one(struct store *store)
{
    return store->packer && packer_help(store->packer, store->codec);
}

bool store_help(void *store)
{
    struct packer *const packer = ((struct store *)store)->packer;
    return packer && packer_help_as_guest(packer);
}
