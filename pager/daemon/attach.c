// An agent's introduction: what the daemon wants of it, and the port that its address space gets.
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "attachment.h"
#include "pager/daemon/internal.h"
#include "pager/engine/port/protect_port.h"
#include "pager/engine/port/report_port.h"
#include "pager/engine/port/uffd_port.h"
#include "pager/engine/port/user_port.h"
#include "pager/os/file.h"
#include "pager/os/proc.h"
#include "tracing.h"

static enum mechanism mechanism_of(const struct daemon *daemon)
{
    return daemon->setup.settings.mechanism;
}

// Negative if there is none, or none yet.
static int userfaultfd_of(const struct daemon *daemon, const struct space *space)
{
    if (!space || mechanism_of(daemon) == MECHANISM_PROTECT)
        return -1;
    return (mechanism_of(daemon) == MECHANISM_USER ? user_port_fd
                                                   : uffd_port_fd)(space_port(space));
}

static bool is_hidden(pid_t pid)
{
    int directory = proc_open(pid);
    int pagemap = proc_open_file(directory, "pagemap", O_RDONLY);
    const bool hidden = pagemap == -EACCES;
    file_close(&pagemap);
    file_close(&directory);
    return hidden;
}

bool attach_on_hello(struct client *client, struct packet *packet)
{
    const struct daemon *const daemon = client->daemon;
    const enum mechanism mechanism = mechanism_of(daemon);
    if (client->attached)
        return false;
    client->cookie = (uint64_t)packet->message.value;
    const struct space *const space = engine_space_with_cookie(daemon->engine, client->cookie);
    // A child that was given up for dead has lost the pages that it inherited.
    if (!space && client->cookie != 0 && mechanism != MECHANISM_KERNEL)
        return client_reply(client, -EPIPE);
    int64_t welcome = 0;
    if (mechanism != MECHANISM_PROTECT && userfaultfd_of(daemon, space) < 0)
        welcome |= WIRE_WANTS_USERFAULTFD;
    if (settings_move_pages(&daemon->setup.settings))
        welcome |= WIRE_WANTS_MOVES;
    if (mechanism != MECHANISM_KERNEL && is_hidden(client->pid))
        welcome |= WIRE_IS_BLIND;
    if (daemon->setup.recording.stacks)
        welcome |= WIRE_WANTS_STACKS;
    return client_reply(client, welcome);
}

bool attach_on_device(struct client *client, struct packet *packet)
{
    (void)packet;
    const int given = client->daemon->setup.device_fd;
    const int device = given >= 0 ? dup(given) : open(USERFAULTFD_DEVICE, O_RDWR | O_CLOEXEC);
    if (device < 0)
        return client_reply(client, -errno);
    struct packet answer = {
        .message.kind = WIRE_REPLY, .descriptor_count = 1, .descriptors = {device}};
    const bool sent = client_send(client, &answer);
    close(device);
    return sent;
}

// An agent that has restarted can be heard from before its old connection is seen to close.
static void drop_predecessor(const struct client *client)
{
    for (struct client *other = client->daemon->clients; other; other = other->next) {
        if (other->attached && other->cookie == client->cookie) {
            client_drop(other);
            return;
        }
    }
}

static int take(struct wire_attachment *attachment, enum attached which)
{
    const int fd = attachment->descriptors[which];
    attachment->descriptors[which] = -1;
    return fd;
}

static int add_space(const struct daemon *daemon, struct wire_attachment *attachment,
                     struct space **space)
{
    const struct settings *const settings = &daemon->setup.settings;
    struct port *port = NULL;
    int result = -ENOMEM;
    if (settings->mechanism == MECHANISM_KERNEL)
        result = uffd_port_create(take(attachment, ATTACHED_USERFAULTFD), attachment->anchor,
                                  settings, &port);
    else if (settings->mechanism == MECHANISM_USER)
        port = user_port_create(settings, attachment->anchor);
    else
        port = protect_port_create(settings, attachment->anchor);
    return port ? engine_add_space(daemon->engine, port, space) : result;
}

static bool equip(struct client *client, const struct space *space, int channel)
{
    const struct daemon *const daemon = client->daemon;
    struct wire_attachment given = {0};
    attachment_clear(&given);
    given.descriptors[ATTACHED_CHANNEL] = channel;
    given.descriptors[ATTACHED_USERFAULTFD] = userfaultfd_of(daemon, space);
    if (mechanism_of(daemon) != MECHANISM_KERNEL)
        given.descriptors[ATTACHED_MEMORY] = report_port_memory_fd(space_port(space));
    client->cookie = space_cookie(space);
    client->attached = true;
    struct packet answer = {.message = {.kind = WIRE_REPLY, .value = (int64_t)client->cookie}};
    attachment_pack(&given, &answer);
    return client_send(client, &answer);
}

bool attach_on_attach(struct client *client, struct packet *packet)
{
    struct daemon *const daemon = client->daemon;
    struct wire_attachment *const attachment = packet->payload;
    if (client->attached || !attachment_unpack(packet))
        return false;
    client_cut_lifeline(client);
    client->lifeline[0] = take(attachment, ATTACHED_LIFELINE_IN);
    client->lifeline[1] = take(attachment, ATTACHED_LIFELINE_OUT);
    struct space *space = engine_space_with_cookie(daemon->engine, client->cookie);
    int result = 0;
    if (space)
        drop_predecessor(client);
    else if (client->cookie != 0 && mechanism_of(daemon) != MECHANISM_KERNEL)
        result = -EPIPE;
    else
        result = add_space(daemon, attachment, &space);
    const int channel = result < 0 ? result : space_attach(space, client->pid, attachment);
    attachment_close(attachment, ATTACHED_COUNT);
    if (channel == -EMFILE || channel == -ENFILE)
        daemon_fail(daemon, OUT_OF_DESCRIPTORS);
    if (channel == -ENOMEM && daemon->setup.mode != DAEMON_REGION)
        daemon_fail(daemon, "the pager has run out of memory, or serves too many processes");
    if (channel < 0)
        return client_reply(client, channel);
    const bool sent = equip(client, space, channel);
    close(channel);
    return sent;
}
