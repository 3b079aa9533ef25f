// The arithmetic of the limit. It is told what takes memory and what is wanted, and says how much
// must go. Sizes are in 4 KiB pages unless their names say otherwise.
#ifndef UPAGER_ENGINE_BUDGET_BUDGET_H
#define UPAGER_ENGINE_BUDGET_BUDGET_H

#include "pager/engine/latency.h"
#include "pager/engine/pages/pages.h"

enum { CLUSTER_PAGES = 64 }; // The most that come in with one scattered fault.

struct budget;

// What takes memory besides the frames, and what is about to leave.
struct holdings {
    uint64_t table_bytes;
    uint32_t store_pages;         // The store's buffers, and spare ones.
    uint32_t store_leaving_pages; // Those that are free once they are written.
    uint32_t leaving_victims;     // Victims that an agent can be expected to take soon.
    uint32_t packing_frames;      // Those whose pages will soon be packed.
    uint64_t unannounced_copies;  // Shared pages that a write would copy without waiting.
    uint32_t stream_window;       // The most that one stream maps ahead.
};

// What the job is doing at the moment.
struct demand {
    size_t waiting_faults;
    uint32_t stray_faults;    // Since the last one in a stream.
    uint32_t stream_window;   // The largest.
    uint32_t stream_pages;    // The sum of the windows.
    uint32_t requested_pages; // Being read for requests.
    bool flushing;            // A request waits for every write.
    struct typical_latency typical;
};

struct levels {
    int64_t coming;   // Room that evictions and writes under way will add.
    int64_t wanted;   // By faults and requests that are waiting.
    int64_t capacity; // For frames and the store together.
    uint32_t batch;
    uint32_t low_water;
    uint32_t high_water;
    uint32_t spare_buffers;
};

// Memory that counts against the limit, and that the engine does not manage.
struct outside {
    uint64_t job_bytes;
    uint64_t daemon_bytes;
    uint64_t reserve_bytes; // For what the job may allocate before it next asks.
};

// It goes on reading both arguments. NULL if memory runs out. It is freed with free().
struct budget *budget_create(const struct settings *settings, const struct page_counts *counts);

void budget_update(struct budget *budget, const struct holdings *holdings);
const struct levels *budget_levels(const struct budget *budget);

// How many frames may be taken now. It is negative when the job is over its limit.
int64_t budget_room(const struct budget *budget);
// The same, less what the store has taken since the last update to hold this many buffers.
int64_t budget_room_beside(const struct budget *budget, uint32_t store_pages);
// The largest order that there is memory for, if this much of the agent's buffer is resident.
uint32_t budget_order_pages(const struct budget *budget, uint32_t buffer_pages);
// The most memory that can be adopted at once, and still leave room to start paging it.
uint64_t budget_native_bytes(const struct budget *budget);
// All that counted against the limit at the last update.
uint64_t budget_resident_bytes(const struct budget *budget);

void budget_set_outside(struct budget *budget, struct outside outside);
struct outside budget_outside(const struct budget *budget);
// The job's memory outside the frames has grown, or shrunk, since it was last measured.
void budget_note_outside(struct budget *budget, int32_t pages);

// Counts memory that is neither a frame nor the store's, or with a negative number, ceases to.
void budget_reserve(struct budget *budget, int32_t pages);

// Waiters ask again at every turn, which begins with this.
void budget_forget_wants(struct budget *budget);
// Whether `pages` frames may be taken. If not, they count as wanted, and eviction makes room.
bool budget_grant(struct budget *budget, uint32_t pages);
void budget_want(struct budget *budget, int64_t pages);

// How many frames should be chosen for eviction now.
int64_t budget_excess(const struct budget *budget, bool store_refuses);

// A page has come back this many units after it was evicted, by a fault or by a guess.
void budget_note_refault(struct budget *budget, uint64_t distance, bool guessed);
struct store_budget budget_for_store(struct budget *budget, const struct store_usage *usage,
                                     const struct demand *demand);

#endif
