// All the job's pages: their ledgers, their frames, the policy's slots and their stored copies.
#ifndef UPAGER_ENGINE_PAGES_PAGES_H
#define UPAGER_ENGINE_PAGES_PAGES_H

#include "pager/engine/pages/page.h"
#include "pager/engine/pages/slot.h"

struct page_counts {
    uint32_t frames;
    uint32_t packed;  // These hold no memory of their own, and do not count among the frames.
    uint32_t standby; // This and the next five do.
    uint32_t arming;
    uint32_t victims;
    uint32_t detached; // They count as victims and as on standby too.
    uint32_t kept;
    uint32_t held;
    uint64_t extra_sharers; // The frames that it would take to unshare them all.
    uint64_t frames_made;   // This and the next only ever grow.
    uint32_t units_chosen;  // The clock of refault distances. It may wrap.
};

// Takes over the backing in `store`. Returns 0 or a negative errno.
int pages_create(struct context *context, const struct store_config *store, struct pages **pages);
// Accepts NULL. There must be no ledger left.
void pages_destroy(struct pages *pages);

// NULL if memory runs out.
struct ledger *pages_open_ledger(struct pages *pages, struct port *port);
// Forgets all its pages. Accepts NULL.
void pages_close_ledger(struct ledger *ledger);

const struct page_counts *pages_counts(const struct pages *pages);
struct policy *pages_policy(const struct pages *pages);
struct store *pages_store(const struct pages *pages);
size_t pages_table_bytes(const struct pages *pages);

// Buffers that are unused but keep their memory.
uint32_t pages_spare_buffers(const struct pages *pages);
void pages_set_spare_target(struct pages *pages, uint32_t buffers);

// The bytes of a frame that is not mapped.
const uint8_t *pages_bytes(const struct frame *frame);

// The frames whose buffers wait to be stored: victims, and pages that are to be packed. A few may
// have no more need of it.
uint32_t pages_count_unstored(const struct pages *pages);
// The one that has waited longest, or NULL. The caller must evict or reprieve a victim.
const struct frame *pages_take_unstored(struct pages *pages);

// Brings the frame's copy up to date with `bytes`. False if the store refuses them.
bool pages_save(const struct frame *frame, const uint8_t *bytes);
// The same for a frame that is not mapped. Its bytes cannot change, so they are looked at only
// once.
bool pages_save_buffer(const struct frame *frame);
// Whether a victim that counts as modified has a copy of `bytes` after all, and so needs no saving.
bool pages_spare(const struct frame *frame, const uint8_t *bytes);
// Why the store refused the last page, for as long as it may do so again; otherwise 0.
int pages_refusal(struct pages *pages);

// Starts to load the records of these pages into the processor's cache, so that a caller who looks
// at each in turn waits for memory only once.
void pages_warm(const struct ledger *ledger, struct range range);

// How many units have been chosen since the page's own eviction, or POLICY_NEVER.
uint64_t pages_refault_distance(const struct pages *pages, struct page page);
bool pages_left_referenced(const struct pages *pages, struct page page);

// A scan for writes has been made, so no frame is fresh any more.
void pages_note_scan(struct pages *pages);

// NULL, or the first invariant that does not hold.
const char *pages_check(const struct pages *pages);

#endif
