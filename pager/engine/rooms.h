// The part of each room that serves the whole job, and the figures that take several to work out.
#ifndef UPAGER_ENGINE_ROOMS_H
#define UPAGER_ENGINE_ROOMS_H

#include "pager/engine/evict/evict.h"
#include "pager/engine/fault/fault.h"

struct rooms {
    struct context context;
    struct pages *pages;
    struct budget *budget;
    struct evictor *evictor;
    struct filler *filler;
    struct deliveries *deliveries;
    struct prefetcher *prefetcher;
    struct inflow *inflow;
    int epoll_fd;
    size_t space_count;
    bool copies_unannounced; // Some port cannot delay the copying of a shared page.
};

// Takes over the backing in `store`. Returns 0 or a negative errno; close them in either case.
int rooms_open(struct rooms *rooms, const struct settings *settings,
               const struct store_config *store, const struct observer *observer);
void rooms_close(struct rooms *rooms);

// Fills in all of `demand` but what requests add.
void rooms_gauge_demand(const struct rooms *rooms, struct demand *demand);
void rooms_update_budget(struct rooms *rooms);

const struct upager_stats *rooms_stats(struct rooms *rooms);
// Fills in all but the job's identity and its processes.
void rooms_describe(struct rooms *rooms, struct wire_status *status);

#endif
