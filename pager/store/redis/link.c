// One connection to a Redis server, through a hiredis context that does not block.
#include "pager/store/redis/link.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>

#include "pager/os/clock.h"
#include "pager/os/inject.h"

enum {
    // hiredis moves the rest of its output after each partial write, so the output is kept short.
    SEND_BYTES = 32 << 10,
    RECEIVE_BYTES = 32 << 10,
    // hiredis would gather a reply of any size. The largest real one is a cluster's map of slots.
    MOST_REPLY_BYTES = 8 << 20,
};

void link_fail(struct link *link, const char *format, ...)
{
    if (*link->failure)
        return;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(link->failure, sizeof link->failure, format, arguments);
    va_end(arguments);
}

bool reply_is_error(const redisReply *reply, const char *code)
{
    const size_t length = strlen(code);
    return reply->type == REDIS_REPLY_ERROR && strncmp(reply->str, code, length) == 0 &&
           (reply->str[length] == ' ' || reply->str[length] == '\0');
}

static void set_interest(struct link *link, int operation, bool for_room)
{
    struct epoll_event interest = {EPOLLIN | (for_room ? EPOLLOUT : 0), {.ptr = link}};
    link->awaits_room = for_room;
    if (epoll_ctl(link->epoll_fd, operation, link->connection->fd, &interest) != 0)
        link_fail(link, "%s", strerror(errno));
}

static void expect_greeting(struct link *link, int appended)
{
    link->greetings_due++;
    if (appended != REDIS_OK)
        link_fail(link, "%s", strerror(ENOMEM));
}

static void greet(struct link *link)
{
    const struct redis_login *const login = &link->address->login;
    redisContext *const connection = link->connection;
    if (*login->user)
        expect_greeting(link,
                        redisAppendCommand(connection, "AUTH %s %s", login->user, login->password));
    else if (*login->password)
        expect_greeting(link, redisAppendCommand(connection, "AUTH %s", login->password));
    if (link->address->database != 0)
        expect_greeting(link, redisAppendCommand(connection, "SELECT %u", link->address->database));
    expect_greeting(link, redisAppendCommand(connection, "INFO"));
}

// Leaves the link unconnected while the host's name is being looked up.
static void open_connection(struct link *link)
{
    const char *failure = NULL;
    const char *const host =
        link->resolver ? resolver_address(link->resolver, &failure) : link->endpoint->host;
    if (failure)
        link_fail(link, "%s", failure);
    if (!host)
        return;
    link->connection = link->resolver ? redisConnectNonBlock(host, (int)link->endpoint->port)
                                      : redisConnectUnixNonBlock(host);
    if (!link->connection || link->connection->err) {
        link_fail(link, "%s", link->connection ? link->connection->errstr : strerror(ENOMEM));
        return;
    }
    set_interest(link, EPOLL_CTL_ADD, false);
    greet(link);
}

void link_submit(struct link *link, struct command *command)
{
    if (!link_has_work(link))
        link->silent_since_us = clock_now_us();
    commands_push(&link->unsent, command);
}

// Returns whether it appended any.
static bool append_commands(struct link *link, size_t window_bytes)
{
    size_t bytes = 0;
    bool any = false;
    while (link->unsent.first && link->greetings_due == 0 && bytes < SEND_BYTES &&
           link->sent_bytes < window_bytes) {
        struct command *const command = commands_pop(&link->unsent);
        commands_push(&link->sent, command);
        link->sent_bytes += command->weight_bytes;
        bytes += command->type->lane == LANE_WRITES ? command->weight_bytes : 0;
        const bool asked =
            !command->asking || redisAppendCommand(link->connection, "ASKING") == REDIS_OK;
        const unsigned replies = asked ? command->type->append(command, link->connection) : 0;
        if (replies == 0) {
            link_fail(link, "%s", strerror(ENOMEM));
            return false;
        }
        command->replies_due = replies + command->asking;
        any = true;
    }
    return any;
}

void link_send(struct link *link, size_t window_bytes)
{
    if (!link->connection && link->unsent.first && !*link->failure)
        open_connection(link);
    if (!link->connection || *link->failure)
        return;
    // While a connection is still being made, a write gives EAGAIN, as it does to a full socket.
    int drained = 0;
    do {
        if (redisBufferWrite(link->connection, &drained) != REDIS_OK) {
            link_fail(link, "%s", link->connection->errstr);
            return;
        }
    } while (drained && append_commands(link, window_bytes));
    if (link->awaits_room == (drained != 0))
        set_interest(link, EPOLL_CTL_MOD, !drained);
}

bool link_receive(struct link *link)
{
    if (!link->connection || *link->failure)
        return false;
    char bytes[RECEIVE_BYTES];
    const ssize_t count = recv(link->connection->fd, bytes, sizeof bytes, MSG_DONTWAIT);
    if (count < 0 && (errno == EAGAIN || errno == EINTR))
        return false;
    if (count <= 0) {
        link_fail(link, "%s", count < 0 ? strerror(errno) : "it closed the connection");
        return false;
    }
    link->silent_since_us = clock_now_us();
    link->reply_bytes += (size_t)count;
    if (link->reply_bytes > MOST_REPLY_BYTES)
        link_fail(link, "its reply has no end");
    else if (inject_failure() ||
             redisReaderFeed(link->connection->reader, bytes, (size_t)count) != REDIS_OK)
        link_fail(link, "%s", strerror(ENOMEM));
    return count == sizeof bytes;
}

// `name` is a line's start, such as "\nrun_id:". A field that is absent gives an empty string.
static void copy_field(const char *info, const char *name, char *value, size_t room)
{
    const char *const line = strstr(info, name);
    const char *const start = line ? line + strlen(name) : "";
    snprintf(value, room, "%.*s", (int)strcspn(start, "\r\n"), start);
}

static void read_facts(const char *info, struct server_facts *facts)
{
    copy_field(info, "\nrun_id:", facts->run_id, sizeof facts->run_id);
    copy_field(info, "\nmaxmemory_policy:", facts->eviction_policy, sizeof facts->eviction_policy);
    copy_field(info, "\nredis_version:", facts->version, sizeof facts->version);
    facts->clustered = strstr(info, "\ncluster_enabled:1") != NULL;
}

// An error may repeat the words of the command or name the user, so none is quoted here.
static void explain_refusal(struct link *link, const redisReply *reply)
{
    const bool selecting = link->greetings_due == 1 && link->address->database != 0;
    link->refused = true;
    if (strstr(reply->str, "max number of clients"))
        link_fail(link, "it has too many clients; raise its maxclients");
    else if (reply_is_error(reply, "BUSY") || reply_is_error(reply, "LOADING"))
        link_fail(link, "it is busy, or still loading its data; try again");
    else if (reply_is_error(reply, "DENIED"))
        link_fail(link, "it is in protected mode; give it a password");
    else if (reply_is_error(reply, "NOAUTH"))
        link_fail(link, "it wants a password; give one in the URL, in UPAGER_SWAP_PASSWORD or "
                        "with --swap-password-file");
    else if (link->greetings_due == 0)
        link_fail(link, "it does not allow INFO, which tells whether it may evict keys; allow it");
    else if (selecting && reply_is_error(reply, "NOPERM"))
        link_fail(link, "this user may not choose a database; allow SELECT, or leave the database "
                        "out of the URL");
    else if (selecting)
        link_fail(link, "it has no database %u; leave it out of the URL", link->address->database);
    else if (strstr(reply->str, "without any password"))
        link_fail(link, "it has no password, and one was given; leave it out");
    else
        link_fail(link, "the user or password is wrong; check them");
}

static void hear_greeting(struct link *link, const redisReply *reply)
{
    link->greetings_due--;
    if (reply->type == REDIS_REPLY_ERROR)
        explain_refusal(link, reply);
    else if (link->greetings_due == 0 && reply->type != REDIS_REPLY_STRING)
        link_fail(link, "it does not speak Redis's protocol");
    else if (link->greetings_due == 0)
        read_facts(reply->str, &link->facts);
}

static redisReply *next_reply(struct link *link)
{
    void *reply = NULL;
    if (!link->connection || *link->failure)
        return NULL;
    if (redisReaderGetReply(link->connection->reader, &reply) != REDIS_OK)
        link_fail(link, "it does not speak Redis's protocol");
    if (reply)
        link->reply_bytes = 0;
    return reply;
}

struct command *link_next_answer(struct link *link, redisReply **answer)
{
    for (redisReply *reply; (reply = next_reply(link));) {
        struct command *const command = link->sent.first;
        if (link->greetings_due > 0) {
            hear_greeting(link, reply);
        } else if (!command) {
            link_fail(link, "it answers what was not asked");
        } else if (--command->replies_due == 0) {
            *answer = link->first_error ? link->first_error : reply;
            if (link->first_error)
                freeReplyObject(reply);
            link->first_error = NULL;
            link->sent_bytes -= command->weight_bytes;
            return commands_pop(&link->sent);
        } else if (reply->type == REDIS_REPLY_ERROR && !link->first_error) {
            link->first_error = reply;
            continue;
        }
        freeReplyObject(reply);
    }
    return NULL;
}

struct command_list link_reset(struct link *link)
{
    struct command_list commands = link->sent;
    for (struct command *command; (command = commands_pop(&link->unsent));)
        commands_push(&commands, command);
    if (link->connection) {
        // What is still in the socket must not reach the server long after it has been sent again.
        if (link->sent.first)
            setsockopt(link->connection->fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0},
                       sizeof(struct linger));
        redisFree(link->connection);
    }
    if (link->first_error)
        freeReplyObject(link->first_error);
    *link = (struct link){.endpoint = link->endpoint,
                          .address = link->address,
                          .resolver = link->resolver,
                          .epoll_fd = link->epoll_fd};
    return commands;
}
