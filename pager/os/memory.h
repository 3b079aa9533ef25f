// The daemon's own memory: heap blocks, arrays that never move, and queues.
#ifndef UPAGER_OS_MEMORY_H
#define UPAGER_OS_MEMORY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "ranges.h"

// Zeroed memory for free(), or NULL.
void *memory_allocate(size_t bytes);

// Address space for an array that grows in place, so that pointers into it stay good.
struct arena {
    void *base;
    size_t reserved_bytes;
    size_t usable_bytes;
};

bool arena_reserve(struct arena *arena, size_t bytes);
// Makes the first `bytes` usable. They read as zeros and take memory only once touched.
bool arena_extend(struct arena *arena, size_t bytes);
// Gives the memory of these pages of the arena back to the kernel. They are in ascending order.
void arena_discard(const struct arena *arena, const uint32_t *pages, size_t count);
void arena_destroy(struct arena *arena);

// First in, first out. All zeros is an empty queue.
struct fifo {
    uint64_t *items;
    size_t head;
    size_t count;
    size_t capacity;
};

bool fifo_push(struct fifo *queue, uint64_t item);
uint64_t fifo_pop(struct fifo *queue);
void fifo_destroy(struct fifo *queue);

static inline uint64_t fifo_peek(const struct fifo *queue)
{
    return queue->items[queue->head];
}

static inline uint64_t fifo_at(const struct fifo *queue, size_t index)
{
    return queue->items[(queue->head + index) & (queue->capacity - 1)];
}

// A range_set whose array grows on the heap. All zeros is an empty set.
bool ranges_include(struct range_set *set, struct range range);
bool ranges_exclude(struct range_set *set, struct range range);
bool ranges_copy(struct range_set *to, const struct range_set *from);
void ranges_destroy(struct range_set *set);

void sort_addresses(uint64_t *addresses, size_t count);

// For qsort.
int compare_uint32(const void *a, const void *b);
int compare_uint64(const void *a, const void *b);

#endif
