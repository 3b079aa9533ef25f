// Hooks on the allocator. The program keeps its own; these only notice when it takes new memory.
#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <unistd.h>

#include "runtime/shim/calls.h"
#include "runtime/shim/shim.h"

enum {
    // One allocation in this many bytes is looked at, and stands for all of them.
    SAMPLE_BYTES = 128 << 10,
    GLIBC_HEADER_BYTES = 16,
    GLIBC_MAPPED_BIT = 2, // In the size that comes before a block.
    LEAST_TRIMS = 4,
    MOST_TAUGHT_BYTES = 16 << 20,
};

extern void *__curbrk; // glibc's name for the program break.

// The break as an allocation last saw it.
static _Atomic uintptr_t seen_break UNPAGED;
// The largest trim that glibc has been taught to do without, and how many larger ones came since.
static _Atomic size_t taught_bytes UNPAGED;
static _Atomic unsigned trims UNPAGED;

static __thread size_t unsampled_bytes __attribute__((tls_model("initial-exec")));

// glibc makes such a block by a call to mmap that no hook sees.
static bool may_be_own_mapping(const void *memory)
{
    return memory && ((uintptr_t)memory % PAGE_BYTES & ~(uintptr_t)GLIBC_HEADER_BYTES) == 0;
}

static bool is_own_mapping(const void *memory)
{
    return may_be_own_mapping(memory) && shim.anchor && NEXT_DEFINITION(realloc)->in_libc &&
           (((const size_t *)memory)[-1] & GLIBC_MAPPED_BIT);
}

static __attribute__((noinline)) void sample(const void *memory, size_t bytes)
{
    const size_t weight = unsampled_bytes;
    unsampled_bytes = 0;
    if (!shim_start_early())
        return;
    const struct range heap = {shim.first_break, (uintptr_t)__curbrk};
    if (!shim.anchor->agent && range_holds(heap, (uintptr_t)memory) &&
        heap.end - heap.start < shim_first_allowance_bytes())
        return;
    // The daemon may not yet have struck off a mapping that stood at the same address.
    const bool fresh = shim_is_paging() && is_own_mapping(memory);
    if (fresh || !shim_knows(range_of_pages((uintptr_t)memory, bytes)))
        shim_owe(weight);
}

static inline void *counted(void *memory, size_t bytes)
{
    unsampled_bytes += memory ? bytes : 0;
    if (__builtin_expect(unsampled_bytes >= SAMPLE_BYTES, 0))
        sample(memory, bytes);
    return memory;
}

// A heap that keeps shrinking and growing has to be struck off, adopted and filled each time. When
// glibc frees a block that had its own mapping, it learns to keep twice that much at the top of the
// heap. Unlike mallopt, this leaves the program's own settings in force.
static void discourage_trimming(size_t trimmed_bytes)
{
    if (trimmed_bytes > MOST_TAUGHT_BYTES || trimmed_bytes <= taught_bytes || !shim_is_paging() ||
        !NEXT_DEFINITION(malloc)->in_libc || ++trims < LEAST_TRIMS)
        return;
    taught_bytes = trimmed_bytes;
    trims = 0;
    const int program_errno = errno;
    free(NEXT(malloc)(trimmed_bytes));
    errno = program_errno;
    shim_settle(); // The block may have come from the heap, and have been trimmed in its turn.
    seen_break = (uintptr_t)__curbrk;
}

static __attribute__((noinline)) void follow_break(uintptr_t now)
{
    const uintptr_t before = seen_break;
    if (now < before)
        shim_settle();
    seen_break = now;
    if (now < before)
        discourage_trimming(before - now);
}

// glibc moves the break by calls that no hook sees. Once it has lowered it, any allocation may
// raise it again, which grows the heap in place.
static inline void check_break(void)
{
    const uintptr_t now = (uintptr_t)__curbrk;
    if (__builtin_expect(now != seen_break, 0))
        follow_break(now);
}

// The break is looked at afterwards too, so that a rise is seen before the fall that undoes it.
#define ALLOCATE(call, bytes)            \
    ({                                   \
        check_break();                   \
        void *const allocated_ = (call); \
        check_break();                   \
        counted(allocated_, bytes);      \
    })

INTERPOSE void *malloc(size_t bytes)
{
    return ALLOCATE(NEXT(malloc)(bytes), bytes);
}

INTERPOSE void *calloc(size_t count, size_t bytes)
{
    return ALLOCATE(NEXT(calloc)(count, bytes), count * bytes);
}

INTERPOSE void *realloc(void *memory, size_t bytes)
{
    if (!is_own_mapping(memory)) {
        if (may_be_own_mapping(memory)) // Another allocator may grow it in place.
            shim_settle();
        return ALLOCATE(NEXT(realloc)(memory, bytes), bytes);
    }
    // It may be remapped, which needs it to be one mapping of one protection.
    const size_t old_bytes = malloc_usable_size(memory);
    const int hold = shim_hold(memory, old_bytes);
    const struct turn turn = mappings_enter_remap();
    void *const moved = NEXT(realloc)(memory, bytes);
    mappings_leave_alone(turn);
    shim_release(hold);
    if (!moved)
        shim_settle();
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
    check_break();
    const int problem = NEXT(posix_memalign)(memory, alignment, bytes);
    check_break();
    if (problem == 0)
        counted(*memory, bytes);
    return problem;
}

INTERPOSE void *aligned_alloc(size_t alignment, size_t bytes)
{
    return ALLOCATE(NEXT(aligned_alloc)(alignment, bytes), bytes);
}

INTERPOSE void *memalign(size_t alignment, size_t bytes)
{
    return ALLOCATE(NEXT(memalign)(alignment, bytes), bytes);
}

INTERPOSE void *valloc(size_t bytes)
{
    return ALLOCATE(NEXT(valloc)(bytes), bytes);
}

INTERPOSE void *pvalloc(size_t bytes)
{
    return ALLOCATE(NEXT(pvalloc)(bytes), bytes);
}

// Returns the break as it is before a call that may raise it.
static uintptr_t begin_break(void)
{
    if (!shim.anchor)
        return UINTPTR_MAX;
    shim_settle();
    return (uintptr_t)kernel_call(SYS_brk, 0);
}

static void end_break(uintptr_t before)
{
    const uintptr_t after = shim.anchor ? (uintptr_t)kernel_call(SYS_brk, 0) : 0;
    if (after > before)
        shim_owe(after - before);
}

long allocation_break_call(const struct call *call)
{
    const uintptr_t before = begin_break();
    const long result = call_forward(call);
    end_break(before);
    return result;
}

INTERPOSE void *sbrk(intptr_t increment)
{
    const uintptr_t before = increment > 0 ? begin_break() : UINTPTR_MAX;
    void *const result = NEXT(sbrk)(increment);
    if (increment > 0)
        end_break(before);
    return result;
}

INTERPOSE int brk(void *end)
{
    const uintptr_t before = begin_break();
    const int result = NEXT(brk)(end);
    end_break(before);
    return result;
}
