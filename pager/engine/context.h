// What every room of the engine may use: the settings, the time, the statistics, and a way to fail.
#ifndef UPAGER_ENGINE_CONTEXT_H
#define UPAGER_ENGINE_CONTEXT_H

#include "pager/engine/event.h"
#include "pager/engine/settings.h"
#include "pager/os/bounds.h"
#include "pager/os/clock.h"
#include "pager/os/porter.h"
#include "pager/os/usher.h"
#include "pager/track/tracker.h"

#define OUT_OF_MEMORY \
    "the pager has run out of memory for its own tables; lower --limit, or raise ulimit -v"

enum health { HEALTH_GOOD, HEALTH_FAILED, HEALTH_STORE_FAILED };

struct context {
    struct settings settings;
    const struct tracker *tracker;
    uint32_t unit_pages; // The 4 KiB pages in one paging unit.
    struct observer observer;
    bool has_spare_processor;  // So polling for long takes nothing from the job. pace.c sets it.
    struct usher *usher;       // Or NULL. pace.c owns it.
    struct porter *porter;     // Or NULL. fault/delivery.c owns it.
    struct upager_stats stats; // Any room adds to these, and none reads them to decide anything.

    uint64_t began_us;
    uint64_t now_us;
    uint64_t deadline_us; // The earliest time at which some room wants another turn.
    uint64_t random_state;

    enum health health;
    enum trouble_kind trouble; // With HEALTH_STORE_FAILED. The loop puts it into words.
    char failure[WIRE_TEXT_BYTES];
};

void context_init(struct context *context, const struct settings *settings,
                  const struct observer *observer);

// Both end the job. The first failure is the one that the user hears of.
void context_fail(struct context *context, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void context_blame_store(struct context *context, enum trouble_kind trouble);

// Fails the job unless `allocated`, which it returns.
bool context_allocated(struct context *context, bool allocated);

// Tells the observer. The refault distance is given in paging units.
void context_observe(const struct context *context, int32_t pid, struct event event);

// A random number below `bound`, which is not 0.
uint32_t context_draw(struct context *context, uint32_t bound);
// True with a chance of `percent` in 100.
bool context_chance(struct context *context, uint32_t percent);

static inline bool context_failed(const struct context *context)
{
    return context->health != HEALTH_GOOD;
}

static inline uint64_t context_read_clock(struct context *context)
{
    return context->now_us = clock_now_us();
}

static inline void context_call_again(struct context *context, uint64_t when_us)
{
    context->deadline_us = MIN(context->deadline_us, when_us);
}

// Whether that time has come. If not, there will be a turn when it does.
static inline bool context_has_reached(struct context *context, uint64_t when_us)
{
    if (context->now_us < when_us)
        context_call_again(context, when_us);
    return context->now_us >= when_us;
}

// The aligned paging unit around `address`.
static inline struct range context_unit(const struct context *context, uint64_t address)
{
    const uint64_t start = address & ~(context->settings.page_bytes - 1);
    return (struct range){start, start + context->settings.page_bytes};
}

static inline uint64_t pages_in(struct range range)
{
    return EXCESS(range.end, range.start) / PAGE_BYTES;
}

#endif
