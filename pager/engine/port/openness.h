// The `protect` mechanism's record of one address space: which pages are there, which of those are
// open, and what protection the program wants. It is only books, and makes no system call.
#ifndef UPAGER_ENGINE_PORT_OPENNESS_H
#define UPAGER_ENGINE_PORT_OPENNESS_H

#include "pager/engine/context.h"
#include "pager/os/memory.h"
#include "pager/os/table.h"

enum presence {
    PAGE_AWAY,     // Never touched, or evicted. It is closed.
    PAGE_READABLE, // It is there, and a write to it is to be reported.
    PAGE_WRITABLE,
};

// All zeros is an empty record.
struct openness {
    struct table pages;
    // A page is open if it was opened in this era. Closing them all begins the next.
    uint32_t era;
    // Places where two neighbouring pages differ in protection. Each costs the process a mapping.
    int64_t edges;
    struct range_set
        differing[3];        // For each PROT_ bit: where it is not as in PROT_READ | PROT_WRITE.
    struct range_set sealed; // The gate enforces these seals, and not the kernel.
};

// NOLINTBEGIN(bugprone-macro-parentheses): `address` is a declarator.
#define for_each_entry(address, table, range)                                                     \
    for (uint64_t address = table_next(table, (range).start, (range).end); address < (range).end; \
         address = table_next(table, address + PAGE_BYTES, (range).end))
// NOLINTEND(bugprone-macro-parentheses)

// Functions that return bool give false if memory runs out.
bool openness_copy(struct openness *to, const struct openness *from);
void openness_destroy(struct openness *openness);

enum presence openness_get(const struct openness *openness, uint64_t address);
// For pages that are there.
bool openness_set(struct openness *openness, struct range range, enum presence presence, bool open);
bool openness_evict(struct openness *openness, uint64_t address);
bool openness_is_evicted(const struct openness *openness, uint64_t address);
// Forgets the pages of `range`, having moved them to `to` and closed them unless that is 0.
bool openness_move(struct openness *openness, struct range range, uint64_t to);
void openness_close_all(struct openness *openness);

// The program's protection at the start of `*range`, which is cut down to where that holds.
int openness_wanted(const struct openness *openness, struct range *range);
bool openness_want(struct openness *openness, struct range range, int protection);
// The first sealed address in `range` whose protection has no bit of `spared`, or -1.
int64_t openness_find_seal(const struct openness *openness, struct range range, int spared);

#endif
