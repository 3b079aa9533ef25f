// Makes the calls that lock, unlock or seal memory.
#include "runtime/gate/locks.h"

#include <errno.h>
#include <sys/mman.h>

#include "runtime/gate/access.h"

// A discard may be made again to see where it was refused, so no lock or seal changes during one.
static long make_between_changes(const struct gate_call *call)
{
    bare_lock(&gate.anchor->change_lock);
    const long result = call_make(call);
    bare_unlock(&gate.anchor->change_lock);
    return result;
}

// Only the lock is set here, since bringing pages in may take long. The program's own call does
// that, unless they are paged: the kernel cannot bring those in, but it locks each as it arrives.
static bool lock(const struct gate_call *call, long *result)
{
    const long *const arguments = call->arguments;
    if (call->number == SYS_mlockall) {
        const bool fills = (arguments[0] & (MCL_CURRENT | MCL_ONFAULT)) == MCL_CURRENT;
        *result = make_between_changes(
            &(struct gate_call){SYS_mlockall, {arguments[0] | (fills ? MCL_ONFAULT : 0)}});
        return !fills;
    }
    const long flags = call->number == SYS_mlock2 ? arguments[2] : 0;
    const struct range range = range_of_pages((uint64_t)arguments[0], (uint64_t)arguments[1]);
    *result = make_between_changes(
        &(struct gate_call){SYS_mlock2, {arguments[0], arguments[1], flags | MLOCK_ONFAULT}});
    if (flags & MLOCK_ONFAULT)
        return true;
    if (!access_is_paged(range))
        return false;
    if (*result == 0 && !access_touch(range, KERNEL_WRITES))
        *result = -ENOMEM;
    return true;
}

bool locks_emulate(const struct gate_call *call, long *result)
{
    const long number = call->number;
    if (number == SYS_mlock || number == SYS_mlock2 || number == SYS_mlockall)
        return lock(call, result);
    if (number != SYS_munlock && number != SYS_munlockall && number != SYS_mseal)
        return false;
    *result = make_between_changes(call);
    return true;
}
