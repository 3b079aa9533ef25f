// A port's link to the agent, which works for the daemon inside the process.
//
// Only a process can take pages out of its own address space, so the engine posts orders, one at a
// time. An order names addresses, and an event can give them a new meaning, so the engine pauses
// or interrupts the order before it reads news, and lets it go no further if there was an event.
#ifndef UPAGER_ENGINE_PORT_LINK_H
#define UPAGER_ENGINE_PORT_LINK_H

#include "channel.h"

struct link;

// The work of one order. Its pages are numbered from 0, run after run.
struct batch {
    enum order_kind kind;
    uint32_t run_count;
    uint32_t page_count;
    struct order_run runs[ORDER_PAGES];
};

enum pause {
    PAUSE_GRANTED,  // The order has not started, and will not until it is resumed.
    PAUSE_NEEDLESS, // It is running, but news may be read meanwhile.
    PAUSE_REFUSED,  // It is running or done.
};

// What the program's hooks are told.
enum notice {
    NOTICE_PAGING,    // Memory is being adopted; until then it is only counted.
    NOTICE_CONGESTED, // Events are keeping faults from being served.
    NOTICE_UNSETTLED, // It is not known yet which unmaps took effect.
    NOTICE_COUNT,
};

// The reply to a request.
struct answer {
    int64_t value;
    struct range touched;             // WIRE_TOUCH.
    struct upager_page page;          // WIRE_PAGE.
    const struct upager_stats *stats; // WIRE_COUNTERS; otherwise NULL.
};

// Only `notify` is called while the link is not connected. The next agent is told what it was.
struct link_type {
    void (*post)(struct link *link, const struct batch *batch);
    enum pause (*pause)(struct link *link);
    void (*resume)(struct link *link);
    // Stops a running ORDER_DETACH between two moves, so that faults may be read. False if it is in
    // the middle of one, or done. It then has to be told whether to go on, or to leave the rest. An
    // agent that copies pages out is not stopped, since its port reads no event meanwhile.
    bool (*interrupt)(struct link *link);
    void (*end_interruption)(struct link *link, bool go_on);
    void (*withdraw)(struct link *link);  // A paused order.
    void (*cut_short)(struct link *link); // A running ORDER_DROP is to begin no further run.
    bool (*is_done)(const struct link *link);
    // These two come from the process, so they may be anything. `bytes` is for OUTCOME_DONE.
    enum outcome (*outcome)(const struct link *link, uint32_t page);
    const uint8_t *(*bytes)(const struct link *link, uint32_t page);
    void (*conclude)(struct link *link); // The outcomes have been booked.
    // Frees the buffer that holds the bytes, but for its first pages. No order is outstanding.
    void (*trim)(struct link *link, uint32_t kept_pages);

    void (*notify)(struct link *link, enum notice notice, bool on);
    // The memory that the engine knows of. No page outside it is filled or ordered out.
    void (*publish)(struct link *link, const struct range_set *ranges);
    void (*allow)(struct link *link, uint64_t bytes); // How much it may allocate without asking.
    void (*answer)(struct link *link, const struct answer *answer);
    void (*dismiss)(struct link *link); // The agent is to end its process with 125.

    // While the daemon is awake, it finds a finished order without being told.
    void (*set_awake)(struct link *link, bool awake);
    // Whether a request has set out for the daemon's socket since the last call.
    bool (*take_knock)(struct link *link);
    void (*disconnect)(struct link *link);
};

struct link {
    const struct link_type *type;
    bool connected;
    bool interrupted;
    struct range block; // The agent's own memory, which is never paged.
    size_t most_ranges; // That `publish` can pass on.
};

#endif
