// A ring of loads, and the thread that works through it.
#include "pager/os/porter.h"

#include <assert.h>
#include <errno.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "pager/os/clock.h"
#include "pager/os/memory.h"
#include "pager/os/thread.h"

enum { POLL_US = 200 }; // A load that takes longer has probably lost its processor.

// The numbers of the loads that may be begun. Whoever steps `next` past a load carries it.
struct offer {
    _Alignas(uint64_t) uint32_t next;
    uint32_t end;
};

struct place {
    struct load load;
    int result;
    _Atomic bool done;
};

struct porter {
    pthread_t thread;
    sem_t alarm;
    sem_t relief; // For the daemon, while it is `awaiting`.

    // The daemon's own.
    uint32_t first;
    uint32_t end;
    bool paused;
    bool started;

    _Atomic struct offer offer;
    _Atomic bool asleep;
    _Atomic bool awaiting;
    _Atomic bool closing;
    struct place places[PORTER_LOADS];
};

static struct place *place_of(struct porter *porter, uint32_t number)
{
    return &porter->places[number % PORTER_LOADS];
}

bool porter_help(struct porter *porter)
{
    struct offer offer = porter->offer;
    do {
        if (offer.next == offer.end)
            return false;
    } while (!atomic_compare_exchange_weak(&porter->offer, &offer,
                                           ((struct offer){offer.next + 1, offer.end})));
    struct place *const place = place_of(porter, offer.next);
    const struct load load = place->load; // The place is the daemon's again once it is done.
    place->result = load.carry(&load);
    place->done = true;
    if (atomic_exchange(&porter->awaiting, false))
        sem_post(&porter->relief);
    if (load.announce)
        load.announce(&load);
    return true;
}

// It says that it is asleep and then looks once more, so no offer goes unseen.
static void *work(void *context)
{
    struct porter *const porter = context;
    while (!porter->closing)
        if (!porter_help(porter) && atomic_exchange(&porter->asleep, true))
            sem_wait(&porter->alarm);
    return NULL;
}

// Returns the number of the first load that has not been begun.
static uint32_t renew_offer(struct porter *porter)
{
    struct offer offer = porter->offer;
    while (!atomic_compare_exchange_weak(
        &porter->offer, &offer,
        ((struct offer){offer.next, porter->paused ? offer.next : porter->end})))
        continue;
    if (!porter->paused && offer.next != porter->end && atomic_exchange(&porter->asleep, false))
        sem_post(&porter->alarm);
    return offer.next;
}

void porter_post(struct porter *porter, const struct load *load)
{
    assert(porter->end - porter->first < PORTER_LOADS);
    struct place *const place = place_of(porter, porter->end++);
    place->load = *load;
    place->done = false;
    renew_offer(porter);
}

bool porter_take_back(struct porter *porter, int *result)
{
    const struct place *const place = place_of(porter, porter->first);
    if (porter->first == porter->end || !place->done)
        return false;
    *result = place->result;
    porter->first++;
    return true;
}

bool porter_has(const struct porter *porter, const void *owner, struct range range)
{
    if (!porter)
        return false;
    for (uint32_t number = porter->first; number != porter->end; number++) {
        const struct load *const load = &porter->places[number % PORTER_LOADS].load;
        if (load->owner == owner && !range_is_empty(range_overlap(load->range, range)))
            return true;
    }
    return false;
}

static bool are_done(struct porter *porter, uint32_t end)
{
    for (uint32_t number = porter->first; number != end; number++)
        if (!place_of(porter, number)->done)
            return false;
    return true;
}

void porter_await(struct porter *porter)
{
    const struct offer offer = porter->offer;
    const uint64_t poll_end_us = clock_now_us() + POLL_US;
    while (!are_done(porter, offer.next)) {
        if (clock_now_us() < poll_end_us)
            sched_yield();
        else if (atomic_exchange(&porter->awaiting, true))
            sem_wait(&porter->relief);
    }
}

bool porter_pause(struct porter *porter)
{
    porter->paused = true;
    return are_done(porter, renew_offer(porter));
}

void porter_resume(struct porter *porter)
{
    if (!porter->paused)
        return;
    porter->paused = false;
    renew_offer(porter);
}

void porter_cancel(struct porter *porter)
{
    const struct offer none = {porter->end, porter->end};
    const struct offer withdrawn = atomic_exchange(&porter->offer, none);
    porter->paused = false;
    for (uint32_t number = withdrawn.next; number != porter->end; number++) {
        place_of(porter, number)->result = -ECANCELED;
        place_of(porter, number)->done = true;
    }
}

struct porter *porter_create(void)
{
    struct porter *const porter = memory_allocate(sizeof *porter);
    if (porter && sem_init(&porter->alarm, 0, 0) == 0 && sem_init(&porter->relief, 0, 0) == 0)
        return porter;
    free(porter);
    return NULL;
}

bool porter_start(struct porter *porter)
{
    return porter->started = thread_start(&porter->thread, "upager-porter", work, porter) == 0;
}

void porter_destroy(struct porter *porter)
{
    if (!porter)
        return;
    assert(porter->first == porter->end);
    porter->closing = true;
    sem_post(&porter->alarm);
    if (porter->started)
        pthread_join(porter->thread, NULL);
    sem_destroy(&porter->alarm);
    sem_destroy(&porter->relief);
    free(porter);
}
