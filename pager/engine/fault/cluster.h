// Brings in a scattered fault's neighbours with it, where that has been seen to pay.
#ifndef UPAGER_ENGINE_FAULT_CLUSTER_H
#define UPAGER_ENGINE_FAULT_CLUSTER_H

#include "pager/engine/budget/budget.h"
#include "pager/engine/fault/fill.h"

struct clusters;

// Some pages of one cluster, a bit each.
typedef uint64_t mates_t;

// For one address space. NULL if memory runs out. It is freed with free().
struct clusters *clusters_create(struct layout *layout, struct budget *budget,
                                 struct filler *filler);

// Learns from a fault on a missing page.
void clusters_learn(struct clusters *clusters, uint64_t address);
// Chooses the pages that are to come in with the one at `address`, and asks the store for them.
mates_t clusters_choose(struct clusters *clusters, uint64_t address, bool needs_read);
// Maps those of them that are ready and have room. It never waits, and leaves one frame free.
void clusters_map(struct clusters *clusters, uint64_t address, mates_t mates, bool write);

// The part of its cluster that a thread would reach too soon after `address` to be woken before.
mates_t cluster_near(uint64_t address);
// From the first to the last of the mates and the page at `address`.
struct range cluster_span(uint64_t address, mates_t mates);

#endif
