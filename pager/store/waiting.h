// Finds out whether a read is collected sooner by polling for it or by sleeping.
//
// Polling saves waking up. But some hypervisors deliver an interrupt to a busy processor later than
// to an idle one, and a server on the same machine may need the processor. So both are tried.
#ifndef UPAGER_STORE_WAITING_H
#define UPAGER_STORE_WAITING_H

#include <stdbool.h>
#include <stdint.h>

// All zeros is a good start.
struct waiting {
    uint32_t reads;
    uint32_t sums_us[2]; // Of the current trial: sleeping, and polling.
    int32_t lead;        // By how many recent trials sleeping is ahead.
};

bool waiting_polls(const struct waiting *waiting);
void waiting_note_read(struct waiting *waiting, uint64_t took_us);

#endif
