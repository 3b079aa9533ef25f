// What the ports of the `user` and `protect` mechanisms share. Both hear of changes to the mappings
// from the process itself (include/reports.h), and keep their own list of what is adopted. They
// differ in how a page is kept from the program and given back, which is their medium.
#ifndef UPAGER_ENGINE_PORT_REPORT_PORT_H
#define UPAGER_ENGINE_PORT_REPORT_PORT_H

#include "pager/engine/port/channel_link.h"
#include "pager/engine/port/oddities.h"
#include "pager/engine/port/proc_view.h"
#include "pager/os/memory.h"

struct report_port;

// Those that touch the address space are called only while no change is under way in their range,
// or on behalf of that change. Those marked as optional may be NULL.
struct medium {
    size_t port_bytes; // Its own structure, which begins with a struct report_port.
    bool closes_pages; // With mprotect, which a seal forbids.
    // Optional: sets up a forked child's port from its parent's. False if memory runs out.
    bool (*inherit)(struct report_port *child, struct report_port *parent);
    // Optional: the first agent has come. What a forked child has adopted is listed already.
    int (*attach)(struct report_port *port, const struct wire_attachment *attachment);
    void (*destroy)(struct report_port *port);
    size_t (*table_bytes)(const struct report_port *port); // Optional.

    // As in struct port_type. The ranges of the last five are adopted.
    int (*read_faults)(struct report_port *port, struct news *items, size_t most);
    void (*wake)(struct report_port *port, struct range range);
    int (*adopt)(struct report_port *port, struct range range);
    int (*probe)(struct report_port *port, struct range range);
    int (*dispatch)(struct report_port *port, const struct fill *fill, struct load *load);
    int (*receive)(struct report_port *port, const struct fill *fill, int result);
    int (*allow_writes)(struct report_port *port, struct range range);

    // Optional, as in struct view_type.
    int (*mappings)(struct view *view, const struct range_set *known, mapping_visitor *visit,
                    void *context);
    int (*present)(struct view *view, struct range range, run_visitor *visit, void *context);

    // Another process is about to touch an adopted page. Gives up to two faults for the engine, and
    // returns how many; or -EFAULT if the program's own protection forbids it.
    int (*visit)(struct report_port *port, uint64_t address, bool write, struct news faults[2]);

    // Optional: answers REPORT_QUERY and REPORT_FIND_SEAL.
    int64_t (*query)(const struct report_port *port, enum report_kind kind, struct range range,
                     int64_t value);

    // Follows a change to `part`, which is adopted, or for REPORT_GROWTH is about to be.
    int (*change)(struct report_port *port, enum report_kind kind, struct range part,
                  int64_t value);
    // Optional: the pages of an order are about to leave; or each has left or stayed.
    void (*order_posted)(struct report_port *port, const struct batch *batch);
    void (*order_ended)(struct report_port *port, bool done);
};

struct report_port {
    struct port port;
    struct channel_link link;
    struct link_type link_type;
    struct proc_view view;
    struct view_type view_type;
    const struct medium *medium;
    const struct settings *settings;
    int epoll_fd;
    int channel_fd; // The channel outlasts an agent, since threads report through it too.
    struct range_set adopted;
    struct oddities oddities;
    uint64_t surveyed_changes; // The process's count when its mappings were last read.
    uint32_t entries;          // Calls of report_port_enter that have not been left.
    uint32_t seen_posts;
    uint32_t seen_ioctls;
    uint64_t pin_check_end_us;
    bool follows_forks;
    struct range visited; // What is left to bring in for another process.
    bool visit_writes;

    // A forked child, until its agent has come.
    bool unborn;
    bool fork_advised;
    uint64_t expiry_us; // 0 while its parent can still say that it has died.
    struct report_port *parent;
    struct report_port *first_unborn;
    struct report_port *next_unborn;
    struct fifo losses; // What it did not inherit, as news: kind, start and end.
};

// `settings` must outlast the port. Returns NULL if memory runs out.
struct report_port *report_port_create(const struct medium *medium, const struct settings *settings,
                                       uint64_t anchor);

static inline struct reports *report_port_reports(const struct report_port *port)
{
    return &port->link.channel->reports;
}

static inline bool report_port_has_channel(const struct report_port *port)
{
    return port->link.channel && report_port_reports(port)->connected;
}

// Between these two, no thread changes `range`. The first gives -EAGAIN if one is doing so.
// They nest.
int report_port_enter(struct report_port *port, struct range range);
void report_port_leave(struct report_port *port);

// Starts to bring pages in for a process_vm_readv or process_vm_writev, which cannot wait for them.
// False if the first is none of the pager's business.
bool report_port_visit(struct port *port, struct range pages, bool write);

// The process's memory file, which its agent needs too.
int report_port_memory_fd(const struct port *port);

struct report_port *report_port_of_view(struct view *view);

void report_answer(struct report *report, int64_t value);

#endif
