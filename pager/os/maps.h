// A process's mappings, and which of their pages are there.
#ifndef UPAGER_OS_MAPS_H
#define UPAGER_OS_MAPS_H

#include "kernel.h"
#include "pager/os/mapping.h"

// Visits the mappings in order. `with_flags` makes the kernel walk the page tables. Returns how
// many there are, or a negative errno.
int maps_for_each(int directory, bool with_flags, mapping_visitor *visit, void *context);

// The same through a descriptor of maps, or of smaps for `with_flags`. It rewinds it first.
int maps_read(int fd, bool with_flags, mapping_visitor *visit, void *context);

// The same without flags. `known` is anonymous memory, and of the mappings inside each of its
// ranges only the first and the last are visited. Gives -ENOTTY before Linux 6.11, and where a
// sandbox refuses the call.
int maps_read_outside(int fd, const struct range_set *known, mapping_visitor *visit, void *context);

enum { PAGEMAP_RUNS = 256 };

struct pagemap_query {
    struct range range; // What is left to scan.
    uint64_t all_of;    // PAGE_IS_ categories.
    bool write_protect; // Protect the pages that match.
    size_t run_count;
    struct page_region runs[PAGEMAP_RUNS];
};

// Finds the next runs of pages that hold data and match, and moves `range` past them. Returns 0 or
// a negative errno.
int pagemap_scan(int pagemap_fd, struct pagemap_query *query);

// Before Linux 6.7, pagemap_scan falls back on this. It reads an entry for every page, there or
// not, and takes the shared zero page for one that holds data. It knows PAGE_IS_SOFT_DIRTY alone.
int pagemap_walk(int pagemap_fd, struct pagemap_query *query);
bool pagemap_can_scan(int pagemap_fd);

// Whether this kernel has the guard markers of MADV_GUARD_INSTALL.
bool pagemap_has_markers(void);

// How many of the `pages` at `address` come before the first guard marker, or a negative errno. It
// looks at no more than PAGEMAP_RUNS. A page in the kernel's own swap may pass for a marker.
int pagemap_count_unmarked(int pagemap_fd, uint64_t address, uint32_t pages);

#endif
