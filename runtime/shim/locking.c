// Hooks on the calls that lock or seal memory.
#include <sys/mman.h>

#include "runtime/shim/calls.h"
#include "runtime/shim/shim.h"

long locking_call(const struct call *call)
{
    return call_is_repeat(call) ? call_forward(call) : mappings_restrict(call);
}

// Sealed pages that cannot be written can never be evicted again, so they go beforehand. Under
// `protect` it is enough that they are adopted: see gate/seals.h.
long locking_seal_call(const struct call *call)
{
    enum { WORTH_PAGING_BYTES = 1 << 20 }; // So much is evicted even if the job fits so far.
    if (call_is_repeat(call))
        return call_forward(call);
    const struct range range =
        range_of_pages((uint64_t)call->arguments[0], (uint64_t)call->arguments[1]);
    if (shim.anchor && !range_is_empty(range) &&
        (shim_is_paging() || range.end - range.start >= WORTH_PAGING_BYTES) &&
        shim_ask(WIRE_GROWN, range, 0) == 0 && shim_knows(range) &&
        shim.terms.mechanism != MECHANISM_PROTECT)
        shim_ask(WIRE_EVICT, range, 0);
    return mappings_restrict(call);
}

INTERPOSE int mlock(const void *address, size_t bytes)
{
    return (int)shim_result(locking_call(CALL(SYS_mlock, mlock, (long)address, (long)bytes)));
}

INTERPOSE int mlock2(const void *address, size_t bytes, unsigned flags)
{
    return (int)shim_result(
        locking_call(CALL(SYS_mlock2, mlock2, (long)address, (long)bytes, flags)));
}

INTERPOSE int mlockall(int flags)
{
    return (int)shim_result(locking_call(CALL(SYS_mlockall, mlockall, flags)));
}

int mseal(void *address, size_t bytes, unsigned long flags); // From glibc 2.43.

INTERPOSE int mseal(void *address, size_t bytes, unsigned long flags)
{
    return (int)shim_result(
        locking_seal_call(CALL(SYS_mseal, mseal, (long)address, (long)bytes, (long)flags)));
}
