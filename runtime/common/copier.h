// Copies pages that have just been moved, in the way that is quicker on this machine.
//
// The processor copies them in half the time that the kernel does, which has to look each one up.
// But where a hypervisor shadows the page tables, touching a page at its new address costs a fault,
// and the kernel, which has a mapping of its own, is far quicker. So the first copies try both.
#ifndef UPAGER_RUNTIME_COPIER_H
#define UPAGER_RUNTIME_COPIER_H

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

enum { COPIER_TRIALS = 32, COPIER_LEAST_TRIAL_PAGES = 8 };

enum copy_way { COPY_BY_KERNEL, COPY_BY_PROCESSOR, COPY_WAYS };

// All zeros is a good start.
struct copier {
    uint32_t trials;
    uint64_t least_ns[COPY_WAYS]; // For one page; 0 if it has not been timed.
};

// `self` is the calling thread's id.
void copier_copy(struct copier *copier, pid_t self, void *to, void *from, size_t pages);

#endif
