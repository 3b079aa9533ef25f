// Makes the calls that change mappings, and reports what each has really done.
#include "runtime/gate/mappings.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/shm.h>

#include "runtime/common/advice_vector.h"
#include "runtime/gate/access.h"
#include "runtime/gate/changes.h"
#include "runtime/gate/page_sizes.h"
#include "runtime/gate/remap.h"
#include "runtime/gate/seals.h"

enum { FOR_ATOMICS = 8, DROPPABLE = 8, COLLAPSE = 25, POPULATE_PIECE_BYTES = 256 << 10 };

static bool replaces(const struct gate_call *mmap_call)
{
    return (mmap_call->arguments[3] & (MAP_FIXED | MAP_FIXED_NOREPLACE)) == MAP_FIXED;
}

static long replace(const struct gate_call *call, struct range range)
{
    change_begin(gate.anchor, range);
    const long result = seals_forbid(range) ? -EPERM : call_make(call);
    changes_report_replaced(range, result);
    change_end(gate.anchor);
    return result;
}

static long map_over(const struct gate_call *call)
{
    const struct range range = changes_range(call);
    return replace(call,
                   (struct range){range.start, page_size_round(range.end, page_size_of_map(call))});
}

// It is not known beforehand where the mapping will lie.
static long map_growing(const struct gate_call *call)
{
    const struct range old = replaces(call) ? changes_range(call) : (struct range){0, 0};
    change_begin(gate.anchor, PROTECTIONS_EVERYTHING);
    const long result = seals_forbid(old) ? -EPERM : call_make(call);
    changes_report_replaced(old, result);
    changes_note_oddity();
    change_note(gate.anchor, PROTECTIONS_EVERYTHING);
    change_end(gate.anchor);
    return result;
}

static long attach_over(const struct gate_call *call)
{
    struct shmid_ds segment = {0};
    const long result = kernel_call(SYS_shmctl, call->arguments[0], IPC_STAT, &segment);
    const uint64_t start = (uint64_t)call->arguments[1] / PAGE_BYTES * PAGE_BYTES;
    if (result < 0)
        return result;
    const uint64_t bytes = page_size_round(segment.shm_segsz, page_size_of_segment(call));
    return replace(call, range_of_pages(start, bytes));
}

static uint64_t page_end(long address)
{
    return range_of_pages((uint64_t)address, 0).end;
}

// Under `protect`, what the break adds is open, and is adopted like any new mapping.
static long move_break(const struct gate_call *call)
{
    const uint64_t old_end = page_end(kernel_call(SYS_brk, 0));
    const uint64_t wanted = page_end(call->arguments[0]);
    change_begin(gate.anchor, wanted < old_end ? (struct range){wanted, old_end}
                                               : (struct range){old_end, wanted});
    const bool sealed = wanted < old_end && seals_forbid((struct range){wanted, old_end});
    const long result = sealed ? kernel_call(SYS_brk, 0) : call_make(call);
    if (!gate_protects() || page_end(result) < old_end)
        changes_report_resized(old_end, page_end(result));
    change_end(gate.anchor);
    return result;
}

// The kernel must not open what is adopted, since evicted pages would read as zeros.
static long protect_in_parts(const struct gate_call *call, struct range range)
{
    const long protection = call->arguments[2] & ~FOR_ATOMICS;
    long result = 0;
    while (result == 0 && !range_is_empty(range)) {
        bool adopted;
        const struct range part = changes_first_part(range, &adopted);
        if (!adopted || (call->number == SYS_pkey_mprotect && (int)call->arguments[3] != -1))
            result = kernel_call(call->number, part.start, part.end - part.start,
                                 adopted ? PROT_NONE : protection, call->arguments[3]);
        else
            result = changes_close_adopted(part);
        if (adopted && result == 0)
            result = change_report(gate.anchor, REPORT_PROTECT, part, protection);
        range.start = part.end;
    }
    return result;
}

static long protect(const struct gate_call *call)
{
    const struct range range = changes_range(call);
    if (range_is_empty(changes_first_adopted(range)))
        return call_make(call);
    return call->arguments[2] & ~(long)(PROT_READ | PROT_WRITE | PROT_EXEC | FOR_ATOMICS)
               ? -EINVAL
               : protect_in_parts(call, range);
}

// Makes an mprotect or madvise with `make`, as a change of the range that it names.
static long change(const struct gate_call *call, long (*make)(const struct gate_call *call))
{
    change_begin(gate.anchor, changes_range(call));
    const long result = seals_make_unsealed(call, make);
    change_end(gate.anchor);
    return result;
}

// Holes in the range do not stop the kernel, though it ends with ENOMEM.
static bool has_discarded(long result)
{
    return result == 0 || result == -ENOMEM;
}

// The kernel stops at the first mapping that refuses. Discarding twice does no harm, so the place
// is found by trying.
static struct range find_discarded(struct range range, long advice)
{
    uint64_t good = 0;
    uint64_t bad = (range.end - range.start) / PAGE_BYTES;
    while (bad - good > 1) {
        const uint64_t pages = good + (bad - good) / 2;
        *(has_discarded(kernel_call(SYS_madvise, range.start, pages * PAGE_BYTES, advice)) ? &good
                                                                                           : &bad) =
            pages;
    }
    return (struct range){range.start, range.start + good * PAGE_BYTES};
}

static long discard(const struct gate_call *original)
{
    struct gate_call call = *original;
    const struct range range = changes_range(&call);
    const struct range adopted = changes_first_adopted(range);
    // MADV_FREE would leave the pages in memory, and out of the daemon's books.
    if (call.arguments[2] == MADV_FREE && adopted.start == range.start && adopted.end == range.end)
        call.arguments[2] = MADV_DONTNEED;
    if (gate_protects()) // The next touch needs a frame, and so has to fault.
        changes_close_adopted(range);
    const long result = call_make(&call);
    if (!range_is_empty(adopted))
        change_report_adopted(
            gate.anchor, REPORT_DISCARD,
            has_discarded(result) ? range : find_discarded(range, call.arguments[2]), 0);
    return result;
}

static long populate(struct gate_thread *thread, struct range range, int advice)
{
    long result = 0;
    for (; result == 0 && !range_is_empty(range); range.start += POPULATE_PIECE_BYTES) {
        const uint64_t left = range.end - range.start;
        const uint64_t bytes = left < POPULATE_PIECE_BYTES ? left : POPULATE_PIECE_BYTES;
        thread->holder.count = 0;
        access_hold(thread, range.start, bytes,
                    advice == MADV_POPULATE_WRITE ? KERNEL_WRITES : KERNEL_READS);
        result = kernel_call(SYS_madvise, range.start, bytes, advice);
    }
    return result;
}

static bool is_discarding(long advice)
{
    return advice == MADV_DONTNEED || advice == MADV_DONTNEED_LOCKED || advice == MADV_FREE ||
           advice == MADV_GUARD_INSTALL;
}

// No fork may come between the advice and the news of it.
static long advise_on_forks(const struct gate_call *call)
{
    gate.fork_advised = true;
    return call_make(call);
}

static bool advise(struct gate_thread *thread, const struct gate_call *call, long *result)
{
    const int advice = (int)call->arguments[2];
    const struct range range = changes_range(call);
    if (advice == MADV_DONTFORK || advice == MADV_WIPEONFORK) {
        *result = change(call, advise_on_forks);
    } else if ((advice == MADV_HUGEPAGE || advice == COLLAPSE) && gate_protects() &&
               access_is_paged(range)) {
        // A huge page would fill the holes of evicted ones, so this only looks for a gap.
        *result = advice == COLLAPSE
                      ? -EINVAL
                      : kernel_call(SYS_msync, range.start, range.end - range.start, MS_ASYNC);
    } else if (is_discarding(advice)) {
        *result = change(call, discard);
    } else if ((advice == MADV_POPULATE_READ || advice == MADV_POPULATE_WRITE) &&
               access_is_paged(range)) {
        *result = populate(thread, range, advice);
    } else {
        return false;
    }
    return true;
}

static bool may_be_for_another_process(int advice)
{
    return advice == MADV_COLD || advice == MADV_PAGEOUT || advice == MADV_WILLNEED ||
           advice == COLLAPSE;
}

static long advise_part(void *context, struct iovec part)
{
    struct gate_thread *const thread = context;
    const struct gate_call call = {
        SYS_madvise, {(long)part.iov_base, (long)part.iov_len, thread->call.arguments[3]}};
    long result;
    return advise(thread, &call, &result) ? result : call_make(&call);
}

// A call on no process checks the vector. The kernel takes this advice only for the caller's own
// process, so a call on no range checks the rest.
static long advise_each(struct gate_thread *thread)
{
    const long *const arguments = thread->call.arguments;
    const uint32_t count = (uint32_t)arguments[2];
    if (count == 0 || count > UIO_MAXIOV)
        return call_make(&thread->call);
    struct iovec parts[count];
    const bool readable = access_read(parts, (uint64_t)arguments[1], sizeof parts);
    long result = kernel_call(SYS_process_madvise, -1, readable ? parts : NULL, count, arguments[3],
                              arguments[4]);
    if (result == -EBADF)
        result = kernel_call(SYS_process_madvise, arguments[0], NULL, 0, arguments[3], 0);
    return result < 0 ? result : advise_parts(parts, count, advise_part, thread);
}

bool mappings_emulate(struct gate_thread *thread, long *result)
{
    const struct gate_call *const call = &thread->call;
    const long number = call->number;
    if (number == SYS_madvise)
        return advise(thread, call, result);
    if (number == SYS_mmap && (call->arguments[3] & MAP_TYPE) == DROPPABLE) // Fork wipes it.
        gate.fork_advised = true;
    if (number == SYS_munmap)
        *result = replace(call, changes_range(call));
    else if (number == SYS_mmap && (call->arguments[3] & MAP_GROWSDOWN))
        *result = map_growing(call);
    else if (number == SYS_mmap && replaces(call))
        *result = map_over(call);
    else if (number == SYS_brk && call->arguments[0] != 0)
        *result = move_break(call);
    else if (number == SYS_mremap)
        *result = remap_emulate(call);
    else if ((number == SYS_mprotect || number == SYS_pkey_mprotect) && gate_protects())
        *result = change(call, protect);
    else if (number == SYS_shmat && (call->arguments[2] & SHM_REMAP))
        *result = attach_over(call);
    else if (number == SYS_mseal && gate_protects())
        *result = seals_place(call);
    else if (number == SYS_process_madvise && !may_be_for_another_process((int)call->arguments[3]))
        *result = advise_each(thread);
    else
        return false;
    return true;
}
