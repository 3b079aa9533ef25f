// What each message does, and who may send it.
#include <errno.h>
#include <stdio.h>

#include "pager/daemon/internal.h"
#include "pager/engine/port/report_port.h"
#include "pager/os/bounds.h"

static bool reply_with_status(const struct client *client, struct wire_status *status)
{
    struct packet packet = {
        .message.kind = WIRE_REPLY, .payload = status, .payload_bytes = sizeof *status};
    return client_send(client, &packet);
}

static bool on_status(struct client *client, struct packet *packet)
{
    (void)packet;
    struct wire_status status;
    daemon_describe(client->daemon, &status);
    return reply_with_status(client, &status);
}

static bool on_finish(struct client *client, struct packet *packet)
{
    (void)packet;
    struct wire_status status;
    if (client->pid != client->daemon->setup.root_pid)
        return false;
    daemon_finish(client->daemon, &status);
    return reply_with_status(client, &status);
}

static bool on_goodbye(struct client *client, struct packet *packet)
{
    (void)packet;
    struct daemon *const daemon = client->daemon;
    // Were anything still alive, the keeper's hanging up would end it.
    if (engine_reap(daemon->engine) > 0)
        return false;
    daemon->keeper = NULL;
    uv_stop(&daemon->loop);
    return true;
}

static bool on_set_limit(struct client *client, struct packet *packet)
{
    struct daemon *const daemon = client->daemon;
    struct settings changed = daemon->setup.settings;
    changed.limit_bytes = (uint64_t)MAX(packet->message.value, 0);
    char problem[WIRE_TEXT_BYTES];
    if (!settings_check(&changed, problem))
        return client_send_text(client, WIRE_REPLY, -EINVAL, problem);
    const struct upager_stats *const stats = engine_stats(daemon->engine);
    const uint64_t leaving_bytes = EXCESS(stats->resident_bytes, changed.limit_bytes);
    const uint64_t free_bytes = EXCESS(changed.swap_max_bytes, stats->swap_bytes);
    if (changed.limit_bytes < daemon->setup.settings.limit_bytes && leaving_bytes > free_bytes) {
        snprintf(problem, sizeof problem,
                 "%s would have to leave memory, and the swap file has room for %s; give a larger "
                 "limit",
                 size_format(leaving_bytes).text, size_format(free_bytes).text);
        return client_send_text(client, WIRE_REPLY, -ENOSPC, problem);
    }
    daemon->limit_changed = true;
    daemon->setup.settings = changed;
    daemon_apply_limit(daemon);
    return client_reply(client, 0);
}

static bool on_set_share(struct client *client, struct packet *packet)
{
    client->daemon->share_bytes = (uint64_t)MAX(packet->message.value, 0);
    daemon_apply_limit(client->daemon);
    return true;
}

static bool on_member(struct client *client, struct packet *packet)
{
    const struct daemon *const daemon = client->daemon;
    const int64_t pid = packet->message.value;
    return client_reply(client, daemon->census && pid > 0 && pid <= INT32_MAX &&
                                    (pid == daemon->setup.job_pid ||
                                     census_admits(daemon->census, (pid_t)pid, false)));
}

static bool on_warning(struct client *client, struct packet *packet)
{
    if (client->daemon->census)
        census_note_warning(client->daemon->census, client->pid);
    daemon_warn(client->daemon, packet->payload);
    return client_reply(client, 0);
}

static bool on_visit(struct client *client, struct packet *packet)
{
    const struct daemon *const daemon = client->daemon;
    const struct wire_message *const message = &packet->message;
    const struct space *const space = engine_space_of(daemon->engine, (pid_t)message->value);
    return client_reply(client,
                        space && daemon->setup.settings.mechanism != MECHANISM_KERNEL &&
                            report_port_visit(space_port(space),
                                              range_of_pages(message->address, message->bytes),
                                              message->kind == WIRE_VISIT_TO_WRITE));
}

static bool on_order(struct client *client, struct packet *packet)
{
    (void)packet;
    return client->attached; // It has woken the daemon, and the engine looks at the channel.
}

static bool on_request(struct client *client, struct packet *packet)
{
    struct daemon *const daemon = client->daemon;
    const uint32_t kind = packet->message.kind;
    if (!client->attached)
        return false;
    if (daemon->census && kind == WIRE_GROWN && packet->message.bytes > 0) // It is to be evicted.
        census_begin_paging(daemon->census);
    if (daemon->census && (kind == WIRE_GROWN || kind == WIRE_FORKING))
        daemon_sweep(daemon, client->pid, kind == WIRE_FORKING);
    struct space *const space = engine_space_with_cookie(daemon->engine, client->cookie);
    return space && space_request(space, &packet->message);
}

static const struct {
    unsigned rights; // Any of these.
    bool (*handle)(struct client *client, struct packet *packet);
} handlers[WIRE_GROWN + 1] = {
    [WIRE_STATUS] = {RIGHT_LOOK, on_status},
    [WIRE_SET_LIMIT] = {RIGHT_CONTROL, on_set_limit},
    [WIRE_MEMBER] = {RIGHT_LOOK, on_member},
    [WIRE_WARNING] = {RIGHT_MEMBER, on_warning},
    [WIRE_FINISH] = {RIGHT_KEEPER | RIGHT_MEMBER, on_finish},
    [WIRE_GOODBYE] = {RIGHT_KEEPER, on_goodbye},
    [WIRE_SET_SHARE] = {RIGHT_BROKER, on_set_share},
    [WIRE_VISIT_TO_READ] = {RIGHT_MEMBER, on_visit},
    [WIRE_VISIT_TO_WRITE] = {RIGHT_MEMBER, on_visit},
    [WIRE_HELLO] = {RIGHT_MEMBER, attach_on_hello},
    [WIRE_DEVICE] = {RIGHT_MEMBER, attach_on_device},
    [WIRE_ATTACH] = {RIGHT_MEMBER, attach_on_attach},
    [WIRE_ORDER] = {RIGHT_MEMBER, on_order},
    [WIRE_GROWN] = {RIGHT_MEMBER, on_request}, // And every kind after it.
};

bool message_handle(struct client *client, struct packet *packet)
{
    const struct daemon *const daemon = client->daemon;
    const uint32_t kind = MIN(packet->message.kind, WIRE_GROWN);
    // With no keeper, an orphan has no ancestry to show. Its owner's word is taken.
    if (kind == WIRE_HELLO && daemon->setup.mode == DAEMON_PRELOADED &&
        (client->rights & RIGHT_CONTROL) && census_admits(daemon->census, client->pid, true)) {
        client->rights |= RIGHT_MEMBER;
        client->daemon->onlooker_count -= client->counted;
        client->counted = false;
    }
    if (handlers[kind].rights & client->rights)
        return handlers[kind].handle(client, packet);
    client_send_text(client, WIRE_REPLY, -EPERM, "that request is not open to this process");
    return false;
}

static void on_hangup(struct client *client)
{
    struct daemon *const daemon = client->daemon;
    const bool keeper = client == daemon->keeper;
    const bool agent = client->attached;
    client_drop(client);
    if (keeper)
        daemon_fail(daemon, "the job's keeper is gone");
    if (daemon->setup.mode == DAEMON_REGION)
        uv_stop(&daemon->loop);
    else if (agent)
        daemon_sweep_soon(daemon);
}

static void on_readable(uv_poll_t *poll, int status, int events)
{
    (void)events;
    struct client *const client = (struct client *)poll;
    _Alignas(uint64_t) char payload[WIRE_TEXT_BYTES] = "";
    struct packet packet = {.payload = payload, .payload_bytes = sizeof payload - 1};
    const int result = status < 0 ? -EPIPE : packet_receive(client->fd, &packet);
    if (result == -EAGAIN)
        return;
    if (result == -EMFILE && (client->rights & RIGHT_MEMBER))
        daemon_fail(client->daemon, OUT_OF_DESCRIPTORS);
    if (result == -EPROTO)
        client_send_text(client, WIRE_REPLY, -EPROTO,
                         "the message is malformed; use one version of upager throughout");
    const bool stays = result == 0 && message_handle(client, &packet);
    packet_close_descriptors(&packet);
    if (!stays)
        on_hangup(client);
}

struct client *message_listen(struct daemon *daemon, int fd, pid_t pid, unsigned rights)
{
    struct client *const client = client_add(daemon, fd, pid, rights);
    if (client)
        uv_poll_start(&client->poll, UV_READABLE, on_readable);
    return client;
}
