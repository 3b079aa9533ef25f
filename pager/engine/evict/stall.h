// Notices when an agent does nothing, so that eviction looks elsewhere.
#ifndef UPAGER_ENGINE_EVICT_STALL_H
#define UPAGER_ENGINE_EVICT_STALL_H

#include "pager/engine/evict/order.h"

struct stall {
    const struct order *order;
    bool stalled;
    uint32_t buffer_pages; // How much of the link's buffer takes memory.
    uint32_t needed_pages; // How much of it an order has needed since the last trim.
    uint64_t trimmed_us;
    uint64_t agentless_since_us;
    uint64_t put_off_since_us; // Every order since then has come back undone, or 0.
    uint64_t check_due_us;
};

void stall_note_agentless(struct stall *stall);
// An order has come back, either undone or not.
void stall_note_outcome(struct stall *stall, bool put_off);

// To be called at every turn. It also tells the hooks of congestion, and trims the link's buffer.
void stall_review(struct stall *stall, bool faults_waiting);

#endif
