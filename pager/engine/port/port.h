// A port is how the engine reaches one address space. Each mechanism has one implementation.
//
// It has three tables of functions, so that mechanisms can share two of them. This one is for the
// memory itself, link.h is for the agent inside the process, and view.h is for looking at the
// process from outside. Nothing in them may wait for the process.
//
// Unless it says otherwise, a function that returns int gives 0 or a negative errno:
//
//   -EAGAIN  The program is changing its mappings, and the news of it has not been read yet, or has
//            only just been. Nothing was done. So a call that succeeds proves that the engine knew
//            of every change before it.
//   -ENOENT  The range is not adopted, or crosses the edge of a mapping. Nothing was done.
//   -ESRCH   The address space is gone for good.
//   -ENOMEM  It is worth trying again.
#ifndef UPAGER_ENGINE_PORT_PORT_H
#define UPAGER_ENGINE_PORT_PORT_H

#include "pager/engine/context.h"
#include "pager/engine/port/link.h"
#include "pager/engine/port/view.h"

enum { FILL_PAGES = 64 }; // The most in one fill: enough to pay for it, and it fits the L2 cache.

enum { BACKLOG_EVENTS = 8 };

struct port;

enum news_kind {
    NEWS_FAULT,
    NEWS_UNMAP,   // `range` has been unmapped.
    NEWS_DISCARD, // `range` reads as zeros from now on. Its pages may take a moment to go.
    NEWS_REMAP,   // The pages of `range` have moved to `to`. An unmap of `range` usually follows.
    NEWS_FORK,    // `child` is a new port, which the engine takes over. NULL if memory ran out.
    NEWS_ANCHOR,  // A thread waits for `introduce`.
};

// A fault, or an event: a change to the mappings. An event comes only between orders; that is,
// while none is posted or the posted one is paused. The exceptions are ORDER_DROP, and
// port_read_faults, which holds events back.
struct news {
    enum news_kind kind;
    struct range range; // For a fault, its page.
    uint64_t to;
    struct port *child;

    // The rest is for faults.
    int32_t tid; // In the thread's own pid namespace.
    bool write;
    bool protection; // The page is there, and write-protected. Otherwise it is missing.
    bool by_agent;
};

// Which guard markers a fill has to expect in its range. It must leave them in place.
enum marker_risk {
    MARKERS_NONE,    // The one page has faulted, so it has none.
    MARKERS_PLACED,  // Those that are there. This fill must not wait for a thread that places more.
    MARKERS_PLACING, // Those too that a thread is placing at this moment.
};

struct fill {
    uint64_t address;
    uint32_t pages;       // From 1 to FILL_PAGES.
    const uint8_t *bytes; // NULL for zeros.
    bool write_protect;
    bool awaited;   // A thread is known to wait for one of the pages.
    bool by_porter; // The daemon does other things before it receives the load.
    enum marker_risk markers;
};

static inline struct range range_of_fill(const struct fill *fill, uint32_t pages)
{
    return (struct range){fill->address, fill->address + (uint64_t)pages * PAGE_BYTES};
}

// What a forked child really has of the memory that was adopted.
struct inheritance {
    struct range_set present; // It may hold more than that memory, but nothing that was left out.
    struct range_set wiped;
};

struct port_traits {
    // An unmap may be told of although the call failed, two threads' events may swap places, and a
    // mapping may grow with no event. Without this, events are facts, and come in order.
    bool unmaps_are_claims;
    bool events_overtake;    // A change does not wait for a load, only for its event to be read.
    bool protects_present;   // A page that is present can be write-protected, not only a new one.
    bool writes_wait;        // A write to a write-protected page is a fault, and waits.
    bool needs_unsharing;    // ORDER_DETACH refuses a page that a fork has shared.
    bool copies_out;         // ORDER_DETACH relies on write protection, and not on a move.
    bool faults_are_reports; // No descriptor tells of them, so only the agent can wake the daemon.
    bool can_drop;           // ORDER_DROP takes the pages that ORDER_DETACH finds unwritable.
};

// Those marked as optional may be NULL.
struct port_type {
    // Called once. Now or later, the port adds its descriptors to the epoll set, with the port as
    // their data.ptr; the engine sets `readable` when one fires, or is likely to. `destroy` takes
    // them out again.
    int (*open)(struct port *port, int epoll_fd);
    void (*destroy)(struct port *port);

    // Connects the link and opens the view. Returns a descriptor for the agent, or a negative
    // errno.
    int (*attach)(struct port *port, pid_t pid, const struct wire_attachment *attachment);
    // Optional: opens the view if `pid` is the process of this forked child, and says whether it
    // is.
    bool (*identify)(struct port *port, pid_t pid);

    // Optional: whether news waits that no descriptor tells of. It is asked at every turn, and once
    // more after the link has been told that the daemon is going to sleep, unless an order is
    // outstanding: the end of that wakes the daemon anyway.
    bool (*has_news)(struct port *port);
    // Returns how many items it gave, or a negative errno that ends the job. A port whose events
    // are facts gives none while the link is interrupted.
    int (*read)(struct port *port, struct news *items, size_t most);

    // 0 if the engine has heard of every change so far; otherwise -EAGAIN or -ESRCH.
    int (*check)(struct port *port);
    // 0 if `range` lies in one adopted mapping. It changes nothing.
    int (*probe)(struct port *port, struct range range);
    // From here on, missing pages of the mappings in `range` fault, and changes to them are news.
    // -EINVAL or -EBUSY if some mapping will not have it; the engine then tries them one by one.
    int (*adopt)(struct port *port, struct range range);

    // A fill puts pages in place and wakes their waiters, in three steps. The first describes it as
    // a load, which may have fewer pages. Unless that fails, the load is carried, and the last step
    // is given its result. That returns the fill's: how many pages, at least 1, or a negative
    // errno.
    //
    // Any step may fail. -EEXIST: the first page is there already. -ENXIO: the first has a guard
    // marker. -EBUSY: a thread is placing markers. A fill of zeros may instead succeed on a page
    // that is there, provided that it leaves the bytes alone.
    int (*dispatch)(struct port *port, const struct fill *fill, struct load *load);
    int (*receive)(struct port *port, const struct fill *fill, int result);
    // Sets or lifts the write protection of the pages that are there. Lifting wakes the waiters.
    // It is never asked to set it without the trait `protects_present`.
    int (*protect)(struct port *port, struct range range, bool protect);
    // Lets the threads that wait on `range` try again.
    void (*wake)(struct port *port, struct range range);

    // Optional: from here on a fork is news. It is called before anything is adopted.
    int (*follow_forks)(struct port *port);
    // Optional: tells a forked child its cookie. Until then, its hooks let no mapping grow.
    int (*introduce)(struct port *port);
    // Adds to the sets with ranges_include. Any failure means that it has to be asked again.
    int (*list_inherited)(struct port *port, struct inheritance *inheritance);
    // Optional: the memory that it takes for each page, in all. That counts against the limit.
    size_t (*table_bytes)(const struct port *port);
};

// An implementation's own structure begins with this, and it fills in the first part.
struct port {
    const struct port_type *type;
    struct link *link;
    struct view *view;
    struct port_traits traits;
    uint64_t cookie; // From port_draw_cookie. It names the address space to its agent.
    uint64_t anchor; // A page of the runtime's own, which is never paged.

    bool readable;
    // The rest belongs to port.c.
    struct context *context;
    bool gone;
    struct news backlog[BACKLOG_EVENTS]; // Events that have been read, and count as unread.
    size_t backlog_count;
    uint64_t blocked_since_us; // Events have kept it from any progress since then, or 0.
};

// A random positive number, or 0 on failure.
uint64_t port_draw_cookie(void);

// The engine calls the table through these. They note when the address space is gone, and arrange
// another turn after a failure that will pass.
int port_open(struct port *port, struct context *context, int epoll_fd);
bool port_has_news(struct port *port);
int port_read(struct port *port, struct news *items, size_t most);
// For use while the link is interrupted and there is no backlog. It gives at most BACKLOG_EVENTS
// faults. Any events go into the backlog, and until port_read has given those, calls give -EAGAIN.
int port_read_faults(struct port *port, struct news *items);
bool port_is_quiet(struct port *port);
int port_probe(struct port *port, struct range range);
// The first takes all three steps. Both give -EBUSY for pages that are expected already.
int port_fill(struct port *port, const struct fill *fill);
int port_dispatch(struct port *port, const struct fill *fill, struct load *load);
int port_receive(struct port *port, const struct fill *fill, int result);
// Nor is the protection of expected pages lifted.
int port_protect(struct port *port, struct range range, bool protect);
// Notes the result of any other call in the same way, and returns it.
int port_note(struct port *port, int result);

// How many pages, of `most`, follow `page` in its mapping: upwards, or downwards if `step` is -1.
// Or a negative errno.
int64_t port_count_in_mapping(struct port *port, uint64_t page, int64_t step, uint64_t most);

// Whether the porter has a load for some of these pages.
static inline bool port_is_expecting(const struct port *port, struct range range)
{
    return porter_has(port->context->porter, port, range);
}

// Whether the first write to a page that a fork has shared can be made to wait for room.
static inline bool port_can_delay_copies(const struct port *port)
{
    return port->traits.protects_present && port->traits.writes_wait;
}

#endif
