// The daemon's own memory: heap blocks, arrays that never move, and queues.
#include "pager/os/memory.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <sys/uio.h>

#include "kernel.h"
#include "pager/os/bounds.h"
#include "pager/os/inject.h"

enum { ARENA_STEP_BYTES = 1 << 20, FIRST_CAPACITY = 16, IDLE_QUEUE_CAPACITY = 4096 };
enum { MOST_RUNS = 256 };

void *memory_allocate(size_t bytes)
{
    return inject_failure() ? NULL : calloc(1, bytes);
}

bool arena_reserve(struct arena *arena, size_t bytes)
{
    bytes = howmany(bytes, ARENA_STEP_BYTES) * ARENA_STEP_BYTES;
    void *const base = inject_failure() ? MAP_FAILED
                                        : mmap(NULL, bytes, PROT_NONE,
                                               MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (base == MAP_FAILED)
        return false;
    madvise(base, bytes, MADV_NOHUGEPAGE); // The budget counts 4 KiB pages.
    *arena = (struct arena){base, bytes, 0};
    return true;
}

bool arena_extend(struct arena *arena, size_t bytes)
{
    if (bytes <= arena->usable_bytes)
        return true;
    bytes = howmany(bytes, ARENA_STEP_BYTES) * ARENA_STEP_BYTES;
    if (bytes > arena->reserved_bytes || inject_failure() ||
        mprotect(arena->base, bytes, PROT_READ | PROT_WRITE) != 0)
        return false;
    arena->usable_bytes = bytes;
    return true;
}

// Each call interrupts the processors that run the daemon's other threads. Linux 6.15 and later
// take many runs in one.
static void discard_runs(const struct iovec *runs, size_t count)
{
    size_t bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += runs[i].iov_len;
    if (kernel_call(SYS_process_madvise, PIDFD_OF_SELF, runs, count, MADV_DONTNEED) == (long)bytes)
        return;
    for (size_t i = 0; i < count; i++)
        madvise(runs[i].iov_base, runs[i].iov_len, MADV_DONTNEED);
}

void arena_discard(const struct arena *arena, const uint32_t *pages, size_t count)
{
    for (size_t i = 0; i < count;) {
        struct iovec runs[MOST_RUNS];
        size_t run_count = 0;
        for (; i < count && run_count < MOST_RUNS; i++) {
            if (run_count == 0 || pages[i] != pages[i - 1] + 1)
                runs[run_count++] =
                    (struct iovec){(char *)arena->base + (size_t)pages[i] * PAGE_BYTES, 0};
            runs[run_count - 1].iov_len += PAGE_BYTES;
        }
        discard_runs(runs, run_count);
    }
}

void arena_destroy(struct arena *arena)
{
    if (arena->base)
        munmap(arena->base, arena->reserved_bytes);
    *arena = (struct arena){0};
}

static bool fifo_grow(struct fifo *queue)
{
    const size_t capacity = MAX(2 * queue->capacity, FIRST_CAPACITY);
    uint64_t *const items = memory_allocate(capacity * sizeof *items);
    if (!items)
        return false;
    for (size_t i = 0; i < queue->count; i++)
        items[i] = queue->items[(queue->head + i) & (queue->capacity - 1)];
    free(queue->items);
    *queue = (struct fifo){items, 0, queue->count, capacity};
    return true;
}

bool fifo_push(struct fifo *queue, uint64_t item)
{
    if (queue->count == queue->capacity && !fifo_grow(queue))
        return false;
    queue->items[(queue->head + queue->count++) & (queue->capacity - 1)] = item;
    return true;
}

uint64_t fifo_pop(struct fifo *queue)
{
    const uint64_t item = fifo_peek(queue);
    queue->head = (queue->head + 1) & (queue->capacity - 1);
    if (--queue->count == 0 && queue->capacity > IDLE_QUEUE_CAPACITY)
        fifo_destroy(queue);
    return item;
}

void fifo_destroy(struct fifo *queue)
{
    free(queue->items);
    *queue = (struct fifo){0};
}

static bool ranges_reserve(struct range_set *set, size_t count)
{
    if (count <= set->capacity)
        return true;
    const size_t capacity = MAX(2 * count, FIRST_CAPACITY);
    struct range *const ranges =
        inject_failure() ? NULL : reallocarray(set->ranges, capacity, sizeof *ranges);
    if (!ranges)
        return false;
    set->ranges = ranges;
    set->capacity = capacity;
    return true;
}

bool ranges_include(struct range_set *set, struct range range)
{
    return ranges_reserve(set, set->count + 1) && ranges_add(set, range);
}

bool ranges_exclude(struct range_set *set, struct range range)
{
    return set->count == 0 || (ranges_reserve(set, set->count + 1) && ranges_remove(set, range));
}

bool ranges_copy(struct range_set *to, const struct range_set *from)
{
    if (!ranges_reserve(to, from->count))
        return false;
    to->count = from->count;
    if (from->count > 0)
        memcpy(to->ranges, from->ranges, from->count * sizeof *from->ranges);
    return true;
}

void ranges_destroy(struct range_set *set)
{
    free(set->ranges);
    *set = (struct range_set){0};
}

int compare_uint32(const void *a, const void *b)
{
    const uint32_t left = *(const uint32_t *)a;
    const uint32_t right = *(const uint32_t *)b;
    return (left > right) - (left < right);
}

int compare_uint64(const void *a, const void *b)
{
    const uint64_t left = *(const uint64_t *)a;
    const uint64_t right = *(const uint64_t *)b;
    return (left > right) - (left < right);
}

// Those of a stream are in order already.
void sort_addresses(uint64_t *addresses, size_t count)
{
    for (size_t i = 1; i < count; i++) {
        if (addresses[i] < addresses[i - 1]) {
            qsort(addresses, count, sizeof *addresses, compare_uint64);
            return;
        }
    }
}
