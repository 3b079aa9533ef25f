// The pages that are out of memory, in the order in which they left.
//
// The engine's refault distance counts every eviction since a page's own, so it counts a page that
// has left twice two times, and one that is back already. Only the pages that are still out stand
// between this one and a frame; their number is how many more frames would have kept it in.
#ifndef UPAGER_REPORT_GHOSTS_H
#define UPAGER_REPORT_GHOSTS_H

#include "pager/record/record.h"

struct ghost;

// Starts as zeros.
struct ghosts {
    // Only pages that record_keeps_page keeps at this level may be added. It rises by itself when
    // the list would outgrow its bound.
    unsigned thinning;
    uint32_t length;
    uint32_t capacity;
    struct ghost *list;
    uint32_t *tree;  // A Fenwick tree that counts the entries of `list` that are still out.
    uint32_t *index; // A hash table of positions in `list`, plus one.
};

struct refault {
    uint64_t distance_pages;
    uint64_t limit_bytes; // When the page was evicted.
};

// These two return false if memory runs out.
bool ghosts_add(struct ghosts *ghosts, const struct event *eviction, uint64_t limit_bytes);
bool ghosts_thin(struct ghosts *ghosts, unsigned thinning);

// Takes the event's page off the list. False if it is not there.
bool ghosts_remove(struct ghosts *ghosts, const struct event *event, struct refault *refault);

// How many pages are out, the ones that thinning hides included.
uint64_t ghosts_count(const struct ghosts *ghosts);

void ghosts_free(struct ghosts *ghosts);

#endif
