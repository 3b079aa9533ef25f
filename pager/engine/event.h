// What the engine tells an observer, such as the recorder, as it works.
#ifndef UPAGER_ENGINE_EVENT_H
#define UPAGER_ENGINE_EVENT_H

#include <stdbool.h>
#include <stdint.h>

#define EVENT_NO_DISTANCE UINT64_MAX

enum event_kind {
    EVENT_ZERO_FAULT,
    EVENT_SOFT_FAULT,
    EVENT_MAJOR_FAULT,
    EVENT_WRITE_FAULT,
    EVENT_PREFETCH, // A page came in with no fault of its own.
    EVENT_EVICTION,
    EVENT_CLEANING,
    EVENT_KIND_COUNT,
};

// One 4 KiB page's event. Faults are reported when they have been served.
struct event {
    enum event_kind kind;
    int32_t pid;      // 0 for a forked child that has not been identified yet.
    uint64_t time_us; // Since the job began.
    uint64_t address;
    uint64_t refault_distance; // Major faults and prefetches: evictions since the page's own.
    uint32_t latency_us;       // Faults.
    uint8_t page_class;        // Evictions and cleanings: 2R + M.
    bool write;                // Faults.
};

// Either function may be NULL. Both run on the daemon's loop, so neither may wait for long.
struct observer {
    void (*event)(void *context, const struct event *event);
    // A fault has been read and not yet served, so `tid` is waiting in the kernel. The thread's
    // id is the one that it has in its own pid namespace.
    void (*fault_waiting)(void *context, int32_t pid, int32_t tid, uint64_t address);
    void *context;
};

#endif
