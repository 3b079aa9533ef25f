// Pages through a userfaultfd that needs no privilege, and is asked for no event.
//
// Without events, a mapping loses its registration when it is moved or inherited. The gate reports
// both before the program can touch the memory, and it is registered again here.
#include "pager/engine/port/user_port.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "pager/engine/port/report_port.h"
#include "pager/engine/port/uffd_port.h"
#include "pager/os/uffd.h"

enum { MOST_MESSAGES = 64 };

struct user_port {
    struct report_port base;
    bool has_uffd;
    int uffd;
};

static struct user_port *own(struct report_port *port)
{
    return (struct user_port *)port;
}

// The probe gives a piece of a mapping its neighbour's anon_vma, so that the two can join up.
static int adopt(struct report_port *port, struct range range)
{
    const int result = uffd_register(own(port)->uffd, range);
    if (result == 0)
        uffd_probe(own(port)->uffd, page_at(range.start));
    return result;
}

static int attach(struct report_port *base, const struct wire_attachment *attachment)
{
    struct user_port *const port = own(base);
    const uint64_t features = UFFD_FEATURE_THREAD_ID |
                              tracker_named(base->settings->tracker)->uffd_features |
                              (settings_move_pages(base->settings) ? UFFD_FEATURE_MOVE : 0);
    if (port->has_uffd)
        return -EBUSY;
    port->uffd = (int)kernel_call(SYS_fcntl, attachment->descriptors[ATTACHED_USERFAULTFD],
                                  F_DUPFD_CLOEXEC, 0);
    port->has_uffd = port->uffd >= 0;
    struct epoll_event interest = {.events = EPOLLIN | EPOLLET, .data.ptr = base};
    int result = port->has_uffd ? uffd_handshake(port->uffd, features, NULL) : port->uffd;
    if (result == 0 && epoll_ctl(base->epoll_fd, EPOLL_CTL_ADD, port->uffd, &interest) != 0)
        result = -ENOMEM;
    for (size_t i = 0; i < base->adopted.count && result == 0; i++)
        result = uffd_register(port->uffd, base->adopted.ranges[i]);
    return result;
}

static void destroy(struct report_port *base)
{
    if (!own(base)->has_uffd)
        return;
    // The agent's copy of the descriptor would keep it in the set.
    epoll_ctl(base->epoll_fd, EPOLL_CTL_DEL, own(base)->uffd, NULL);
    close(own(base)->uffd);
}

static int read_faults(struct report_port *port, struct news *items, size_t most)
{
    struct uffd_msg messages[MOST_MESSAGES];
    const ssize_t count = uffd_read(own(port)->uffd, messages, MIN(most, MOST_MESSAGES));
    for (ssize_t i = 0; i < count; i++)
        items[i] = uffd_port_tell_of_fault(&port->port, own(port)->uffd, &port->link, &messages[i]);
    return (int)count;
}

static void wake(struct report_port *port, struct range range)
{
    if (own(port)->has_uffd)
        uffd_wake(own(port)->uffd, range);
}

static int probe(struct report_port *port, struct range range)
{
    return uffd_probe(own(port)->uffd, range);
}

static int dispatch(struct report_port *port, const struct fill *fill, struct load *load)
{
    return uffd_port_dispatch(own(port)->uffd, &port->link, &port->view, fill, load);
}

static int receive(struct report_port *port, const struct fill *fill, int result)
{
    uffd_port_receive(&port->link, &port->view, fill);
    return result;
}

static int allow_writes(struct report_port *port, struct range range)
{
    return uffd_port_allow_writes(&port->port, own(port)->uffd, range);
}

// It is not known whether the page is missing or write-protected, so it faults in both ways.
static int visit(struct report_port *port, uint64_t address, bool write, struct news faults[2])
{
    (void)port;
    faults[0] = (struct news){NEWS_FAULT, page_at(address), .write = write};
    faults[1] = (struct news){NEWS_FAULT, page_at(address), .write = true, .protection = true};
    return write ? 2 : 1;
}

static int change(struct report_port *port, enum report_kind kind, struct range part, int64_t value)
{
    if (kind == REPORT_MOVE)
        return adopt(port,
                     (struct range){(uint64_t)value, (uint64_t)value + part.end - part.start});
    return kind == REPORT_GROWTH ? adopt(port, part) : 0;
}

static const struct medium user_medium = {
    .port_bytes = sizeof(struct user_port),
    .attach = attach,
    .destroy = destroy,
    .read_faults = read_faults,
    .wake = wake,
    .adopt = adopt,
    .probe = probe,
    .dispatch = dispatch,
    .receive = receive,
    .allow_writes = allow_writes,
    .visit = visit,
    .change = change,
};

struct port *user_port_create(const struct settings *settings, uint64_t anchor)
{
    struct report_port *const port = report_port_create(&user_medium, settings, anchor);
    if (!port)
        return NULL;
    port->port.traits.needs_unsharing = settings_move_pages(settings);
    port->port.traits.writes_wait = !settings_move_pages(settings);
    port->port.traits.copies_out = !settings_move_pages(settings);
    return &port->port;
}

int user_port_fd(const struct port *port)
{
    const struct user_port *const user = (const struct user_port *)port;
    return user->has_uffd ? user->uffd : -1;
}
