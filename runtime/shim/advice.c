// Hooks on madvise and process_madvise.
#include <string.h>
#include <sys/mman.h>
#include <sys/uio.h>

#include "runtime/common/advice_vector.h"
#include "runtime/shim/calls.h"
#include "runtime/shim/shim.h"

// Gives advice on one range, by the way that the program's own call came.
static long pass_on(const struct call *call, uint64_t address, size_t bytes, int advice)
{
    if (call->number == SYS_madvise)
        return call_forward(
            &(struct call){SYS_madvise, call->next, {(long)address, (long)bytes, advice}});
    const struct iovec part = {kernel_pointer(address), bytes};
    const long result = call_forward(&(struct call){
        SYS_process_madvise, call->next, {call->arguments[0], (long)&part, 1, advice}});
    return result < 0 ? result : 0;
}

static long discard(struct range range)
{
    return kernel_call(SYS_madvise, range.start, range.end - range.start, MADV_DONTNEED);
}

// A guard marker discards what it covers, but raises no event. MADV_DONTNEED raises one, and
// leaves markers alone. For paged memory it comes first, since it fails where the marker would.
// Other memory may refuse only the marker, so it comes afterwards, in case of a recent adoption.
static long guard_part(const struct call *call, struct range part, bool paged)
{
    const long discarded = paged ? discard(part) : 0;
    if (discarded < 0 && discarded != -ENOMEM)
        return discarded;
    const bool marking = shim_begin_marking();
    const long result = pass_on(call, part.start, part.end - part.start, MADV_GUARD_INSTALL);
    shim_end_marking(marking);
    return result == 0 && !paged ? discard(part) : result;
}

// Like the kernel, this stops at a refusal, but goes past a gap and reports it at the end.
static long guard(const struct call *call, uint64_t address, size_t bytes)
{
    struct range left = range_of_pages(address, bytes);
    const struct agent *const agent = shim.anchor->agent;
    const bool known_advice = kernel_call(SYS_madvise, 0, 0, MADV_GUARD_INSTALL) == 0;
    const bool gate_reports_it = shim.terms.mechanism != MECHANISM_KERNEL;
    if (!agent || !known_advice || gate_reports_it || address % PAGE_BYTES != 0 ||
        range_is_empty(left) || bytes > left.end - left.start)
        return pass_on(call, address, bytes, MADV_GUARD_INSTALL);
    long result = 0;
    while (!range_is_empty(left) && (result == 0 || result == -ENOMEM)) {
        const struct range known = agent_known_part(agent, left);
        const bool paged = range_holds(known, left.start);
        const uint64_t end = paged ? known.end : range_is_empty(known) ? left.end : known.start;
        const long outcome = guard_part(call, (struct range){left.start, end}, paged);
        result = outcome < 0 ? outcome : result;
        left.start = end;
    }
    return result;
}

static long advise(const struct call *call, uint64_t address, size_t bytes, int advice)
{
    // The daemon reads what a child inherited from these very flags, so it must do that first. A
    // guard needs to know what is paged, which a child learns only from an agent of its own.
    const bool needs_daemon = advice == MADV_WIPEONFORK || advice == MADV_KEEPONFORK ||
                              (advice == MADV_GUARD_INSTALL && !shim.anchor->agent);
    if (needs_daemon && shim.anchor->cookie != 0 &&
        shim_ask(WIRE_GROWN, (struct range){0, 0}, 0) < 0)
        return -EINVAL;
    // MADV_FREE would leave the pages in memory and out of the daemon's books.
    if (advice == MADV_FREE && shim_is_paging() && shim_knows(range_of_pages(address, bytes)))
        advice = MADV_DONTNEED;
    if (advice != MADV_DONTNEED && advice != MADV_FREE && advice != MADV_DONTNEED_LOCKED &&
        advice != MADV_GUARD_INSTALL)
        return pass_on(call, address, bytes, advice);
    mappings_enter();
    const long result = advice == MADV_GUARD_INSTALL ? guard(call, address, bytes)
                                                     : pass_on(call, address, bytes, advice);
    mappings_leave();
    return result;
}

long advice_call(const struct call *call)
{
    const long *const words = call->arguments;
    if (!shim.anchor || call_is_repeat(call))
        return call_forward(call);
    return advise(call, (uint64_t)words[0], (size_t)words[1], (int)words[2]);
}

// From Linux 6.13 a process may give itself any advice in this way, and others only hints. So a
// call on no range tells whether it is the target, and a call on no process checks the vector.
static bool changes_own_memory(const struct call *call)
{
    const long *const words = call->arguments;
    const int advice = (int)words[3];
    return advice != MADV_COLD && advice != MADV_PAGEOUT && advice != MADV_WILLNEED &&
           kernel_call(SYS_process_madvise, words[0], NULL, 0, MADV_DONTNEED, words[4]) == 0 &&
           kernel_call(SYS_process_madvise, -1, words[1], words[2], advice) == -EBADF;
}

static long advise_part(void *context, struct iovec part)
{
    const struct call *const call = context;
    return advise(call, (uintptr_t)part.iov_base, part.iov_len, (int)call->arguments[3]);
}

long advice_vector_call(const struct call *call)
{
    const uint32_t count = (uint32_t)call->arguments[2];
    if (!shim.anchor || call_is_repeat(call) || count == 0 || !changes_own_memory(call))
        return call_forward(call);
    struct iovec parts[count];
    memcpy(parts, kernel_pointer((uint64_t)call->arguments[1]), sizeof parts);
    return advise_parts(parts, count, advise_part, (void *)call);
}

INTERPOSE int madvise(void *address, size_t bytes, int advice)
{
    return (int)shim_result(
        advice_call(CALL(SYS_madvise, madvise, (long)address, (long)bytes, advice)));
}

INTERPOSE ssize_t process_madvise(int process, const struct iovec *parts, size_t count, int advice,
                                  unsigned flags)
{
    return shim_result(advice_vector_call(CALL(SYS_process_madvise, process_madvise, process,
                                               (long)parts, (long)count, advice, flags)));
}
