// A ring of parcels, and the thread that works through it.
#include "pager/store/packer.h"

#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "pager/os/memory.h"
#include "pager/os/thread.h"

// Waking the thread costs as much as packing a page, and the guest may get there first. So it is
// woken only for this part of the ring.
enum { WAKING_PART = 2 };

struct packer {
    struct codec *codec; // The thread's.
    struct codec *guests_codec;
    uint64_t seed;
    pthread_t thread;
    sem_t alarm;
    uint32_t capacity;
    uint32_t first;
    _Atomic uint32_t end;
    _Atomic uint32_t begun; // Whoever steps this past a parcel packs it.
    _Atomic bool visited;   // By the guest, since the thread last looked.
    _Atomic bool asleep;
    _Atomic bool closing;
    struct parcel parcels[];
};

struct parcel *packer_parcel(struct packer *packer, uint32_t number)
{
    return &packer->parcels[number % packer->capacity];
}

bool packer_help(struct packer *packer, struct codec *codec)
{
    uint32_t number = packer->begun;
    do {
        if (number == packer->end)
            return false;
    } while (!atomic_compare_exchange_weak(&packer->begun, &number, number + 1));
    struct parcel *const parcel = packer_parcel(packer, number);
    parcel->digest = digest_of(parcel->page, packer->seed);
    parcel->packed_bytes = codec_pack(codec, parcel->page, parcel->packed);
    parcel->done = true;
    return true;
}

bool packer_help_as_guest(struct packer *packer)
{
    if (!packer->visited)
        packer->visited = true;
    return packer_help(packer, packer->guests_codec);
}

// A parcel that comes just as the thread falls asleep waits for later ones, which does no harm.
static void *work(void *context)
{
    struct packer *const packer = context;
    // Where a sandbox refuses this, the thread takes its turn like any other.
    thread_take_lowest_priority();
    while (!packer->closing) {
        if (packer_help(packer, packer->codec)) {
            if (packer->visited && atomic_exchange(&packer->visited, false))
                sched_yield(); // The guest may be on this processor, and has more urgent work.
            continue;
        }
        packer->asleep = true;
        sem_wait(&packer->alarm);
    }
    return NULL;
}

struct packer *packer_create(enum compression compression, uint64_t seed, uint32_t capacity)
{
    struct packer *const packer =
        memory_allocate(sizeof *packer + capacity * sizeof *packer->parcels);
    if (!packer)
        return NULL;
    packer->seed = seed;
    packer->capacity = capacity;
    packer->codec = codec_create(compression);
    packer->guests_codec = codec_create(compression);
    if (packer->codec && packer->guests_codec && sem_init(&packer->alarm, 0, 0) == 0 &&
        thread_start(&packer->thread, "upager-packer", work, packer) == 0)
        return packer;
    codec_destroy(packer->codec);
    codec_destroy(packer->guests_codec);
    free(packer);
    return NULL;
}

void packer_destroy(struct packer *packer)
{
    if (!packer)
        return;
    thread_hasten(packer->thread);
    packer->closing = true;
    sem_post(&packer->alarm);
    pthread_join(packer->thread, NULL);
    sem_destroy(&packer->alarm);
    codec_destroy(packer->codec);
    codec_destroy(packer->guests_codec);
    free(packer);
}

size_t packer_memory_bytes(const struct packer *packer)
{
    return packer ? sizeof *packer + packer->capacity * sizeof *packer->parcels : 0;
}

uint32_t packer_first(const struct packer *packer)
{
    return packer->first;
}

uint32_t packer_end(const struct packer *packer)
{
    return packer->end;
}

bool packer_is_full(const struct packer *packer)
{
    return packer->end - packer->first == packer->capacity;
}

uint32_t packer_push(struct packer *packer, uint32_t label, const uint8_t *page)
{
    const uint32_t number = packer->end;
    struct parcel *const parcel = packer_parcel(packer, number);
    parcel->label = label;
    parcel->done = false;
    memcpy(parcel->page, page, PAGE_BYTES);
    packer->end = number + 1;
    if (packer->end - packer->begun >= packer->capacity / WAKING_PART &&
        atomic_exchange(&packer->asleep, false))
        sem_post(&packer->alarm);
    return number;
}

const struct parcel *packer_peek(struct packer *packer)
{
    const struct parcel *const parcel = packer_parcel(packer, packer->first);
    return packer->first != packer->end && parcel->done ? parcel : NULL;
}

void packer_pop(struct packer *packer)
{
    packer->first++;
}
