// libupager: regions of memory that are paged by a policy, tracker and budget of your choice.
//
// A region needs no privilege. In return the kernel does not wait for a page on the program's
// behalf: pin a range before handing it to a system call, or the call may fail with EFAULT.
// A child made by fork does not inherit regions, and must not use their handles.
// The program must not change a region's protection.
// A region's thread keeps the privilege that it began with: give that up before making one.
//
// Functions that return int give 0 or a negative errno value. All may be called from any thread.
#ifndef UPAGER_H
#define UPAGER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define UPAGER_VERSION "1.0.0"

struct upager_region;

// Zero or NULL selects the default of every field but `bytes` and `frames`.
struct upager_config {
    size_t bytes;         // Size of the region; rounded up to whole pages.
    size_t frames;        // Most pages that have a frame at once; at least 2.
    size_t page_bytes;    // A power of two from 4 KiB (the default) to 2 MiB.
    const char *policy;   // As for `upager run --policy`.
    const char *tracker;  // As for `upager run --track`.
    const char *swap_dir; // As for `upager run --swap-dir`.
    // No prefetch, batching or background work: one thread's references give exactly the victims,
    // faults and write-backs that `upager sim` gives.
    bool exact;
    // Further options of `upager run`, such as "--cleaner=off", ending with NULL.
    const char *const *options;
    uint64_t reserved[8]; // Must be zero.
};

// One sentence that names the cause of a failure and its fix.
struct upager_error {
    char message[512];
};

// Counts since the start. Pages are 4 KiB whatever the paging unit is.
struct upager_stats {
    uint64_t limit_bytes;
    uint64_t resident_bytes; // All that counts against the limit now.
    uint64_t peak_resident_bytes;
    uint64_t zero_faults;  // First touches, and touches of pages evicted as all zeros.
    uint64_t soft_faults;  // Touches that only set R: the page still had its frame.
    uint64_t major_faults; // Touches of evicted pages.
    uint64_t pool_faults;  // Those major faults that needed no read of their own.
    uint64_t write_faults; // Writes that only set M.
    uint64_t pages_read;   // From the device.
    uint64_t pages_written;
    uint64_t read_requests;
    uint64_t write_requests;
    uint64_t evictions_by_class[4]; // Indexed by 2R + M, as the policy saw the victim.
    uint64_t frames_scanned;
    uint64_t pages_stored;        // Changed pages handed to the store, before compression.
    uint64_t pages_cleaned;       // Dirty pages cleaned ahead of the evicting hand.
    uint64_t pages_prefetched;    // Brought in without a fault of their own.
    uint64_t surprise_writebacks; // Victims with M clear whose bytes had changed.
    uint64_t spared_writebacks;   // Victims with M set whose bytes had not.
    uint64_t mapped_bytes;        // Paged memory that is in a mapping.
    uint64_t standby_bytes;       // Paged memory that has a frame but is unmapped to clear R.
    uint64_t pool_bytes;          // The compressed pool and I/O buffers.
    uint64_t unpaged_bytes;       // Stacks, shared maps, locked pages: resident for good.
    uint64_t table_bytes;         // Page tables, slot records, frames and policy state.
    uint64_t policy_bytes;        // The policy's part of table_bytes.
    uint64_t stored_bytes;        // Pages that have a stored copy, before compression.
    uint64_t swap_bytes;          // Space in use in the swap file.
    uint64_t peak_swap_bytes;
    uint64_t elapsed_us;
    uint64_t stalled_us; // Time during which at least one fault was waiting.
    uint64_t fault_latency_p50_us;
    uint64_t fault_latency_p99_us;
    uint64_t fault_latency_max_us;
    uint64_t last_victim; // Address of the page evicted last, or 0.
    uint64_t peak_table_bytes;
    uint64_t packed_bytes; // Standby pages that wait in the pool, before compression.
    uint64_t reserved[14];
};

enum upager_page_state {
    UPAGER_PAGE_ABSENT,     // Never touched, discarded, or evicted as all zeros.
    UPAGER_PAGE_MAPPED,     // Has a frame and is in the mapping.
    UPAGER_PAGE_STANDBY,    // Has a frame, but the next touch is a soft fault.
    UPAGER_PAGE_COMPRESSED, // Evicted, and still in the compressed pool.
    UPAGER_PAGE_SWAPPED,    // Evicted to the swap file.
};

// The last three fields are false for a page that has no frame. Its class is 2R + M.
struct upager_page {
    enum upager_page_state state;
    bool referenced;
    bool modified;
    bool pinned;
};

// Creates a region of zeros. `error` may be NULL.
int upager_create(const struct upager_config *config, struct upager_region **region,
                  struct upager_error *error);

// Unmaps the region and ends its pager. Accepts NULL.
void upager_destroy(struct upager_region *region);

// The region's first byte, aligned to its page size, and its length.
void *upager_base(const struct upager_region *region);
size_t upager_size(const struct upager_region *region);

// The calls below act on every page that the range overlaps, and give -EINVAL for a range that is
// not inside the region.

// Brings pages in and keeps them readable and writable, for system calls too. Pins do not nest.
// Gives -ENOMEM, and pins nothing, if fewer than two frames would be left for other pages.
int upager_pin(struct upager_region *region, void *address, size_t bytes);
int upager_unpin(struct upager_region *region, void *address, size_t bytes);

// Brings pages in, as many as the frames hold, and returns when they are there.
int upager_prefetch(struct upager_region *region, void *address, size_t bytes);

// Evicts pages, and returns when they are gone. Gives -EBUSY if one is pinned.
int upager_evict(struct upager_region *region, void *address, size_t bytes);

// Forgets the pages' contents, so that they read as zeros. The range must be whole pages.
// Gives -EBUSY if one is pinned.
int upager_discard(struct upager_region *region, void *address, size_t bytes);

int upager_stats(struct upager_region *region, struct upager_stats *stats);
int upager_page(struct upager_region *region, const void *address, struct upager_page *page);

#ifdef __cplusplus
}
#endif

#endif
