// Keeps a thread off the processor that takes the disk's interrupts.
//
// A disk with one queue, as many virtual ones are, interrupts one processor for every read. Under a
// hypervisor that takes a sixth of the time of a thread that does little but start reads there. The
// scheduler does not move a thread for it.
#ifndef UPAGER_OS_INTERRUPTS_H
#define UPAGER_OS_INTERRUPTS_H

#include <stdbool.h>
#include <stdint.h>

// How often finished requests have interrupted one processor, and all of them. The counts wrap.
struct interrupts {
    int processor;
    uint32_t own;
    uint32_t total;
};

// It starts as all zeros.
struct dodge {
    uint64_t due_us;
    bool counting; // Since `before`.
    struct interrupts before;
    unsigned moves; // In a row.
};

// `softirqs` is the text of /proc/softirqs. False if it does not tell of that processor.
bool interrupts_count(const char *softirqs, int processor, struct interrupts *counts);

// Takes the reading that is due. Returns whether to leave its processor.
bool dodge_note(struct dodge *dodge, const struct interrupts *counts, uint64_t now_us);

// Called once `due_us` has come. It takes a reading, and moves the calling thread to
// `refuge`, an idle processor, if its own takes most of the interrupts.
void dodge_tend(struct dodge *dodge, int refuge, uint64_t now_us);

#endif
