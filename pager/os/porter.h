// A thread that makes the kernel calls which put runs of pages in place.
//
// The kernel allocates and fills each page inside such a call, and that is half of what a stream
// costs. A program that waits for its stream leaves a processor idle, and the porter uses it.
//
// A load is posted, begun, done and taken back. Whoever begins a load finishes it, and that may be
// the daemon itself. Loads are taken back in the order in which they were posted.
//
// Only the daemon's loop calls these functions.
#ifndef UPAGER_OS_PORTER_H
#define UPAGER_OS_PORTER_H

#include <stdbool.h>

#include "ranges.h"

enum { PORTER_LOADS = 4 }; // Enough to last while the daemon books an eviction.

struct porter;

// Its two functions run on either thread, and use nothing but the load.
struct load {
    // Returns how many pages it has put in place, or a negative errno.
    int (*carry)(const struct load *load);
    // Optional, where `fd` is a userfaultfd: wakes those who wait for the pages, which `carry` then
    // does not. A thread that wakes often takes the porter's processor, so this runs once the load
    // is done. By then `fd` may mean something else.
    void (*announce)(const struct load *load);
    int fd;
    unsigned mode;
    const uint8_t *bytes;
    const void *owner; // Names the address space.
    struct range range;
};

// NULL if memory runs out.
struct porter *porter_create(void);
// False if there is no thread to be had. Until it has one, loads are carried only by porter_help.
bool porter_start(struct porter *porter);
// Every load must have been taken back. Accepts NULL.
void porter_destroy(struct porter *porter);

// There must be fewer than PORTER_LOADS that have not been taken back.
void porter_post(struct porter *porter, const struct load *load);
// Takes back the oldest load if it is done, and gives what its `carry` returned, or -ECANCELED.
bool porter_take_back(struct porter *porter, int *result);
// Whether a load that has not been taken back overlaps the range. Accepts NULL.
bool porter_has(const struct porter *porter, const void *owner, struct range range);

// Carries the next load on the caller's thread. False if there is none that may be begun.
bool porter_help(struct porter *porter);
// Sleeps until every load that has been begun is done.
void porter_await(struct porter *porter);

// No load is begun between these two. The first says whether all that were begun are done.
bool porter_pause(struct porter *porter);
void porter_resume(struct porter *porter);
// The loads that have not been begun never will be. This ends a pause.
void porter_cancel(struct porter *porter);

#endif
