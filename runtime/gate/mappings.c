// Makes the calls that change mappings, and reports what each has really done.
#include "runtime/gate/mappings.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/shm.h>

#include "runtime/gate/access.h"
#include "runtime/gate/changes.h"
#include "runtime/gate/remap.h"
#include "runtime/gate/seals.h"

enum { DROPPABLE = 8, COLLAPSE = 25, POPULATE_PIECE_BYTES = 256 << 10 };

static long replace(const struct gate_call *call, struct range range)
{
    change_begin(gate.anchor, range);
    const long result = seals_forbid(range) ? -EPERM : call_make(call);
    changes_report_replaced(range, result);
    change_end(gate.anchor);
    return result;
}

static long attach_over(const struct gate_call *call)
{
    struct shmid_ds segment = {0};
    const long result = kernel_call(SYS_shmctl, call->arguments[0], IPC_STAT, &segment);
    const uint64_t start = (uint64_t)call->arguments[1] / PAGE_BYTES * PAGE_BYTES;
    return result < 0 ? result : replace(call, range_of_pages(start, segment.shm_segsz));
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
    const long protection = call->arguments[2];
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
    return call->arguments[2] & ~(long)(PROT_READ | PROT_WRITE | PROT_EXEC)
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
        *result =
            advice == COLLAPSE ? -EINVAL : 0; // A huge page would fill the holes of evicted ones.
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

// The kernel takes any other advice only for the caller's own process, and says so with no range
// given.
static long advise_each(struct gate_thread *thread)
{
    const long *const arguments = thread->call.arguments;
    long result =
        kernel_call(SYS_process_madvise, arguments[0], NULL, 0, arguments[3], arguments[4]);
    long done = 0;
    struct iovec part;
    for (uint64_t i = 0; result == 0 && i < (uint64_t)arguments[2]; i++) {
        if (!access_read(&part, (uint64_t)arguments[1] + i * sizeof part, sizeof part))
            return -EFAULT;
        const struct gate_call advice = {SYS_madvise,
                                         {(long)part.iov_base, (long)part.iov_len, arguments[3]}};
        if (!advise(thread, &advice, &result))
            result = call_make(&advice);
        done += result == 0 ? (long)part.iov_len : 0;
    }
    return done > 0 ? done : result;
}

// The kernel cannot bring in what is evicted, but it locks each page as it arrives.
static long lock(const struct gate_call *call, struct range range)
{
    const long flags = call->number == SYS_mlock2 ? call->arguments[2] : 0;
    const long result =
        kernel_call(SYS_mlock2, call->arguments[0], call->arguments[1], flags | MLOCK_ONFAULT);
    return result < 0 || (flags & MLOCK_ONFAULT) || access_touch(range, KERNEL_WRITES) ? result
                                                                                       : -ENOMEM;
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
    else if (number == SYS_mmap &&
             (call->arguments[3] & (MAP_FIXED | MAP_FIXED_NOREPLACE)) == MAP_FIXED)
        *result = replace(call, changes_mapped_range(call));
    else if (number == SYS_brk && call->arguments[0] != 0)
        *result = move_break(call);
    else if (number == SYS_mremap)
        *result = remap_emulate(call);
    else if ((number == SYS_mprotect || number == SYS_pkey_mprotect) && gate_protects())
        *result = change(call, protect);
    else if (number == SYS_shmat && (call->arguments[2] & SHM_REMAP))
        *result = attach_over(call);
    else if ((number == SYS_mlock || number == SYS_mlock2) &&
             access_is_paged(
                 range_of_pages((uint64_t)call->arguments[0], (uint64_t)call->arguments[1])))
        *result =
            lock(call, range_of_pages((uint64_t)call->arguments[0], (uint64_t)call->arguments[1]));
    else if (number == SYS_mseal && gate_protects())
        *result = seals_place(call);
    else if (number == SYS_process_madvise && !may_be_for_another_process((int)call->arguments[3]))
        *result = advise_each(thread);
    else
        return false;
    return true;
}
