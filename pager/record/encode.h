// Turns records into the bytes of one block.
#ifndef UPAGER_RECORD_ENCODE_H
#define UPAGER_RECORD_ENCODE_H

#include "pager/record/format.h"

// The caller leaves RECORD_BYTES of room at `next` before it adds a record.
struct encoder {
    uint8_t *next;
    struct event_history history;
};

// `lost_events` counts all that were dropped before this block.
void encode_begin(struct encoder *encoder, uint8_t *block, unsigned thinning, uint64_t lost_events);
void encode_event(struct encoder *encoder, const struct event *event);
void encode_sample(struct encoder *encoder, const struct wire_status *status);
void encode_stack(struct encoder *encoder, const struct stack *stack);
// `stack_error` is the errno that kept stacks from being sampled, or 0.
void encode_end(struct encoder *encoder, int stack_error);

#endif
