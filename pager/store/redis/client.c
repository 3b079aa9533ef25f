// Drives the connections, and decides what becomes of each command that does not simply succeed.
//
// All sockets are in one epoll set. The loop polls that set, and a caller that spins or waits
// looks at it directly.
#include "pager/store/redis/client.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>

#include "pager/os/bounds.h"
#include "pager/os/clock.h"
#include "pager/os/file.h"
#include "pager/os/memory.h"
#include "wire.h"

enum {
    TICK_MS = 10,
    LONGEST_PAUSE_US = 250000,
    // A connection can die without a word. One that is silent for this share of the time-out is
    // replaced, which leaves time for a new one, or a new master, to answer.
    CONNECTIONS_IN_TIMEOUT = 4,
    WORRYING_SILENCE_US = 1000000,
    MOST_REDIRECTIONS = 8, // Nodes can point at each other until they agree on a slot's owner.
    MOST_RECEIVES = 8,     // From one connection in one turn, so that faults get theirs.
};

struct redis_client {
    struct redis_client_config config;
    struct nodes nodes;
    size_t command_count; // All that have not ended.
    int epoll_fd;
    bool has_unsent;

    struct command_list paused; // To be sent again.
    uint64_t pause_us;
    uint64_t pause_end_us;
    uint64_t timeout_us;         // How long a command may go on failing.
    uint64_t longest_silence_us; // How long a connection may be silent.

    const char *upheaval;
    struct setback setback;
    bool quiet; // It has given its one warning, or is to give none.

    bool joined;
    uv_poll_t poll;
    uv_timer_t tick;
};

static void end_command(struct redis_client *client, struct command *command,
                        const redisReply *reply, int error)
{
    client->command_count--;
    command->type->finish(command, reply, error);
}

static void note_setback(struct redis_client *client, const struct node *node, const char *cause)
{
    client->setback = (struct setback){.server = endpoint_name(&node->endpoint)};
    snprintf(client->setback.cause, sizeof client->setback.cause, "%s", cause);
}

static void warn_once(struct redis_client *client, const struct node *node, const char *cause)
{
    if (client->quiet)
        return;
    client->quiet = true;
    char sentence[WIRE_TEXT_BYTES];
    snprintf(sentence, sizeof sentence,
             "the swap server at %s is out of reach (%s); the job waits for it, for up to %g s",
             endpoint_name(&node->endpoint).text, cause,
             (double)client->config.timeout_us / SECOND_US);
    client->config.warn(client->config.context, sentence);
}

static void queue_at(struct redis_client *client, struct node *node, struct command *command)
{
    link_submit(&node->links[command->type->lane], command);
    client->has_unsent = true;
}

static void retry_later(struct redis_client *client, struct command *command, uint64_t since_us)
{
    const uint64_t now_us = clock_now_us();
    if (command->failing_since_us == 0)
        command->failing_since_us = since_us;
    if (now_us - command->failing_since_us >= client->timeout_us) {
        end_command(client, command, NULL, -ETIMEDOUT);
        return;
    }
    if (!client->paused.first) {
        client->pause_end_us = now_us + client->pause_us;
        client->pause_us = CLAMP(2 * client->pause_us, TICK_MS * MILLISECOND_US, LONGEST_PAUSE_US);
    }
    commands_push(&client->paused, command);
}

static void resume(struct redis_client *client)
{
    for (struct command *command; (command = commands_pop(&client->paused));) {
        command->asking = false;
        command->redirections = 0;
        queue_at(client, nodes_route(&client->nodes, command->key), command);
    }
}

static void drop_link(struct redis_client *client, struct node *node, struct link *link)
{
    // A longer silence than that was the pager's own, which may have been stopped.
    const uint64_t now_us = clock_now_us();
    const uint64_t since_us =
        now_us - MIN(now_us - link->silent_since_us, client->longest_silence_us);
    const bool reached = link->refused || (link->connection && *link->facts.version);
    const bool has_other_address = !reached && node->resolver && resolver_pass_on(node->resolver);
    note_setback(client, node, link->failure);
    client->setback.has_fix = link->refused;
    if (!has_other_address)
        warn_once(client, node, link->failure);
    node->failing = true;
    struct command_list commands = link_reset(link);
    for (struct command *command; (command = commands_pop(&commands));) {
        if (has_other_address && client->timeout_us == 0) // It is no second try of the same thing.
            queue_at(client, node, command);
        else
            retry_later(client, command, since_us);
    }
}

static void follow(struct redis_client *client, struct node *node, struct command *command,
                   const redisReply *error)
{
    const struct node *const owner = nodes_owner(&client->nodes, command->key);
    struct node *const target = nodes_redirect(&client->nodes, node, error);
    if (!target || ++command->redirections > MOST_REDIRECTIONS) {
        note_setback(client, node, "its redirections lead nowhere");
        retry_later(client, command, clock_now_us());
        return;
    }
    if (owner->failing && target != owner)
        client->upheaval = "the cluster failed over to a replica that did not have it";
    command->asking = reply_is_error(error, "ASK");
    queue_at(client, target, command);
}

// A transaction that is refused only at its EXEC has the reason inside an EXECABORT.
static bool is_passing(const redisReply *error)
{
    static const char *const codes[] = {"TRYAGAIN", "CLUSTERDOWN", "MASTERDOWN", "LOADING",
                                        "BUSY",     "NOREPLICAS",  "READONLY"};
    for (size_t i = 0; i < LENGTH_OF(codes); i++)
        if (reply_is_error(error, codes[i]) ||
            (reply_is_error(error, "EXECABORT") && strstr(error->str, codes[i])))
            return true;
    return false;
}

// A transaction that runs has each command's error among its results.
static const redisReply *error_in(const redisReply *reply)
{
    for (size_t i = 0; reply->type == REDIS_REPLY_ARRAY && i < reply->elements; i++)
        if (reply->element[i]->type == REDIS_REPLY_ERROR)
            return reply->element[i];
    return reply->type == REDIS_REPLY_ERROR ? reply : NULL;
}

static void judge_error(struct redis_client *client, struct node *node, struct command *command,
                        const redisReply *error)
{
    if (reply_is_error(error, "MOVED") || reply_is_error(error, "ASK")) {
        follow(client, node, command, error);
    } else if (reply_is_error(error, "NOPERM")) { // Its text names the user.
        note_setback(
            client, node,
            "this user lacks a permission; allow the keys upager:* and the commands "
            "INFO, MULTI, EXEC, HSET, HMGET, HDEL, PEXPIRE, UNLINK, ASKING and CLUSTER SLOTS");
        client->setback.has_fix = true;
        end_command(client, command, NULL, -EIO);
    } else if (is_passing(error)) {
        note_setback(client, node, error->str);
        warn_once(client, node, client->setback.cause);
        // A master that has become a replica may have left its address to its successor.
        if (reply_is_error(error, "READONLY"))
            link_fail(&node->links[command->type->lane], "it is a read-only replica");
        retry_later(client, command, clock_now_us());
    } else {
        note_setback(client, node, error->str);
        end_command(client, command, NULL, strstr(error->str, "OOM ") ? -ENOSPC : -EIO);
    }
}

static void take_answers(struct redis_client *client, struct node *node, struct link *link)
{
    redisReply *reply;
    for (struct command *command; (command = link_next_answer(link, &reply));) {
        if (*node->facts.run_id && strcmp(node->facts.run_id, link->facts.run_id) != 0)
            client->upheaval = "it was restarted, or a replica that lagged took its place";
        node->facts = link->facts;
        node->failing = false;
        const redisReply *const error = error_in(reply);
        if (error) {
            judge_error(client, node, command, error);
        } else {
            client->pause_us = 0;
            end_command(client, command, reply, 0);
        }
        freeReplyObject(reply);
    }
}

void redis_client_flush(struct redis_client *client)
{
    while (client->has_unsent) {
        client->has_unsent = false;
        for (size_t i = 0; i < client->nodes.count; i++) {
            struct node *const node = client->nodes.all[i];
            for (struct link *link = node->links; link < node->links + LANE_COUNT; link++) {
                link_send(link, client->config.window_bytes / client->nodes.count);
                if (*link->failure)
                    drop_link(client, node, link);
            }
        }
    }
}

static void take_events(struct redis_client *client, int wait_ms)
{
    struct epoll_event events[16];
    const int count = epoll_wait(client->epoll_fd, events, (int)LENGTH_OF(events), wait_ms);
    for (int i = 0; i < count; i++) {
        struct link *const link = events[i].data.ptr;
        bool more = true;
        for (unsigned turn = 0; more && turn < MOST_RECEIVES; turn++) {
            more = link_receive(link);
            take_answers(client, node_of(link), link);
        }
    }
    client->has_unsent |= count > 0; // There may be room in a socket or a window, or a failure.
    redis_client_flush(client);
}

static void check_silence(struct redis_client *client, const struct node *node, struct link *link,
                          uint64_t now_us)
{
    const uint64_t silence_us = link_has_work(link) ? EXCESS(now_us, link->silent_since_us) : 0;
    if (silence_us >= client->longest_silence_us)
        link_fail(link, link->connection ? "it does not answer" : "its name cannot be looked up");
    else if (silence_us >= WORRYING_SILENCE_US)
        warn_once(client, node, "it does not answer");
}

// Replies are taken first, so that a pager that has been stopped does not blame the server.
static void tend(struct redis_client *client, int wait_ms)
{
    take_events(client, wait_ms);
    const uint64_t now_us = clock_now_us();
    for (size_t i = 0; i < client->nodes.count; i++)
        for (unsigned lane = 0; lane < LANE_COUNT; lane++)
            check_silence(client, client->nodes.all[i], &client->nodes.all[i]->links[lane], now_us);
    if (now_us >= client->pause_end_us)
        resume(client);
    client->has_unsent = true; // A name may have been looked up meanwhile.
    redis_client_flush(client);
}

static void on_tick(uv_timer_t *timer)
{
    struct redis_client *const client = timer->data;
    tend(client, 0);
    if (client->command_count == 0)
        uv_timer_stop(timer);
}

static void on_readable(uv_poll_t *poll, int status, int events)
{
    (void)status;
    (void)events;
    take_events(poll->data, 0);
}

void redis_client_submit_to(struct redis_client *client, struct node *node, struct command *command)
{
    client->command_count++;
    queue_at(client, node, command);
    if (client->joined && !uv_is_active((uv_handle_t *)&client->tick))
        uv_timer_start(&client->tick, on_tick, TICK_MS, TICK_MS);
}

void redis_client_submit(struct redis_client *client, struct command *command)
{
    redis_client_submit_to(client, nodes_route(&client->nodes, command->key), command);
}

void redis_client_poll(struct redis_client *client)
{
    if (client->command_count > 0)
        take_events(client, 0);
}

static void use_job_timeout(struct redis_client *client)
{
    client->timeout_us = client->config.timeout_us;
    client->longest_silence_us = client->config.timeout_us / CONNECTIONS_IN_TIMEOUT;
}

void redis_client_finish_all(struct redis_client *client, uint64_t patience_us, bool retry)
{
    const bool was_quiet = client->quiet;
    client->quiet = true;
    client->timeout_us = retry ? patience_us : 0;
    client->longest_silence_us = patience_us;
    redis_client_flush(client);
    while (client->command_count > 0)
        tend(client, 1);
    use_job_timeout(client);
    client->quiet = was_quiet;
}

struct redis_client *redis_client_create(const struct redis_client_config *config)
{
    struct redis_client *const client = memory_allocate(sizeof *client);
    if (!client)
        return NULL;
    client->config = *config;
    use_job_timeout(client);
    client->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    if (client->epoll_fd >= 0 &&
        nodes_init(&client->nodes, &client->config.address, client->epoll_fd))
        return client;
    redis_client_destroy(client);
    return NULL;
}

int redis_client_join(struct redis_client *client, uv_loop_t *loop)
{
    const int result = uv_poll_init(loop, &client->poll, client->epoll_fd);
    if (result < 0)
        return result;
    uv_timer_init(loop, &client->tick);
    client->poll.data = client->tick.data = client;
    client->joined = true;
    return uv_poll_start(&client->poll, UV_READABLE, on_readable);
}

static void cancel(struct redis_client *client, struct command_list commands)
{
    for (struct command *command; (command = commands_pop(&commands));)
        end_command(client, command, NULL, -ECANCELED);
}

void redis_client_destroy(struct redis_client *client)
{
    if (!client)
        return;
    cancel(client, client->paused);
    for (size_t i = 0; i < client->nodes.count; i++)
        for (unsigned lane = 0; lane < LANE_COUNT; lane++)
            cancel(client, link_reset(&client->nodes.all[i]->links[lane]));
    nodes_destroy(&client->nodes);
    file_close(&client->epoll_fd);
    explicit_bzero(&client->config.address, sizeof client->config.address);
    free(client);
}

struct nodes *redis_client_nodes(struct redis_client *client)
{
    return &client->nodes;
}

const struct setback *redis_client_setback(const struct redis_client *client)
{
    return &client->setback;
}

const char *redis_client_upheaval(const struct redis_client *client)
{
    return client->upheaval;
}

// The sockets' buffers are the kernel's, but a cgroup charges them to the job all the same.
size_t redis_client_memory_bytes(const struct redis_client *client)
{
    return sizeof *client + nodes_memory_bytes(&client->nodes) +
           LANE_COUNT * client->config.window_bytes;
}
