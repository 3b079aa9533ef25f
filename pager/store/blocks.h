// Which 4 KiB blocks of the backing are in use.
#ifndef UPAGER_STORE_BLOCKS_H
#define UPAGER_STORE_BLOCKS_H

#include "pager/os/memory.h"

#define NO_BLOCK UINT32_MAX

struct blocks {
    struct arena holds;         // A byte a block: how many things need it.
    struct arena cluster_usage; // A byte a cluster: how many of its blocks are in use.
    uint32_t most;
    uint32_t spread;
    uint32_t end; // One past the highest block that may be in use.
    uint32_t used;
    uint32_t empty_clusters;
    uint32_t cursors[2]; // Where the next search starts, indexed by `leaving`.
};

// Holes are left unfilled until the blocks in use lie over `spread` times their own number.
bool blocks_init(struct blocks *blocks, uint32_t most, uint32_t spread);
void blocks_destroy(struct blocks *blocks);

// Returns a block with one hold on it, or NO_BLOCK if all are in use. If it can, it gives the one
// after the last of the same kind, so that those that are `leaving` for the backing form runs.
uint32_t blocks_allocate(struct blocks *blocks, bool leaving);

void blocks_hold(struct blocks *blocks, uint32_t block);
// Returns how many holds remain.
unsigned blocks_release(struct blocks *blocks, uint32_t block);
unsigned blocks_holds(const struct blocks *blocks, uint32_t block);

#endif
