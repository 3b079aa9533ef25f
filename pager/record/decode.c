// Turns the bytes of one block, which may be anything at all, back into records.
//
// A value that is missing or out of range sets `malformed` and reads as zero, so that a record is
// checked once, at its end.
#include "pager/record/decode.h"

#include <string.h>

enum { LONGEST_LIST = 1024, LARGEST_ERRNO = 4095 };

static uint64_t reject(struct decoder *decoder)
{
    decoder->malformed = true;
    decoder->next = decoder->end;
    return 0;
}

static uint64_t get_number(struct decoder *decoder, uint64_t most)
{
    uint64_t number = 0;
    for (unsigned shift = 0; shift < 64 && decoder->next < decoder->end; shift += 7) {
        const uint8_t byte = *decoder->next++;
        number |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return number <= most ? number : reject(decoder);
    }
    return reject(decoder);
}

static int32_t get_pid(struct decoder *decoder)
{
    return (int32_t)get_number(decoder, UINT32_MAX);
}

static uint64_t get_difference(struct decoder *decoder, uint64_t previous)
{
    const uint64_t folded = get_number(decoder, UINT64_MAX);
    return previous + ((folded >> 1) ^ -(folded & 1));
}

static size_t get_bytes(struct decoder *decoder, void *bytes, size_t most)
{
    const size_t count = get_number(decoder, most);
    if (count > (size_t)(decoder->end - decoder->next))
        return reject(decoder);
    memcpy(bytes, decoder->next, count);
    decoder->next += count;
    return count;
}

static void get_text(struct decoder *decoder, char *text, size_t capacity)
{
    text[get_bytes(decoder, text, capacity - 1)] = '\0';
}

// A list may be longer or shorter than this build's: counters get added within a version.
static void get_list(struct decoder *decoder, uint64_t *numbers, size_t capacity)
{
    const size_t count = get_number(decoder, LONGEST_LIST);
    memset(numbers, 0, capacity * sizeof *numbers);
    for (size_t i = 0; i < count; i++) {
        const uint64_t number = get_number(decoder, INT64_MAX);
        if (i < capacity)
            numbers[i] = number;
    }
}

static void get_event(struct decoder *decoder, unsigned tag, struct event *event)
{
    struct event_history *const history = &decoder->history;
    const enum event_kind kind = tag & TAG_KIND_MASK;
    const uint8_t detail = (tag >> TAG_DETAIL_SHIFT) & 3;
    uint64_t *const page = &history->page[kind];

    if (tag & TAG_NEW_PID)
        history->pid = get_pid(decoder);
    if (tag & TAG_NEW_TIME)
        history->time_us = get_difference(decoder, history->time_us);
    *page = tag & TAG_NEXT_PAGE ? *page + 1 : get_difference(decoder, *page);
    if (history->time_us > INT64_MAX || *page > UINT64_MAX >> PAGE_SHIFT)
        reject(decoder);
    *event = (struct event){.kind = kind,
                            .pid = history->pid,
                            .time_us = history->time_us,
                            .address = *page << PAGE_SHIFT,
                            .refault_distance = EVENT_NO_DISTANCE};
    if (event_is_fault(kind)) {
        event->write = detail != 0;
        event->latency_us = (uint32_t)get_number(decoder, UINT32_MAX);
    } else {
        event->page_class = detail;
    }
    if (event_has_distance(kind)) {
        history->refault_distance = get_difference(decoder, history->refault_distance);
        event->refault_distance = history->refault_distance;
    }
}

static void get_sample(struct decoder *decoder, struct wire_status *status)
{
    uint64_t counters[STATS_COUNTERS];
    *status = (struct wire_status){.evicting_cell = -1, .clearing_cell = -1, .cleaning_cell = -1};
    get_list(decoder, counters, STATS_COUNTERS);
    memcpy(&status->stats, counters, sizeof counters);
    get_list(decoder, status->latency_counts, WIRE_LATENCY_BUCKETS);
    get_list(decoder, status->frames_by_class, 4);
    status->pid = get_pid(decoder);
    get_text(decoder, status->policy, sizeof status->policy);
    get_text(decoder, status->tracker, sizeof status->tracker);
    get_text(decoder, status->command, sizeof status->command);
    status->process_count = (uint32_t)get_number(decoder, UINT32_MAX);
    const size_t listed = get_number(decoder, WIRE_PROCESSES);
    for (size_t i = 0; i < listed; i++) {
        struct wire_process *const process = &status->processes[i];
        process->pid = get_pid(decoder);
        get_text(decoder, process->name, sizeof process->name);
        process->resident_bytes = get_number(decoder, INT64_MAX);
        process->evicted_bytes = get_number(decoder, INT64_MAX);
        process->faults = get_number(decoder, INT64_MAX);
    }
}

static void get_stack(struct decoder *decoder, struct stack *stack)
{
    stack->faults = get_number(decoder, INT64_MAX);
    stack->pid = get_pid(decoder);
    get_text(decoder, stack->process_name, sizeof stack->process_name);
    stack->complete = get_number(decoder, 1) != 0;
    stack->module_count = (uint8_t)get_number(decoder, STACK_MODULES);
    for (unsigned i = 0; i < stack->module_count; i++) {
        struct stack_module *const module = &stack->modules[i];
        get_text(decoder, module->path, sizeof module->path);
        module->build_id_bytes =
            (uint8_t)get_bytes(decoder, module->build_id, sizeof module->build_id);
    }
    stack->depth = (uint8_t)get_number(decoder, STACK_FRAMES);
    for (unsigned i = 0; i < stack->depth; i++) {
        struct stack_frame *const frame = &stack->frames[i];
        frame->module = (uint8_t)get_number(decoder, STACK_NO_MODULE);
        frame->address = get_number(decoder, UINT64_MAX);
        if (frame->module >= stack->module_count && frame->module != STACK_NO_MODULE)
            reject(decoder);
    }
}

void decode_begin(struct decoder *decoder, const uint8_t *block, size_t bytes)
{
    decoder->next = block;
    decoder->end = block + bytes;
    decoder->history = (struct event_history){0};
    decoder->thinning = (unsigned)get_number(decoder, THINNING_MOST);
    decoder->lost_events = get_number(decoder, INT64_MAX);
}

enum decoded decode_next(struct decoder *decoder, struct record *record)
{
    if (decoder->next == decoder->end)
        return decoder->malformed ? DECODED_MALFORMED : DECODED_NOTHING;
    const unsigned tag = *decoder->next++;
    record->thinning = decoder->thinning;
    if ((tag & TAG_KIND_MASK) != TAG_KIND_MASK) {
        record->kind = RECORD_EVENT;
        get_event(decoder, tag, &record->event);
    } else if (tag == TAG_SAMPLE) {
        record->kind = RECORD_SAMPLE;
        record->sample = &decoder->sample;
        get_sample(decoder, &decoder->sample);
    } else if (tag == TAG_STACK) {
        record->kind = RECORD_STACK;
        record->stack = &decoder->stack;
        get_stack(decoder, &decoder->stack);
    } else if (tag == TAG_END) {
        decoder->stack_error = (int)get_number(decoder, LARGEST_ERRNO);
    } else {
        reject(decoder);
    }
    if (decoder->malformed)
        return DECODED_MALFORMED;
    return tag == TAG_END ? DECODED_END : DECODED_RECORD;
}
