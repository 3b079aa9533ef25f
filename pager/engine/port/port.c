// The engine's side of a port: what the result of each call says about the address space.
#include "pager/engine/port/port.h"

#include <assert.h>
#include <errno.h>
#include <sys/random.h>

uint64_t port_draw_cookie(void)
{
    uint64_t bits = 0;
    return getrandom(&bits, sizeof bits, 0) == sizeof bits ? bits >> 1 | 1 : 0;
}

int port_open(struct port *port, struct context *context, int epoll_fd)
{
    port->context = context;
    port->readable = true;
    return port->type->open(port, epoll_fd);
}

int port_note(struct port *port, int result)
{
    struct context *const context = port->context;
    port->gone |= result == -ESRCH;
    if (result == -EAGAIN && port->blocked_since_us == 0)
        port->blocked_since_us = context->now_us;
    if (result == -EAGAIN || result == -ENOMEM || result == -EBUSY)
        context_call_again(context, context->now_us + MILLISECOND_US);
    if (result >= 0)
        port->blocked_since_us = 0;
    return result;
}

// A question that is answered is no progress, so it does not end a spell of being blocked.
static int note_failure(struct port *port, int result)
{
    return result < 0 ? port_note(port, result) : result;
}

bool port_has_news(struct port *port)
{
    return port->readable || port->backlog_count > 0 ||
           (port->type->has_news && port->type->has_news(port));
}

int port_read(struct port *port, struct news *items, size_t most)
{
    int count = (int)port->backlog_count;
    assert(most >= port->backlog_count);
    if (count > 0)
        memcpy(items, port->backlog, port->backlog_count * sizeof *items);
    else
        count = port->type->read(port, items, most);
    port->backlog_count = 0;
    port->readable = count > 0;
    return count;
}

int port_read_faults(struct port *port, struct news *items)
{
    const int count = port_read(port, items, BACKLOG_EVENTS);
    int faults = 0;
    for (int i = 0; i < count; i++) {
        if (items[i].kind == NEWS_FAULT)
            items[faults++] = items[i];
        else
            port->backlog[port->backlog_count++] = items[i];
    }
    return MIN(count, faults);
}

bool port_is_quiet(struct port *port)
{
    return note_failure(port, port->backlog_count > 0 ? -EAGAIN : port->type->check(port)) == 0;
}

int port_probe(struct port *port, struct range range)
{
    return note_failure(port, port->backlog_count > 0 ? -EAGAIN : port->type->probe(port, range));
}

int port_dispatch(struct port *port, const struct fill *fill, struct load *load)
{
    if (port->backlog_count > 0)
        return -EAGAIN;
    if (port_is_expecting(port, range_of_fill(fill, fill->pages)))
        return -EBUSY;
    const int result = port->type->dispatch(port, fill, load);
    load->owner = port;
    return result;
}

int port_receive(struct port *port, const struct fill *fill, int result)
{
    return port_note(port, port->type->receive(port, fill, result));
}

// The waiters are woken by the usher, or else by the load's own call.
static int carry_now(struct usher *usher, struct load load, bool awaited)
{
    if (!load.announce || !awaited || !usher_is_ready(usher)) {
        load.announce = NULL;
        return load.carry(&load);
    }
    usher_begin_wake(usher, load.fd, load.range);
    const int result = load.carry(&load);
    usher_end_wake(usher);
    return result;
}

int port_fill(struct port *port, const struct fill *fill)
{
    struct load load;
    const int result = port_dispatch(port, fill, &load);
    if (result < 0)
        return port_note(port, result);
    return port_receive(port, fill, carry_now(port->context->usher, load, fill->awaited));
}

int port_protect(struct port *port, struct range range, bool protect)
{
    if (!protect && port_is_expecting(port, range))
        return port_note(port, -EBUSY);
    return port_note(port,
                     port->backlog_count > 0 ? -EAGAIN : port->type->protect(port, range, protect));
}

int64_t port_count_in_mapping(struct port *port, uint64_t page, int64_t step, uint64_t most)
{
    uint64_t inside = 0;
    for (uint64_t count = most; inside < most; count = (inside + most + 1) / 2) {
        const uint64_t far = page + (uint64_t)step * count * PAGE_BYTES;
        const int result =
            port_probe(port, (struct range){MIN(page, far), MAX(page, far) + PAGE_BYTES});
        if (result == 0)
            inside = count;
        else if (result == -ENOENT)
            most = count - 1;
        else
            return result;
    }
    return (int64_t)inside;
}
