// Failing the job, and telling the observer.
#include "pager/engine/context.h"

#include <stdarg.h>
#include <stdio.h>

#include "pager/policy/random.h"

void context_init(struct context *context, const struct settings *settings,
                  const struct observer *observer)
{
    *context = (struct context){.settings = *settings,
                                .tracker = tracker_named(settings->tracker),
                                .unit_pages = (uint32_t)(settings->page_bytes / PAGE_BYTES),
                                .observer = *observer};
    context->began_us = context_read_clock(context);
}

void context_fail(struct context *context, const char *format, ...)
{
    if (context_failed(context))
        return;
    context->health = HEALTH_FAILED;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(context->failure, sizeof context->failure, format, arguments);
    va_end(arguments);
}

void context_blame_store(struct context *context, enum trouble_kind trouble)
{
    if (context_failed(context))
        return;
    context->health = HEALTH_STORE_FAILED;
    context->trouble = trouble;
}

bool context_allocated(struct context *context, bool allocated)
{
    if (!allocated)
        context_fail(context, OUT_OF_MEMORY);
    return allocated;
}

void context_observe(const struct context *context, int32_t pid, struct event event)
{
    if (!context->observer.event)
        return;
    event.pid = pid;
    event.time_us = context->now_us - context->began_us;
    if (event.refault_distance != EVENT_NO_DISTANCE)
        event.refault_distance *= context->unit_pages;
    context->observer.event(context->observer.context, &event);
}

uint32_t context_draw(struct context *context, uint32_t bound)
{
    return random_below(&context->random_state, bound);
}

bool context_chance(struct context *context, uint32_t percent)
{
    return percent > 0 && context_draw(context, 100) < percent;
}
