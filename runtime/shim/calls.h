// A system call that a hook has caught, and the way by which it goes on.
#ifndef UPAGER_RUNTIME_CALLS_H
#define UPAGER_RUNTIME_CALLS_H

#include <stdint.h>

#include "runtime/shim/next.h"

struct call {
    long number;
    // The function that the program called, such as mmap or syscall, in the next library.
    const struct next_definition *next;
    long arguments[6];
};

// A call that was made through the function `name`.
#define CALL(number, name, ...) (&(const struct call){number, NEXT_DEFINITION(name), {__VA_ARGS__}})

// The next definition of syscall().
extern struct next_definition call_next_syscall;

// These return as the kernel does, and leave errno alone.

// Passes the call on.
long call_forward(const struct call *call);
// Passes a call on to the next definition of syscall().
long call_by_number(long number, const long arguments[6]);

// Another library's mmap may pass its call on through syscall(), where the shim sees it again.
// Returns whether `call` is the one that this thread is passing on.
bool call_is_repeat(const struct call *call);

// Each of these makes a call as its hook does.
long mappings_map(const struct call *call);
long mappings_unmap(const struct call *call);
long mappings_protect(const struct call *call);
long remap_call(const struct call *call);
long remap_attach(const struct call *call);
long advice_call(const struct call *call);
long advice_vector_call(const struct call *call);
long locking_call(const struct call *call);
long locking_seal_call(const struct call *call);
long allocation_break_call(const struct call *call);
long futex_call(const struct call *call);
long references_splice_call(const struct call *call);
long exec_call(const struct call *call);

#endif
