// Puts pages into a mapping: zeros, standby pages and stored copies.
#ifndef UPAGER_ENGINE_FAULT_FILL_H
#define UPAGER_ENGINE_FAULT_FILL_H

#include "pager/engine/budget/budget.h"
#include "pager/engine/mappings/layout.h"

enum { FILLER_BYTES = FILL_PAGES * PAGE_BYTES }; // The memory that a filler takes.

struct filler;

struct filling {
    bool write;
    bool guessed;     // Nobody has asked for these pages.
    bool stray;       // They lie at or beside a scattered fault, and not in a stream.
    bool requested;   // A thread waits for them, which may be one that is placing guard markers.
    uint64_t faulted; // The page that a fault asked for, or 0.
};

// NULL if memory runs out. It is freed with free().
struct filler *filler_create(struct budget *budget);

// How many more pages may be guessed now. A read takes its buffer at once, so reading and mapping
// draw on the same room.
int64_t fill_room(const struct filler *filler, const struct ledger *ledger);

// Asks the store for the pages in `range`. Returns how many frames they need, and whether they are
// all ready.
uint32_t fill_prepare(const struct ledger *ledger, struct range range, bool guessed, bool *ready);

// Maps the pages in `range` that are not mapped, stopping at one that is not ready. Returns where
// it stopped, with 0 or a negative errno in `result`.
uint64_t fill_range(struct filler *filler, struct layout *layout, struct range range,
                    struct filling filling, int *result);

// The first and last steps of that, for one who has the port fill the pages in between. The first
// gathers the longest run at the start of `range` that one call can map, which may be empty, into
// `room`, of FILLER_BYTES. It changes `filling` into what the second needs. It returns 0, or
// -EBADMSG for a damaged first page. The second books the first `pages` of the run.
int fill_gather(struct filler *filler, const struct ledger *ledger, struct range range,
                uint8_t *room, struct fill *fill, struct filling *filling);
void fill_book(struct filler *filler, struct ledger *ledger, const struct fill *fill,
               uint32_t pages, struct filling filling);

// Lifts the write protection of the mapped pages in `range`, unsharing them. 0 or a negative errno.
int fill_allow_writes(struct ledger *ledger, struct range range);

// A page that was mapped write-protected has been written.
void filler_note_write_fault(struct filler *filler);

#endif
