// Ways for a test program to find out what an access would do, and calls that libc may lack.
#ifndef UPAGER_TESTS_PROBES_H
#define UPAGER_TESTS_PROBES_H

#include <setjmp.h>

#include "tests/programs/paged.h"

static sigjmp_buf probe_escape;

static inline void escape_probe(int number)
{
    siglongjmp(probe_escape, number);
}

static inline bool write_faults(volatile char *byte)
{
    REQUIRE(signal(SIGSEGV, escape_probe) != SIG_ERR);
    const bool faulted = sigsetjmp(probe_escape, true) != 0;
    if (!faulted)
        *byte = *byte;
    REQUIRE(signal(SIGSEGV, SIG_DFL) != SIG_ERR);
    return faulted;
}

static inline void seal(void *memory, size_t bytes)
{
    skip_unless(syscall(MSEAL, memory, bytes, 0) == 0, "mseal");
}

#endif
