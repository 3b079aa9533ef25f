// Packs compressed pages into blocks, and packs them again when a block has too many holes.
//
// A block is a row of pieces, each behind a label that names its copy. A copy that does not fit in
// what is left of a block goes on, as a second piece, at the start of the block with the next
// number.
//
// The blocks that last long enough to leave the pool have scattered numbers, and each would need a
// write of its own. So their copies are packed once more on the way out, into a run of new blocks.
// Those of a stream form a run already.
#include <string.h>

#include "pager/os/bounds.h"
#include "pager/store/internal.h"

enum {
    // Moving what lives in such a block takes far less time than the faults that its holes cause.
    SPARSE_DEAD_BYTES = PAGE_BYTES / 4,
    // A moved copy leaves a hole in its other block as well. If so small a hole had that block
    // packed again too, one freed copy could set the whole pool moving.
    KNOCK_ON_DEAD_BYTES = PAGE_BYTES / 2,
    LEAST_BLOCKS_TO_BOARD = 1024, // With fewer left, they are needed for new copies.
    LEAST_RUN_BLOCKS = 32,
    LEAST_PIECE_BYTES = 32, // Keeps the number of copies in a block within its byte of holds.
};

struct __attribute__((packed)) label {
    uint32_t copy; // NO_COPY after a block's last piece.
    uint16_t bytes;
};

_Static_assert(sizeof(struct label) == LABEL_BYTES, "copy_end_block must agree with the packing");

static uint8_t *bytes_of(const struct store *store, uint32_t buffer)
{
    return buffers_bytes(store->cache.buffers, buffer);
}

size_t pool_footprint(size_t bytes)
{
    return MAX(LABEL_BYTES + bytes, LEAST_PIECE_BYTES);
}

// Appends as much as fits to an open block, and returns how much that was.
static size_t append(struct store *store, uint32_t buffer, uint32_t number, const uint8_t *packed,
                     size_t bytes)
{
    const struct cached *const entry = cache_entry(&store->cache, buffer);
    uint32_t *const open_bytes = &store->open_bytes[entry->shelf];
    uint8_t *const place = bytes_of(store, buffer) + *open_bytes;
    bytes = MIN(bytes, PAGE_BYTES - *open_bytes - LABEL_BYTES);
    memcpy(place, &(struct label){number, (uint16_t)bytes}, LABEL_BYTES);
    memcpy(place + LABEL_BYTES, packed, bytes);
    const size_t taken = MIN(pool_footprint(bytes), PAGE_BYTES - *open_bytes);
    memset(place + LABEL_BYTES + bytes, 0, taken - LABEL_BYTES - bytes);
    blocks_hold(&store->blocks, entry->block);
    *open_bytes += (uint32_t)taken;
    return bytes;
}

static void close_block(struct store *store, uint32_t buffer)
{
    const struct cached *const entry = cache_entry(&store->cache, buffer);
    const uint32_t taken = store->open_bytes[entry->shelf];
    // A buffer's old bytes may be those of a page that has been locked since.
    memset(bytes_of(store, buffer) + taken, 0, PAGE_BYTES - taken);
    cache_shelve(&store->cache, buffer, entry->shelf == SHELF_OPEN ? SHELF_POOL : SHELF_OUTGOING);
    store_release_block(store, entry->block);
}

// `shelf` is one of the two that have an open block.
static int place_on(struct store *store, enum shelf shelf, uint32_t number, const uint8_t *packed,
                    struct copy *copy)
{
    const struct cache *const cache = &store->cache;
    const uint32_t open = cache->shelves[shelf].oldest;
    const size_t left = open != NO_BUFFER ? PAGE_BYTES - store->open_bytes[shelf] : 0;
    const size_t room = EXCESS(left, LABEL_BYTES);
    uint32_t next = NO_BUFFER;
    const int result = copy->bytes > room ? store_new_block(store, shelf, &next) : 0;
    if (result < 0)
        return result;

    const bool starts_in_open =
        next == NO_BUFFER ||
        (room > 0 && cache_entry(cache, next)->block == cache_entry(cache, open)->block + 1);
    copy->block = cache_entry(cache, starts_in_open ? open : next)->block;
    copy->offset = (uint16_t)((starts_in_open ? store->open_bytes[shelf] : 0) + LABEL_BYTES);
    const size_t placed = starts_in_open ? append(store, open, number, packed, copy->bytes) : 0;
    if (next == NO_BUFFER)
        return 0;
    if (open != NO_BUFFER)
        close_block(store, open);
    store->open_bytes[shelf] = 0;
    append(store, next, number, packed + placed, copy->bytes - placed);
    return 0;
}

int pool_place(struct store *store, uint32_t number, const uint8_t *packed, struct copy *copy)
{
    return place_on(store, SHELF_OPEN, number, packed, copy);
}

// How much of a copy lies in its first block.
static size_t head_bytes(const struct copy *copy)
{
    return MIN(copy->bytes, (size_t)PAGE_BYTES - copy->offset);
}

const uint8_t *pool_gather(const struct store *store, const struct copy *copy,
                           uint8_t joined[CODEC_MOST_BYTES])
{
    const struct cache *const cache = &store->cache;
    const uint8_t *const start = bytes_of(store, cache_find(cache, copy->block)) + copy->offset;
    const size_t head = head_bytes(copy);
    if (head == copy->bytes)
        return start;
    memcpy(joined, start, head);
    memcpy(joined + head, bytes_of(store, cache_find(cache, copy->block + 1)) + LABEL_BYTES,
           copy->bytes - head);
    return joined;
}

// A block that has been written costs nothing to drop, so only the holes of the others matter.
static void leave_hole(struct store *store, uint32_t block, size_t bytes, size_t sparse_bytes)
{
    const uint32_t buffer = cache_find(&store->cache, block);
    struct cached *const entry = buffer != NO_BUFFER ? cache_entry(&store->cache, buffer) : NULL;
    if (entry && entry->dirty) {
        entry->dead_bytes = (entry->dead_bytes + LABEL_BYTES + bytes) & MOST_DEAD_BYTES;
        if (entry->shelf == SHELF_POOL && entry->dead_bytes >= sparse_bytes)
            cache_shelve(&store->cache, buffer, SHELF_SPARSE);
    }
    store_release_block(store, block);
}

static void vacate(struct store *store, const struct copy *copy, size_t sparse_bytes)
{
    leave_hole(store, copy->block, head_bytes(copy), sparse_bytes);
    if (head_bytes(copy) < copy->bytes)
        leave_hole(store, copy->block + 1, copy->bytes - head_bytes(copy), sparse_bytes);
}

void pool_release(struct store *store, const struct copy *copy)
{
    vacate(store, copy, SPARSE_DEAD_BYTES);
}

void pool_spend(struct store *store, uint32_t buffer, const struct copy *copy)
{
    struct cached *const entry = cache_entry(&store->cache, buffer);
    const size_t head = head_bytes(copy);
    const size_t piece = pool_footprint(entry->block == copy->block ? head : copy->bytes - head);
    entry->dead_bytes = (entry->dead_bytes + piece) & MOST_DEAD_BYTES;
    if (entry->dead_bytes >= PAGE_BYTES - LABEL_BYTES)
        cache_drop(&store->cache, buffer);
}

static bool move_copy(struct store *store, uint32_t number, enum shelf shelf, size_t sparse_bytes)
{
    const struct copy old = *store_copy(store, number);
    uint8_t joined[CODEC_MOST_BYTES];
    if (!store_holds_copy(store, &old) ||
        place_on(store, shelf, number, pool_gather(store, &old, joined),
                 store_copy(store, number)) < 0)
        return false;
    vacate(store, &old, sparse_bytes);
    return true;
}

bool pool_renew(struct store *store, uint32_t number)
{
    return move_copy(store, number, SHELF_OPEN, SPARSE_DEAD_BYTES);
}

// A label may name a copy that has been freed since, and its number may have gone to another.
static bool lies_in(const struct copy *copy, uint32_t block)
{
    return copy->references > 0 && copy->block <= block && block < copy_end_block(copy);
}

// Moves a block's copies to the open block on `shelf`, as far as it can.
static void repack(struct store *store, uint32_t buffer, enum shelf shelf)
{
    const uint32_t block = cache_entry(&store->cache, buffer)->block;
    // The other block of a copy that is boarding will be the next to go, holes or not.
    const size_t sparse_bytes = shelf == SHELF_OPEN ? KNOCK_ON_DEAD_BYTES : SIZE_MAX;
    blocks_hold(&store->blocks, block);
    struct label label;
    for (size_t at = 0; at + LABEL_BYTES < PAGE_BYTES; at += pool_footprint(label.bytes)) {
        memcpy(&label, bytes_of(store, buffer) + at, LABEL_BYTES);
        if (label.copy == NO_COPY || (lies_in(store_copy(store, label.copy), block) &&
                                      !move_copy(store, label.copy, shelf, sparse_bytes)))
            break;
    }
    store_release_block(store, block);
}

// Whether the blocks that will follow this one out of the pool have the next numbers, and no holes.
static bool heads_run(const struct cache *cache, uint32_t buffer)
{
    for (unsigned count = 1; count < LEAST_RUN_BLOCKS; count++) {
        const uint32_t block = cache_entry(cache, buffer)->block;
        buffer = cache_entry(cache, buffer)->newer;
        const struct cached *const next = cache_entry(cache, buffer);
        if (buffer == NO_BUFFER || next->block != block + 1 || !next->dirty || next->dead_bytes > 0)
            return false;
    }
    return true;
}

// A block that cannot be emptied is written as it is.
void pool_expel(struct store *store, uint32_t buffer)
{
    const bool in_run = heads_run(&store->cache, buffer);
    cache_shelve(&store->cache, buffer, SHELF_OUTGOING);
    if (!in_run && store_blocks_left(store) >= LEAST_BLOCKS_TO_BOARD)
        repack(store, buffer, SHELF_BOARDING);
}

// A block that cannot be emptied goes back into the pool.
void pool_compact(struct store *store, uint32_t spared_blocks)
{
    while (store->cache.shelves[SHELF_SPARSE].count > spared_blocks) {
        const uint32_t buffer = store->cache.shelves[SHELF_SPARSE].oldest;
        cache_shelve(&store->cache, buffer, SHELF_POOL);
        repack(store, buffer, SHELF_OPEN);
    }
}
