// Guesses which pages come next. The prefetcher serves the whole job, and each address space has
// its streams.
#ifndef UPAGER_ENGINE_FAULT_PREFETCH_H
#define UPAGER_ENGINE_FAULT_PREFETCH_H

#include "pager/engine/budget/budget.h"
#include "pager/engine/fault/delivery.h"

struct prefetcher;
struct streams;

// NULL if memory runs out. It is freed with free(), after its streams.
struct prefetcher *prefetcher_create(const struct context *context, const struct budget *budget,
                                     struct filler *filler, struct deliveries *deliveries);
// Fills in the part of `demand` that is about streams.
void prefetcher_describe(const struct prefetcher *prefetcher, struct demand *demand);

// NULL if memory runs out.
struct streams *streams_create(struct prefetcher *prefetcher, struct layout *layout);
void streams_destroy(struct streams *streams);

// A fault of any kind has been served. Streams grow stale on this clock.
void streams_tick(struct streams *streams);
bool streams_are_enabled(const struct streams *streams);
// Tells of a fault on a missing page. Returns whether it belongs to a stream.
bool streams_follow(struct streams *streams, uint64_t address, bool write);
// The fault at `address`, which belongs to no stream, brings in `span`.
void streams_widen(struct streams *streams, uint64_t address, struct range span);
// Maps what follows a fault that has overtaken its stream, so that the thread wakes to a batch.
void streams_catch_up(struct streams *streams, uint64_t address);
// Maps what has been read ahead. Returns whether it got anywhere.
bool streams_advance(struct streams *streams);
// Ends the streams that had reached memory which is now gone.
void streams_forget(struct streams *streams, struct range range);
// The range to make writable for a write fault.
struct range streams_write_window(struct streams *streams, uint64_t address);

#endif
