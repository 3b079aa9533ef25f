// Numbers a trace's pages densely, so that every simulation can index arrays by page.
#ifndef UPAGER_SIM_PAGES_H
#define UPAGER_SIM_PAGES_H

#include "tools/sim/simulation.h"

// Zeros make an empty one.
struct pages {
    uint64_t *numbers; // The trace's own number of each page, in order of first use.
    uint32_t count;
    uint32_t *buckets; // A page's index plus one, or 0.
    unsigned bucket_bits;
};

// Turns references into uses. False if memory runs out.
bool pages_number(struct pages *pages, const struct reference *references, size_t count,
                  struct use *uses);

size_t pages_memory_bytes(const struct pages *pages);
void pages_free(struct pages *pages);

#endif
