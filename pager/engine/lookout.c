// Asks epoll, or presumes its answer.
#include "pager/engine/lookout.h"

#include <sys/epoll.h>

enum { LEAST_STREAK = 8, ASKING_PERIOD_US = 50, MOST_EVENTS = 64 };

// An usher at work shows that faults come close together. During an order each read holds up the
// agent, so then only one that will find something is made.
static struct port *presume(const struct lookout *lookout, const struct context *context,
                            const struct spaces *spaces)
{
    if (lookout->streak < LEAST_STREAK || !usher_is_in_use(context->usher, context->now_us) ||
        context->now_us >= lookout->asked_us + ASKING_PERIOD_US)
        return NULL;
    const struct space *const space = spaces_find(spaces, lookout->cookie);
    return space && !order_is_outstanding(space->parts.order) ? space->parts.port : NULL;
}

bool lookout_poll(struct lookout *lookout, const struct rooms *rooms, const struct spaces *spaces)
{
    struct port *port = presume(lookout, &rooms->context, spaces);
    if (port) {
        port->readable = true;
        return false;
    }
    lookout->asked_us = rooms->context.now_us;
    struct epoll_event events[MOST_EVENTS];
    const int count = epoll_wait(rooms->epoll_fd, events, MOST_EVENTS, 0);
    for (int i = 0; i < count; i++) {
        if (!(port = events[i].data.ptr))
            continue;
        port->readable = true;
        lookout->streak =
            port->cookie == lookout->cookie ? MIN(lookout->streak + 1, LEAST_STREAK) : 1;
        lookout->cookie = port->cookie;
    }
    return count > 0;
}
