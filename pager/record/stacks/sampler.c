// Samples the stacks of faulting threads, within a fixed share of the job's time.
//
// The loop only copies a stack; a thread unwinds the copy while the program runs on. There is one
// copy, which `stage` hands back and forth.
#include "pager/record/stacks/sampler.h"

#include <errno.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <time.h>

#include "pager/os/bounds.h"
#include "pager/os/thread.h"
#include "pager/record/stacks/unwinder.h"

enum {
    LEAST_GAP_NS = 2000000,
    GAP_PER_COST = 50, // Sampling takes at most one part in this many of the time.
    // How far sampling may run ahead of that share, so that one slow sample leaves no blind spot.
    CREDIT_NS = 250000000,
    // A sample that seems to take longer was preempted. Paying for that would leave a blind spot.
    MOST_COST_NS = 1000000,
    MOST_UNWINDING_NS = 3000000,
};

enum stage { STAGE_IDLE, STAGE_UNWINDING, STAGE_UNWOUND };

struct sampler {
    struct unwinder *unwinder;
    pthread_t thread;
    sem_t work; // Posted for each snapshot, and once with none at the end.
    _Atomic enum stage stage;
    uint64_t faults;  // Since the last sample.
    uint64_t next_ns; // The earliest time for a sample.
    uint64_t paid_ns; // The time at which all the samples so far are within their share.
    uint64_t unwinding_ns;
    int error;
    struct snapshot snapshot;
    struct stack stack;
};

static uint64_t read_clock_ns(clockid_t clock)
{
    struct timespec time;
    clock_gettime(clock, &time);
    return (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
}

static void *unwind_snapshots(void *argument)
{
    struct sampler *const sampler = argument;
    for (;;) {
        while (sem_wait(&sampler->work) != 0)
            continue;
        if (sampler->stage != STAGE_UNWINDING)
            return NULL;
        const uint64_t start_ns = read_clock_ns(CLOCK_THREAD_CPUTIME_ID);
        unwinder_walk(sampler->unwinder, &sampler->snapshot, read_clock_ns(CLOCK_MONOTONIC),
                      &sampler->stack);
        snapshot_release(&sampler->snapshot);
        sampler->unwinding_ns = read_clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns;
        sampler->stage = STAGE_UNWOUND;
    }
}

static void release(struct sampler *sampler)
{
    if (sampler->unwinder)
        unwinder_destroy(sampler->unwinder);
    sem_destroy(&sampler->work);
    free(sampler);
}

struct sampler *sampler_create(void)
{
    struct sampler *const sampler = calloc(1, sizeof *sampler);
    if (!sampler)
        return NULL;
    sem_init(&sampler->work, 0, 0);
    sampler->unwinder = unwinder_create();
    const int error = sampler->unwinder ? thread_start(&sampler->thread, "upager-unwind",
                                                       unwind_snapshots, sampler)
                                        : -ENOMEM;
    if (!error)
        return sampler;
    release(sampler);
    errno = -error;
    return NULL;
}

void sampler_note_fault(struct sampler *sampler, int32_t pid, int32_t tid, uint64_t address,
                        unsigned thinning)
{
    sampler->faults++;
    if (sampler->stage != STAGE_IDLE || pid <= 0)
        return;
    const uint64_t now_ns = read_clock_ns(CLOCK_MONOTONIC);
    if (now_ns < sampler->next_ns || now_ns + CREDIT_NS < sampler->paid_ns)
        return;

    const int error = snapshot_take(&sampler->snapshot, pid, tid, address);
    const uint64_t cost_ns = MIN(read_clock_ns(CLOCK_MONOTONIC) - now_ns, MOST_COST_NS);
    sampler->paid_ns = MAX(sampler->paid_ns, now_ns) + cost_ns * GAP_PER_COST;
    if (error == -EAGAIN)
        return;
    sampler->next_ns = now_ns + ((uint64_t)LEAST_GAP_NS << thinning);
    if (error) {
        if (error != -ENOENT && error != -ESRCH)
            sampler->error = -error;
        return;
    }
    sampler->stack.faults = sampler->faults;
    sampler->faults = 0;
    sampler->stage = STAGE_UNWINDING;
    sem_post(&sampler->work);
}

const struct stack *sampler_collect(struct sampler *sampler)
{
    if (sampler->stage != STAGE_UNWOUND)
        return NULL;
    sampler->stage = STAGE_IDLE;
    sampler->paid_ns += MIN(sampler->unwinding_ns, MOST_UNWINDING_NS) * GAP_PER_COST;
    return sampler->stack.depth > 0 ? &sampler->stack : NULL;
}

int sampler_error(const struct sampler *sampler)
{
    return sampler->error;
}

size_t sampler_memory_bytes(void)
{
    return sizeof(struct sampler) + unwinder_memory_bytes();
}

void sampler_destroy(struct sampler *sampler)
{
    sem_post(&sampler->work);
    pthread_join(sampler->thread, NULL);
    release(sampler);
}
