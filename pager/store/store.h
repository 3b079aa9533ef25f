// Keeps copies of pages: compressed in a pool, in a backing, or on their way there.
//
// A copy never changes, is shared by counting, and is verified whenever it is read. Nothing here
// waits for the backing: request a copy, poll, and get it once it is ready.
#ifndef UPAGER_STORE_STORE_H
#define UPAGER_STORE_STORE_H

#include "pager/store/backing.h"
#include "pager/store/buffers.h"
#include "pager/store/codec.h"

enum { NO_COPY = 0, STORE_MOST_COPIES = 1 << 30 };

struct store_config {
    // The store takes it over, even if it cannot be created. With NULL, every copy stays in memory.
    struct backing *backing;
    enum compression compression;
};

// How much memory the store may use, in pages.
struct store_budget {
    uint32_t pool;
    uint32_t pool_patience; // A block leaves the pool once this many faults have passed it by.
    bool pool_gathers;      // Pages that come from the backing go to the pool when they next leave.
    uint32_t read_ahead;
    uint32_t write_batch; // Writes wait until this many blocks have gathered.
    uint32_t most;        // With no backing, the pool may grow to this; then it refuses pages.
    uint32_t parcels;     // Pages that may wait for the packer: 0, or a power of two.
    uint32_t dock;        // The dock may grow to this, if it would help.
};

struct store_usage {
    uint32_t pages;         // All of its buffers.
    uint32_t leaving_pages; // Those that are free once they are written.
    uint32_t pool_pages;
    uint32_t dock_pages; // Used or not.
    uint32_t reads_in_flight;
    bool rewards_polling; // Reads are now best waited for by polling.
    int write_error;      // A negative errno while writes keep failing.
    double packing;       // Pages a pool page holds.
    double packed_share;  // Of the pages stored lately.
    double read_us;       // One small read.
    double write_us;      // One page of a batch.
};

struct store;

// Counts its I/O in `stats`. Returns 0 or -ENOMEM.
int store_create(const struct store_config *config, struct buffers *buffers,
                 struct upager_stats *stats, struct store **store);
void store_destroy(struct store *store);

// Adds the store's descriptors to an epoll set, with a null data.ptr.
int store_enlist(const struct store *store, int epoll_fd);

// Whether the copy was made from these bytes. It need not be ready. Accepts NO_COPY.
bool store_matches(const struct store *store, uint32_t copy, const uint8_t *page);

// Makes a copy with one reference. Returns 0, -ENOSPC at the size limit, or -ENOMEM.
int store_put(struct store *store, const uint8_t *page, uint32_t *copy);

// Whether most pages have been shrinking lately, the last few among them.
bool store_is_packing(const struct store *store);

// Packs one page that is waiting for it, if there is any. One other thread may call this at any
// time.
bool store_help(void *store);
// The same, on the store's own thread.
bool store_pack_one(struct store *store);

// While there are none, store_put may give -ENOSPC.
uint32_t store_blocks_left(const struct store *store);

// True from when store_put gives -ENOSPC until half the space is free. The caller then releases
// the copies of all pages that are in memory.
bool store_has_run_out(const struct store *store);
// Whether it has run out, or has no backing. Nothing is then cleaned ahead of need.
bool store_is_scarce(const struct store *store);

// Whether a page that has come back into memory should keep its copy. If not, the caller releases
// the copy, and takes the page to be modified.
bool store_is_worth_keeping(const struct store *store, uint32_t copy);

// Makes a copy last in the pool for a while yet. False if it is not there, and cannot be put there.
bool store_keep_pooled(struct store *store, uint32_t copy);

// Both accept NO_COPY.
void store_retain(struct store *store, uint32_t copy);
void store_release(struct store *store, uint32_t copy);

// A number that the caller keeps with each copy.
uint32_t *store_stamp(const struct store *store, uint32_t copy);

bool store_is_ready(const struct store *store, uint32_t copy);
// Whether it is ready, and compressed or about to be.
bool store_is_pooled(const struct store *store, uint32_t copy);
// Whether it is stored without compression. Accepts NO_COPY.
bool store_is_raw(const struct store *store, uint32_t copy);

// Asks for a copy to be made ready; store_submit starts the reads, merging neighbours. Returns 0,
// -ENOMEM, or the error of reads that keep failing.
int store_request(struct store *store, uint32_t copy);
bool store_submit(struct store *store); // False if memory runs out.

// Gives a ready copy's bytes. False if they are not those that were put.
bool store_get(struct store *store, uint32_t copy, uint8_t *page);

// The copy has been used. With `worth_keeping`, its compressed neighbours stay in the pool.
void store_used(struct store *store, uint32_t copy, bool worth_keeping);

// Collects finished transfers. Returns whether there were any.
bool store_poll(struct store *store);

// Frees or writes what is beyond the budget. Returns when to call again, or CLOCK_NEVER.
uint64_t store_trim(struct store *store, const struct store_budget *budget, uint64_t now_us);

// Writes a sentence with the cause and the fix, for the last refusal of store_put, for writes that
// keep failing, for an error of store_request, or for a failure of store_get. `allocated_bytes` is
// all of the job's memory that may be paged, whether it has been touched or not.
void store_explain(const struct store *store, enum trouble_kind kind, uint64_t allocated_bytes,
                   char problem[WIRE_TEXT_BYTES]);

struct store_usage store_usage(const struct store *store);
size_t store_table_bytes(const struct store *store);

// Returns NULL, or the first invariant that does not hold. `references` is the caller's total.
const char *store_check(const struct store *store, uint64_t references);

#endif
