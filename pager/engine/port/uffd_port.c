// Reaches an address space through a userfaultfd, its agent's channel and /proc.
//
// A fork event brings the child's userfaultfd, but no process id. So the anchor, a page that fork
// wipes, is registered too. The child's cookie is filled into it, and whichever process shows that
// cookie is the child.
#include "pager/engine/port/uffd_port.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "pager/os/memory.h"
#include "pager/os/uffd.h"

enum { MOST_MESSAGES = 64 };

struct uffd_port {
    struct port port;
    struct channel_link link;
    struct proc_view view;
    int uffd;
    int epoll_fd;
    bool follows_forks;
    bool needs_view; // A libupager region does without, if its daemon may not look at the process.
};

static struct uffd_port *own(struct port *port)
{
    return (struct uffd_port *)port;
}

// Makes a port like `model` for another userfaultfd. NULL if memory runs out.
static struct uffd_port *create_like(const struct uffd_port *model, int uffd)
{
    const uint64_t cookie = port_draw_cookie();
    struct uffd_port *const port = cookie ? memory_allocate(sizeof *port) : NULL;
    if (!port)
        return NULL;
    *port = (struct uffd_port){.port = {.type = model->port.type,
                                        .link = &port->link.link,
                                        .view = &port->view.view,
                                        .traits = model->port.traits,
                                        .cookie = cookie,
                                        .anchor = model->port.anchor},
                               .uffd = uffd,
                               .epoll_fd = -1,
                               .follows_forks = model->follows_forks,
                               .needs_view = model->needs_view};
    channel_link_init(&port->link);
    proc_view_init(&port->view);
    return port;
}

static int open_port(struct port *port, int epoll_fd)
{
    struct epoll_event interest = {.events = EPOLLIN | EPOLLET, .data.ptr = port};
    own(port)->epoll_fd = epoll_fd;
    return epoll_ctl(epoll_fd, EPOLL_CTL_ADD, own(port)->uffd, &interest) == 0 ? 0 : -ENOMEM;
}

static void destroy(struct port *base)
{
    struct uffd_port *const port = own(base);
    if (port->epoll_fd >= 0) // The agent's copy of the descriptor would keep it in the set.
        epoll_ctl(port->epoll_fd, EPOLL_CTL_DEL, port->uffd, NULL);
    close(port->uffd);
    proc_view_close(&port->view);
    free(port);
}

static int attach(struct port *base, pid_t pid, const struct wire_attachment *attachment)
{
    struct uffd_port *const port = own(base);
    const int result = proc_view_open(&port->view, pid);
    if (result < 0 && (port->needs_view || !base->view->denied))
        return result;
    return channel_link_connect(&port->link, attachment);
}

static bool identify(struct port *port, pid_t pid)
{
    struct proc_view *const view = &own(port)->view;
    uint64_t cookie = 0;
    if (proc_view_open(view, pid) == 0 &&
        pread(view->memory_fd, &cookie, sizeof cookie, (off_t)port->anchor) > 0 &&
        cookie == port->cookie)
        return true;
    proc_view_close(view);
    return false;
}

struct news uffd_port_tell_of_fault(const struct port *port, int uffd,
                                    const struct channel_link *link, const struct uffd_msg *message)
{
    const uint64_t address = message->arg.pagefault.address;
    const uint32_t tid = message->arg.pagefault.feat.ptid;
    const bool by_agent = link->link.connected && tid == link->agent_tid;
    if (!by_agent)
        usher_attend(port->context->usher,
                     (struct waiter){port->view->pid, (pid_t)tid, uffd, address},
                     port->context->now_us);
    return (struct news){.kind = address == port->anchor ? NEWS_ANCHOR : NEWS_FAULT,
                         .range = page_at(address),
                         .tid = (int32_t)tid,
                         .write = message->arg.pagefault.flags & UFFD_PAGEFAULT_FLAG_WRITE,
                         .protection = message->arg.pagefault.flags & UFFD_PAGEFAULT_FLAG_WP,
                         .by_agent = by_agent};
}

// If there is no port for it, the descriptor stays open, so that the child never reads zeros.
static struct news tell_of_fork(const struct uffd_port *port, int uffd)
{
    struct uffd_port *const child = uffd_stop_blocking(uffd) == 0 ? create_like(port, uffd) : NULL;
    return (struct news){.kind = NEWS_FORK, .child = child ? &child->port : NULL};
}

static struct news tell_of(const struct uffd_port *port, const struct uffd_msg *message)
{
    const uint64_t from = message->arg.remap.from;
    switch (message->event) {
    case UFFD_EVENT_PAGEFAULT:
        return uffd_port_tell_of_fault(&port->port, port->uffd, &port->link, message);
    case UFFD_EVENT_FORK:
        return tell_of_fork(port, (int)message->arg.fork.ufd);
    case UFFD_EVENT_REMAP:
        return (struct news){
            NEWS_REMAP, {from, from + message->arg.remap.len}, .to = message->arg.remap.to};
    default:
        return (struct news){.kind = message->event == UFFD_EVENT_UNMAP ? NEWS_UNMAP : NEWS_DISCARD,
                             .range = {message->arg.remove.start, message->arg.remove.end}};
    }
}

static int read_news(struct port *port, struct news *items, size_t most)
{
    struct uffd_msg messages[MOST_MESSAGES];
    const ssize_t count = uffd_read(own(port)->uffd, messages, MIN(most, MOST_MESSAGES));
    for (ssize_t i = 0; i < count; i++)
        items[i] = tell_of(own(port), &messages[i]);
    return (int)count;
}

static int probe(struct port *port, struct range range)
{
    return uffd_probe(own(port)->uffd, range);
}

static int check(struct port *port)
{
    const int result = probe(port, page_at(port->anchor));
    return result == -ENOENT ? 0 : result;
}

static int adopt(struct port *port, struct range range)
{
    return uffd_register(own(port)->uffd, range);
}

static int carry(const struct load *load)
{
    return (int)uffd_copy(load->fd, load->range.start, load->bytes, pages_in(load->range),
                          load->mode | (load->announce ? UFFDIO_COPY_MODE_DONTWAKE : 0));
}

static void announce(const struct load *load)
{
    uffd_wake(load->fd, load->range);
}

static bool is_guess(const struct proc_view *view, const struct fill *fill)
{
    return fill->markers == MARKERS_PLACING && view->has_markers;
}

void uffd_port_receive(struct channel_link *link, const struct proc_view *view,
                       const struct fill *fill)
{
    if (is_guess(view, fill))
        channel_link_end_guess(link);
}

// UFFDIO_COPY overwrites a guard marker, so the run stops short of the first.
int uffd_port_dispatch(int uffd, struct channel_link *link, const struct proc_view *view,
                       const struct fill *fill, struct load *load)
{
    static uint8_t zeros[FILL_PAGES * PAGE_BYTES]; // Never written, so it takes no memory.
    int pages = is_guess(view, fill) && !channel_link_begin_guess(link) ? -EBUSY : (int)fill->pages;
    if (pages > 0 && fill->markers != MARKERS_NONE)
        pages = proc_view_count_unmarked(view, fill->address, fill->pages);
    if (pages > 0) {
        *load = (struct load){.carry = carry,
                              .announce = announce,
                              .fd = uffd,
                              .mode = fill->write_protect ? UFFDIO_COPY_MODE_WP : 0,
                              .bytes = fill->bytes ? fill->bytes : zeros,
                              .range = range_of_fill(fill, (uint32_t)pages)};
        return 0;
    }
    uffd_port_receive(link, view, fill);
    // The marker may belong to a mapping that has just been moved here.
    const int result = pages < 0 ? pages : uffd_probe(uffd, page_at(fill->address));
    return result < 0 ? result : -ENXIO;
}

static int dispatch(struct port *port, const struct fill *fill, struct load *load)
{
    return uffd_port_dispatch(own(port)->uffd, &own(port)->link, &own(port)->view, fill, load);
}

static int receive(struct port *port, const struct fill *fill, int result)
{
    uffd_port_receive(&own(port)->link, &own(port)->view, fill);
    return result;
}

int uffd_port_allow_writes(const struct port *port, int uffd, struct range range)
{
    struct usher *const usher = port->context->usher;
    const bool ushered = usher_is_ready(usher);
    if (ushered)
        usher_begin_wake(usher, uffd, range);
    const int result =
        uffd_write_protect(uffd, range, ushered ? UFFDIO_WRITEPROTECT_MODE_DONTWAKE : 0);
    if (ushered)
        usher_end_wake(usher);
    return result;
}

static int protect(struct port *port, struct range range, bool on)
{
    return on ? uffd_write_protect(own(port)->uffd, range, UFFDIO_WRITEPROTECT_MODE_WP)
              : uffd_port_allow_writes(port, own(port)->uffd, range);
}

static void wake(struct port *port, struct range range)
{
    uffd_wake(own(port)->uffd, range);
}

// The kernel tells of a fork only if some mapping is registered.
static int follow_forks(struct port *port)
{
    const int result = own(port)->follows_forks ? 0 : adopt(port, page_at(port->anchor));
    own(port)->follows_forks = result == 0;
    return result;
}

static int introduce(struct port *port)
{
    const uint64_t page[PAGE_BYTES / sizeof(uint64_t)] = {port->cookie};
    const int result = (int)uffd_copy(own(port)->uffd, port->anchor, page, 1, 0);
    if (result == -EEXIST || result == -ENOENT)
        wake(port, page_at(port->anchor));
    return MIN(result, 0);
}

static int list_inherited(struct port *port, struct inheritance *inheritance)
{
    return proc_view_list_inherited(&own(port)->view, port->anchor, true, inheritance);
}

static const struct port_type uffd_port_type = {
    .open = open_port,
    .destroy = destroy,
    .attach = attach,
    .identify = identify,
    .read = read_news,
    .check = check,
    .probe = probe,
    .adopt = adopt,
    .dispatch = dispatch,
    .receive = receive,
    .protect = protect,
    .wake = wake,
    .follow_forks = follow_forks,
    .introduce = introduce,
    .list_inherited = list_inherited,
};

int uffd_port_create(int uffd, uint64_t anchor, const struct settings *settings, struct port **port)
{
    // A region is left out of a forked child, and the program may not change its protection.
    const bool whole_process = !settings->scope.one_mapping;
    const uint64_t features = UFFD_FEATURE_EVENT_REMAP | UFFD_FEATURE_EVENT_REMOVE |
                              UFFD_FEATURE_EVENT_UNMAP | UFFD_FEATURE_THREAD_ID |
                              UFFD_FEATURE_MOVE | (whole_process ? UFFD_FEATURE_EVENT_FORK : 0) |
                              tracker_named(settings->tracker)->uffd_features;
    const struct uffd_port model = {
        .port = {.type = &uffd_port_type,
                 .traits = {.unmaps_are_claims = true,
                            .events_overtake = true,
                            .protects_present = true,
                            .writes_wait = !(features & UFFD_FEATURE_WP_ASYNC),
                            .needs_unsharing = true,
                            .can_drop = whole_process},
                 .anchor = anchor},
        .needs_view = whole_process};
    const int result = uffd_handshake(uffd, features, NULL);
    struct uffd_port *const created = result == 0 ? create_like(&model, uffd) : NULL;
    if (!created) {
        close(uffd);
        return result < 0 ? result : -ENOMEM;
    }
    *port = &created->port;
    return 0;
}

int uffd_port_fd(const struct port *port)
{
    return ((const struct uffd_port *)port)->uffd;
}
