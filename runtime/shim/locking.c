// Hooks on the calls that lock memory.
#include <sys/mman.h>

#include "runtime/shim/calls.h"
#include "runtime/shim/shim.h"

long locking_call(const struct call *call)
{
    return call_is_repeat(call) ? call_forward(call) : mappings_restrict(call);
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
