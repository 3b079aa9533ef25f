// Turns the bytes of one block, which may be anything at all, back into records.
#ifndef UPAGER_RECORD_DECODE_H
#define UPAGER_RECORD_DECODE_H

#include "pager/record/format.h"

struct decoder {
    const uint8_t *next;
    const uint8_t *end;
    bool malformed;
    unsigned thinning;
    uint64_t lost_events;
    int stack_error; // Known once DECODED_END has been returned.
    struct event_history history;
    struct wire_status sample;
    struct stack stack;
};

enum decoded {
    DECODED_RECORD,
    DECODED_NOTHING, // The block is used up.
    DECODED_END,     // The mark that the recorder leaves when it is closed.
    DECODED_MALFORMED,
};

void decode_begin(struct decoder *decoder, const uint8_t *block, size_t bytes);
enum decoded decode_next(struct decoder *decoder, struct record *record);

#endif
