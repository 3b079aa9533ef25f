// Moves blocks between the cache and the swap file. Reads and writes have queues of their own, so
// a fault never waits behind a write.
#include <errno.h>
#include <stdlib.h>
#include <sys/epoll.h>

#include "pager/os/bounds.h"
#include "pager/os/clock.h"
#include "pager/store/internal.h"

enum {
    MOST_TRIES = 3, // A failure that comes this often in a row is not a passing one.
    WRITE_PAUSE_US = 20000,
    MOST_WRITES_IN_FLIGHT = 32,
    SMALL_READ_BLOCKS =
        2, // A read is timed only if it is a fault's, and has no stream ahead of it.
    SHALLOW_QUEUE = 4,
};

int store_watch(const struct store *store, int epoll_fd)
{
    struct epoll_event interest = {.events = EPOLLIN | EPOLLET};
    if (epoll_ctl(epoll_fd, EPOLL_CTL_ADD, store->reader->ready_fd, &interest) != 0 ||
        epoll_ctl(epoll_fd, EPOLL_CTL_ADD, store->cleaner->ready_fd, &interest) != 0)
        return -errno;
    return 0;
}

int store_request(struct store *store, uint32_t number)
{
    struct cache *const cache = &store->cache;
    const struct copy *const copy = store_copy(store, number);
    for (uint32_t block = copy->block; block <= copy_last_block(copy); block++) {
        uint32_t buffer = cache_find(cache, block);
        if (buffer == NO_BUFFER)
            buffer = cache_add(cache, block, SHELF_WANTED, false);
        if (buffer == NO_BUFFER)
            return -ENOMEM;
        const struct cached *const entry = cache_entry(cache, buffer);
        if (entry->failed_reads >= MOST_TRIES)
            return store->read_error;
        if (entry->shelf == SHELF_ARRIVED || entry->shelf == SHELF_POOL)
            cache_shelve(cache, buffer, entry->shelf); // It must outlast the wait for its partner.
    }
    return 0;
}

static bool is_on(const struct cache *cache, uint32_t block, enum shelf shelf)
{
    const uint32_t buffer = cache_find(cache, block);
    return buffer != NO_BUFFER && cache_entry(cache, buffer)->shelf == shelf;
}

// Starts one transfer of the oldest block on `from` together with its neighbours there.
static bool start_run(struct store *store, enum shelf from)
{
    struct cache *const cache = &store->cache;
    const struct cached *const oldest = cache_entry(cache, cache->shelves[from].oldest);
    const uint32_t most = oldest->failed_reads ? 1 : IO_MOST_BLOCKS; // One bad block spoils a run.
    uint32_t first = oldest->block;
    uint32_t count = 1;
    while (count < most && is_on(cache, first + count, from))
        count++;
    for (; count < most && first > 0 && is_on(cache, first - 1, from); first--)
        count++;

    struct io_request *const request =
        memory_allocate(sizeof *request + count * sizeof *request->parts);
    if (!request)
        return false;
    const bool write = from == SHELF_OUTGOING;
    *request = (struct io_request){
        .write = write, .first_block = first, .block_count = count, .started_us = clock_now_us()};
    for (uint32_t i = 0; i < count; i++) {
        const uint32_t buffer = cache_find(cache, first + i);
        request->parts[i] = (struct iovec){buffers_bytes(cache->buffers, buffer), PAGE_BYTES};
        cache_shelve(cache, buffer, write ? SHELF_WRITING : SHELF_READING);
        blocks_hold(&store->blocks, first + i);
    }
    struct io_queue *const queue = write ? store->cleaner : store->reader;
    ++*(write ? &store->writes_in_flight : &store->reads_in_flight);
    queue->start(queue, request);
    return true;
}

bool store_submit(struct store *store)
{
    bool allocated = true;
    while (allocated && store->cache.shelves[SHELF_WANTED].count > 0 &&
           store->reads_in_flight < IO_MOST_IN_FLIGHT)
        allocated = start_run(store, SHELF_WANTED);
    if (store->reader->flush)
        store->reader->flush(store->reader);
    return allocated;
}

static void note_failed_write(struct store *store, int error, uint64_t now_us)
{
    if (now_us >= store->write_pause_end_us && ++store->failed_writes >= MOST_TRIES)
        store->write_error = error;
    store->write_pause_end_us = now_us + WRITE_PAUSE_US;
}

static void finish_read(struct store *store, const struct io_request *request)
{
    store->reads_in_flight--;
    if (request->result < 0) {
        store->read_error = request->result;
    } else {
        store->stats->read_requests++;
        store->stats->pages_read += request->block_count;
    }
    if (request->block_count <= SMALL_READ_BLOCKS && store->reads_in_flight < SHALLOW_QUEUE)
        average_in(&store->read_us, (double)(clock_now_us() - request->started_us), 1.0 / 64);
    for (uint32_t i = 0; i < request->block_count; i++) {
        const uint32_t buffer = cache_find(&store->cache, request->first_block + i);
        struct cached *const entry = cache_entry(&store->cache, buffer);
        entry->failed_reads = request->result < 0 ? entry->failed_reads + 1 : 0;
        const bool again = request->result < 0 && entry->failed_reads < MOST_TRIES;
        cache_shelve(&store->cache, buffer, again ? SHELF_WANTED : SHELF_ARRIVED);
        store_release_block(store, entry->block);
    }
}

// Blocks that could not be written stay in memory, so nothing is lost.
static void finish_write(struct store *store, const struct io_request *request)
{
    const uint64_t now_us = clock_now_us();
    store->writes_in_flight--;
    if (request->result < 0) {
        note_failed_write(store, request->result, now_us);
    } else {
        if (now_us >= store->write_pause_end_us + WRITE_PAUSE_US) {
            store->failed_writes = 0;
            store->write_error = 0;
        }
        store->stats->write_requests++;
        store->stats->pages_written += request->block_count;
        average_in(&store->write_us, (double)(now_us - request->started_us) / request->block_count,
                   1.0 / 16);
    }
    for (uint32_t i = 0; i < request->block_count; i++) {
        const uint32_t buffer = cache_find(&store->cache, request->first_block + i);
        if (request->result < 0)
            cache_shelve(&store->cache, buffer, SHELF_OUTGOING);
        else
            cache_drop(&store->cache, buffer);
        store_release_block(store, request->first_block + i);
    }
}

bool store_poll(struct store *store)
{
    bool any = false;
    for (struct io_request *request; (request = store->reader->collect(store->reader));
         any = true) {
        finish_read(store, request);
        free(request);
    }
    for (struct io_request *request; (request = store->cleaner->collect(store->cleaner));
         any = true) {
        finish_write(store, request);
        free(request);
    }
    return any;
}

static void trim_shelf(struct cache *cache, enum shelf shelf, uint32_t most, uint32_t patience)
{
    for (uint32_t buffer; (buffer = cache->shelves[shelf].oldest) != NO_BUFFER;) {
        if (cache->shelves[shelf].count <= most &&
            cache->pool_hits - cache_entry(cache, buffer)->shelved_at <= patience)
            return;
        if (cache_entry(cache, buffer)->dirty)
            cache_shelve(cache, buffer, SHELF_OUTGOING);
        else
            cache_drop(cache, buffer);
    }
}

uint64_t store_trim(struct store *store, const struct store_budget *budget, uint64_t now_us)
{
    struct cache *const cache = &store->cache;
    trim_shelf(cache, SHELF_POOL, budget->pool, budget->pool_patience);
    trim_shelf(cache, SHELF_ARRIVED, budget->read_ahead, UINT32_MAX);
    const uint32_t *const outgoing = &cache->shelves[SHELF_OUTGOING].count;
    if (*outgoing < MAX(budget->write_batch, 1))
        return CLOCK_NEVER;
    if (now_us < store->write_pause_end_us)
        return store->write_pause_end_us;
    while (*outgoing > budget->write_batch / 2 && store->writes_in_flight < MOST_WRITES_IN_FLIGHT) {
        if (!start_run(store, SHELF_OUTGOING)) {
            note_failed_write(store, -ENOMEM, now_us);
            return store->write_pause_end_us;
        }
    }
    return CLOCK_NEVER;
}
