// Turns records into the bytes of one block.
#include "pager/record/encode.h"

#include <string.h>

static uint8_t *put_number(uint8_t *next, uint64_t number)
{
    for (; number >= 0x80; number >>= 7)
        *next++ = (uint8_t)(number | 0x80);
    *next++ = (uint8_t)number;
    return next;
}

// Moves the sign to the lowest bit, so that a small step back is short too.
static uint8_t *put_difference(uint8_t *next, uint64_t value, uint64_t previous)
{
    const uint64_t difference = value - previous;
    return put_number(next, (difference << 1) ^ -(difference >> 63));
}

static uint8_t *put_bytes(uint8_t *next, const void *bytes, size_t count)
{
    return mempcpy(put_number(next, count), bytes, count);
}

static uint8_t *put_text(uint8_t *next, const char *text, size_t capacity)
{
    return put_bytes(next, text, strnlen(text, capacity - 1));
}

static uint8_t *put_list(uint8_t *next, const uint64_t *numbers, size_t count)
{
    next = put_number(next, count);
    for (size_t i = 0; i < count; i++)
        next = put_number(next, numbers[i]);
    return next;
}

void encode_begin(struct encoder *encoder, uint8_t *block, unsigned thinning, uint64_t lost_events)
{
    *encoder = (struct encoder){.next = put_number(put_number(block, thinning), lost_events)};
}

void encode_event(struct encoder *encoder, const struct event *event)
{
    struct event_history *const history = &encoder->history;
    const bool fault = event_is_fault(event->kind);
    const uint64_t page = event->address >> PAGE_SHIFT;
    unsigned tag = event->kind | (fault ? event->write : event->page_class & 3U)
                                     << TAG_DETAIL_SHIFT;
    uint8_t *next = encoder->next + 1;

    if (event->pid != history->pid) {
        tag |= TAG_NEW_PID;
        next = put_number(next, (uint32_t)event->pid);
        history->pid = event->pid;
    }
    if (event->time_us != history->time_us) {
        tag |= TAG_NEW_TIME;
        next = put_difference(next, event->time_us, history->time_us);
        history->time_us = event->time_us;
    }
    if (page == history->page[event->kind] + 1)
        tag |= TAG_NEXT_PAGE;
    else
        next = put_difference(next, page, history->page[event->kind]);
    history->page[event->kind] = page;
    if (fault)
        next = put_number(next, event->latency_us);
    if (event_has_distance(event->kind)) {
        next = put_difference(next, event->refault_distance, history->refault_distance);
        history->refault_distance = event->refault_distance;
    }
    *encoder->next = (uint8_t)tag;
    encoder->next = next;
}

void encode_sample(struct encoder *encoder, const struct wire_status *status)
{
    uint64_t counters[STATS_COUNTERS];
    memcpy(counters, &status->stats, sizeof counters);
    const uint32_t listed =
        status->process_count < WIRE_PROCESSES ? status->process_count : WIRE_PROCESSES;

    uint8_t *next = encoder->next;
    *next++ = TAG_SAMPLE;
    next = put_list(next, counters, STATS_COUNTERS);
    next = put_list(next, status->latency_counts, WIRE_LATENCY_BUCKETS);
    next = put_list(next, status->frames_by_class, 4);
    next = put_number(next, (uint32_t)status->pid);
    next = put_text(next, status->policy, sizeof status->policy);
    next = put_text(next, status->tracker, sizeof status->tracker);
    next = put_text(next, status->command, sizeof status->command);
    next = put_number(next, status->process_count);
    next = put_number(next, listed);
    for (uint32_t i = 0; i < listed; i++) {
        const struct wire_process *const process = &status->processes[i];
        next = put_number(next, (uint32_t)process->pid);
        next = put_text(next, process->name, sizeof process->name);
        next = put_number(next, process->resident_bytes);
        next = put_number(next, process->evicted_bytes);
        next = put_number(next, process->faults);
    }
    encoder->next = next;
}

// Every stack repeats its modules. That keeps blocks independent, and compresses to almost nothing.
void encode_stack(struct encoder *encoder, const struct stack *stack)
{
    uint8_t *next = encoder->next;
    *next++ = TAG_STACK;
    next = put_number(next, stack->faults);
    next = put_number(next, (uint32_t)stack->pid);
    next = put_text(next, stack->process_name, sizeof stack->process_name);
    next = put_number(next, stack->complete);
    next = put_number(next, stack->module_count);
    for (unsigned i = 0; i < stack->module_count; i++) {
        const struct stack_module *const module = &stack->modules[i];
        next = put_text(next, module->path, sizeof module->path);
        next = put_bytes(next, module->build_id, module->build_id_bytes);
    }
    next = put_number(next, stack->depth);
    for (unsigned i = 0; i < stack->depth; i++)
        next = put_number(put_number(next, stack->frames[i].module), stack->frames[i].address);
    encoder->next = next;
}

void encode_end(struct encoder *encoder, int stack_error)
{
    *encoder->next = TAG_END;
    encoder->next = put_number(encoder->next + 1, (unsigned)stack_error);
}
