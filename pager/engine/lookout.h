// Finds out which ports are worth reading.
//
// Usually epoll says so. But where one port has all the faults and the daemon polls for the next,
// asking epoll first only delays the read. Such a port is then taken to be readable at every turn,
// and epoll is asked now and then. It keeps what it has not told, so nothing is missed.
#ifndef UPAGER_ENGINE_LOOKOUT_H
#define UPAGER_ENGINE_LOOKOUT_H

#include "pager/engine/space.h"

// It starts as all zeros.
struct lookout {
    uint64_t cookie; // Of the port that epoll has told of last,
    uint32_t streak; // and how often in a row.
    uint64_t asked_us;
};

// Sets `readable` in ports. Returns whether epoll had anything to tell.
bool lookout_poll(struct lookout *lookout, const struct rooms *rooms, const struct spaces *spaces);

#endif
