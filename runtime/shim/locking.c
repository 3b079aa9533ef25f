// Hooks on the calls that lock memory.
//
// The kernel tells of a discard, and only then looks for the last time whether the memory is
// locked. A lock that came in between would have the discard refused, with its pages forgotten. So
// the lock is set in a turn alone. Bringing the pages in may take long, and comes afterwards.
#include <sys/mman.h>

#include "runtime/shim/calls.h"
#include "runtime/shim/shim.h"

// If this fails, so does the program's own call.
static void lock_alone(const struct call *call)
{
    const long *const words = call->arguments;
    const struct turn turn = mappings_enter_lock();
    if (call->number == SYS_mlockall)
        kernel_call(SYS_mlockall, words[0] | MCL_ONFAULT);
    else
        kernel_call(SYS_mlock2, words[0], words[1],
                    (call->number == SYS_mlock2 ? words[2] : 0) | MLOCK_ONFAULT);
    mappings_leave_alone(turn);
}

long locking_call(const struct call *call)
{
    if (shim.anchor && !call_is_repeat(call) && shim.terms.mechanism == MECHANISM_KERNEL &&
        shim_is_paging())
        lock_alone(call);
    return call_forward(call);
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
