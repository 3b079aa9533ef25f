// Hooks on the allocator. The program keeps its own; these only notice when it takes new memory.
#include <malloc.h>
#include <stdlib.h>
#include <unistd.h>

#include "runtime/shim/shim.h"

enum {
    // One allocation in this many bytes is looked at, and stands for all of them.
    SAMPLE_BYTES = 128 << 10,
    SMALL_HEAP_BYTES = 1 << 20,
    GLIBC_HEADER_BYTES = 16,
    GLIBC_MAPPED_BIT = 2, // In the size that comes before a block.
};

// glibc's names.
extern void *__curbrk;
extern void *__libc_realloc(void *memory, size_t bytes);

static __thread size_t unsampled_bytes __attribute__((tls_model("initial-exec")));

// glibc makes such a block by a call to mmap that no hook sees.
static bool may_be_own_mapping(const void *memory)
{
    return memory && ((uintptr_t)memory % PAGE_BYTES & ~(uintptr_t)GLIBC_HEADER_BYTES) == 0;
}

static bool is_own_mapping(const void *memory)
{
    return may_be_own_mapping(memory) && shim.anchor && NEXT(realloc) == __libc_realloc &&
           (((const size_t *)memory)[-1] & GLIBC_MAPPED_BIT);
}

static __attribute__((noinline)) void sample(const void *memory, size_t bytes)
{
    const size_t weight = unsampled_bytes;
    unsampled_bytes = 0;
    if (!memory || !shim_start_early())
        return;
    const struct range heap = {shim.first_break, (uintptr_t)__curbrk};
    if (!shim.anchor->agent && range_holds(heap, (uintptr_t)memory) &&
        heap.end - heap.start < SMALL_HEAP_BYTES)
        return;
    // The daemon may not yet have struck off a mapping that stood at the same address.
    const bool fresh = shim_is_paging() && is_own_mapping(memory);
    if (fresh || !shim_knows(range_of_pages((uintptr_t)memory, bytes)))
        shim_owe(weight);
}

static inline void *counted(void *memory, size_t bytes)
{
    unsampled_bytes += bytes;
    if (__builtin_expect(unsampled_bytes >= SAMPLE_BYTES, 0))
        sample(memory, bytes);
    return memory;
}

INTERPOSE void *malloc(size_t bytes)
{
    void *const memory = counted(NEXT(malloc)(bytes), bytes);
    if (__builtin_expect(shim.protections != NULL, 0) &&
        buffers_is_stdio(__builtin_return_address(0)))
        shim_exempt(memory, bytes);
    return memory;
}

INTERPOSE void *calloc(size_t count, size_t bytes)
{
    return counted(NEXT(calloc)(count, bytes), count * bytes);
}

INTERPOSE void *realloc(void *memory, size_t bytes)
{
    if (!is_own_mapping(memory))
        return counted(NEXT(realloc)(memory, bytes), bytes);
    // It may be remapped, which needs it to be one mapping of one protection.
    const size_t old_bytes = malloc_usable_size(memory);
    const int hold = shim_hold(memory, old_bytes);
    const struct turn turn = mappings_enter_alone(ASYNCHRONOUS_SIGNALS);
    void *const moved = NEXT(realloc)(memory, bytes);
    mappings_leave_alone(turn);
    shim_release(hold);
    // Only the growth is new, and the end is where it lies.
    if (moved && bytes > old_bytes)
        counted((char *)moved + old_bytes, bytes - old_bytes);
    return moved;
}

INTERPOSE void free(void *memory)
{
    if (!is_own_mapping(memory)) {
        NEXT(free)(memory);
        return;
    }
    mappings_enter();
    NEXT(free)(memory);
    mappings_leave();
}

INTERPOSE int posix_memalign(void **memory, size_t alignment, size_t bytes)
{
    const int problem = NEXT(posix_memalign)(memory, alignment, bytes);
    if (problem == 0)
        counted(*memory, bytes);
    return problem;
}

INTERPOSE void *aligned_alloc(size_t alignment, size_t bytes)
{
    return counted(NEXT(aligned_alloc)(alignment, bytes), bytes);
}

INTERPOSE void *memalign(size_t alignment, size_t bytes)
{
    return counted(NEXT(memalign)(alignment, bytes), bytes);
}

INTERPOSE void *valloc(size_t bytes)
{
    return counted(NEXT(valloc)(bytes), bytes);
}

INTERPOSE void *pvalloc(size_t bytes)
{
    return counted(NEXT(pvalloc)(bytes), bytes);
}

static void note_break(const void *before)
{
    if (shim.anchor && before && __curbrk > before)
        shim_owe((uintptr_t)__curbrk - (uintptr_t)before);
}

INTERPOSE void *sbrk(intptr_t increment)
{
    void *const before = NEXT(sbrk)(increment);
    note_break(before);
    return before;
}

INTERPOSE int brk(void *end)
{
    const void *const before = NEXT(sbrk)(0);
    const int result = NEXT(brk)(end);
    note_break(before);
    return result;
}
