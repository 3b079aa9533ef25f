// Learns how early a thread can be woken, so that it gets going just as its page is mapped.
//
// A thread that is woken too soon waits again. The daemon repeats such wakes anyway, and a repeat
// that finds a thread takes far longer than one that finds none. That tells it how soon is too
// soon.
#ifndef UPAGER_OS_HEAD_START_H
#define UPAGER_OS_HEAD_START_H

#include <stdbool.h>
#include <stdint.h>

struct head_start {
    double call_ns;       // Three in four of the calls that map a page take longer.
    double repeat_ns;     // The same, of repeated wakes.
    uint32_t foretold_ns; // From when a page begins to be unpacked until its wake is due.
};

void head_start_init(struct head_start *head_start);

// From the start of the call until the wake is due, at the latest.
uint64_t head_start_in_call_ns(const struct head_start *head_start);

// What the call and the repeat took. The repeat's time is 0 if the wake was too late to need one.
void head_start_note(struct head_start *head_start, uint64_t call_ns, uint64_t repeat_ns,
                     bool foretold);

#endif
