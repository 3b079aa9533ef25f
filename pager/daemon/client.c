// One connection. Nothing here waits to send.
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "pager/daemon/internal.h"
#include "pager/os/file.h"

bool client_send(const struct client *client, struct packet *packet)
{
    return packet_send(client->fd, packet) == 0;
}

bool client_send_text(const struct client *client, enum wire_kind kind, int64_t value,
                      const char *text)
{
    struct packet packet = {.message = {.kind = kind, .value = value},
                            .payload = (char *)text,
                            .payload_bytes = strnlen(text, WIRE_TEXT_BYTES - 1)};
    return client_send(client, &packet);
}

bool client_reply(const struct client *client, int64_t value)
{
    return client_send_text(client, WIRE_REPLY, value, "");
}

static void free_client(uv_handle_t *handle)
{
    free(handle);
}

static bool is_onlooker(const struct client *client)
{
    return !(client->rights & (RIGHT_MEMBER | RIGHT_KEEPER | RIGHT_BROKER));
}

// The agent may not have closed its own copy of the reading end yet, and the program may live on.
void client_cut_lifeline(struct client *client)
{
    if (client->lifeline[0] >= 0)
        fcntl(client->lifeline[0], F_SETFL, 0);
    file_close(&client->lifeline[0]);
    file_close(&client->lifeline[1]);
}

void client_drop(struct client *client)
{
    struct daemon *const daemon = client->daemon;
    struct space *const space =
        client->attached ? engine_space_with_cookie(daemon->engine, client->cookie) : NULL;
    if (space)
        space_detach(space);
    struct client **link = &daemon->clients;
    while (*link != client)
        link = &(*link)->next;
    *link = client->next;
    daemon->onlooker_count -= client->counted;
    if (client == daemon->keeper)
        daemon->keeper = NULL;
    uv_close((uv_handle_t *)&client->poll, free_client);
    close(client->fd);
    file_close(&client->agent_pidfd);
    client_cut_lifeline(client);
}

struct client *client_add(struct daemon *daemon, int fd, pid_t pid, unsigned rights)
{
    struct client *const client = memory_allocate(sizeof *client);
    if (!client || uv_poll_init(&daemon->loop, &client->poll, fd) != 0) {
        free(client);
        close(fd);
        return NULL;
    }
    client->daemon = daemon;
    client->fd = fd;
    client->lifeline[0] = client->lifeline[1] = -1;
    client->agent_pidfd = -1;
    client->pid = pid;
    client->rights = rights;
    client->counted = is_onlooker(client);
    client->next = daemon->clients;
    daemon->clients = client;
    daemon->onlooker_count += client->counted;
    return client;
}
