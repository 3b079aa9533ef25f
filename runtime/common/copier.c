// Each way is judged by its best trial, since the others have met an interrupt or a cold buffer.
#include "runtime/common/copier.h"

#include <sys/uio.h>
#include <time.h>

#include "kernel.h"
#include "wire.h"

// 0 where a sandbox refuses to tell.
static uint64_t now_ns(void)
{
    struct timespec now = {0};
    if (kernel_call(SYS_clock_gettime, CLOCK_MONOTONIC, &now) < 0)
        return 0;
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static void copy(enum copy_way way, pid_t self, void *to, void *from, size_t bytes)
{
    const struct iovec target = {to, bytes};
    const struct iovec source = {from, bytes};
    if (way == COPY_BY_PROCESSOR ||
        kernel_call(SYS_process_vm_readv, self, &target, 1, &source, 1) != (long)bytes)
        __asm__ volatile("rep movsb" : "+D"(to), "+S"(from), "+c"(bytes) : : "memory");
}

// A wrong choice of the kernel costs little, so it is the choice until both have been timed.
static enum copy_way quicker_way(const struct copier *copier)
{
    const uint64_t processor_ns = copier->least_ns[COPY_BY_PROCESSOR];
    return processor_ns != 0 && processor_ns < copier->least_ns[COPY_BY_KERNEL] ? COPY_BY_PROCESSOR
                                                                                : COPY_BY_KERNEL;
}

void copier_copy(struct copier *copier, pid_t self, void *to, void *from, size_t pages)
{
    if (copier->trials == COPIER_TRIALS || pages < COPIER_LEAST_TRIAL_PAGES) {
        copy(quicker_way(copier), self, to, from, pages * PAGE_BYTES);
        return;
    }
    const enum copy_way way = copier->trials++ % COPY_WAYS;
    const uint64_t began_ns = now_ns();
    copy(way, self, to, from, pages * PAGE_BYTES);
    const uint64_t page_ns = (now_ns() - began_ns) / pages;
    if (copier->least_ns[way] == 0 || page_ns < copier->least_ns[way])
        copier->least_ns[way] = page_ns;
}
