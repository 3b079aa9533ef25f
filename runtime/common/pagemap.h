// What the agent can learn of the program's page table.
#ifndef UPAGER_RUNTIME_PAGEMAP_H
#define UPAGER_RUNTIME_PAGEMAP_H

#include "channel.h"

enum pagemap_bit { PAGEMAP_WRITE_PROTECTED = 57, PAGEMAP_SWAPPED = 62 };

// A descriptor, or a negative errno.
int pagemap_open(void);

// Sets a flag for each page of the run: whether it is known to have the bit.
void pagemap_find(int pagemap, const struct order_run *run, enum pagemap_bit bit, bool *found);

#endif
