// Turns transfers into Redis commands, sealing blocks on their way out and opening them on return.
#include "pager/store/redis/redis.h"

#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>

#include "pager/os/bounds.h"
#include "pager/os/clock.h"
#include "pager/os/file.h"
#include "pager/os/memory.h"
#include "pager/os/problem.h"
#include "pager/os/size.h"
#include "pager/store/cipher.h"
#include "pager/store/redis/inspection.h"
#include "pager/store/redis/keyspace.h"

enum {
    VALUE_BYTES = PAGE_BYTES + CIPHER_TAG_BYTES,
    // A server runs one command at a time, so a fault may wait for one write of this size.
    PIECE_BLOCKS = 16,
    PIECE_BYTES = PIECE_BLOCKS * VALUE_BYTES,
    PIECE_COPIES = 8, // Here, and in hiredis as it formats a command or parses a reply.
    WINDOWS_IN_LIMIT = 128,
    LEAST_WINDOW_BYTES = 2 * PIECE_BYTES,
    MOST_WINDOW_BYTES = 8 << 20,
    // The lease is renewed after each time-out's length, and must outlast an outage that begins
    // just before a renewal.
    TIMEOUTS_IN_LEASE = 4,
    LEAST_LEASE_MS = 2000,
    PARTING_PATIENCE_US = 2000000,
    USUAL_WRITE_US = 10,
};

struct redis {
    struct backing backing;
    struct redis_client *client;
    struct keyspace *keyspace;
    struct cipher *cipher;
    uint64_t timeout_us;
    uint64_t lease_ms;
    struct endpoint_name name;
    struct setback setbacks[2]; // Of the last read and the last write that failed.

    struct transfer_list finished[2]; // Reads and writes.
    uint32_t emulated_us[2];
    int timer_fd; // Wakes the engine when an emulated delay is over. Or -1.
    uint64_t timer_due_us;

    uint8_t values[PIECE_BLOCKS][VALUE_BYTES];
};

// The blocks of a transfer that one command carries. They belong to one key.
struct piece {
    struct command command;
    struct passage *passage;
    uint32_t first; // Counted from the transfer's first block.
    uint32_t count;
};

// A transfer that is under way.
struct passage {
    struct redis *redis;
    struct transfer *transfer;
    uint32_t pieces_due;
    struct piece pieces[];
};

static uint32_t block_of(const struct piece *piece, uint32_t index)
{
    return piece->passage->transfer->first_block + piece->first + index;
}

static uint8_t *bytes_of(const struct piece *piece, uint32_t index)
{
    return piece->passage->transfer->parts[piece->first + index].iov_base;
}

static unsigned append_read(const struct command *command, redisContext *connection)
{
    const struct piece *const piece = (const struct piece *)command;
    struct field fields[PIECE_BLOCKS];
    const char *words[2 + PIECE_BLOCKS] = {"HMGET", command->key};
    for (uint32_t i = 0; i < piece->count; i++) {
        fields[i] = keyspace_field(piece->passage->redis->keyspace, block_of(piece, i));
        words[2 + i] = fields[i].text;
    }
    return redisAppendCommandArgv(connection, (int)(2 + piece->count), words, NULL) == REDIS_OK;
}

// The write and the lease are one transaction, so that no kill can leave a key that never expires.
// A piece that is sent again is sealed again, which gives the very same bytes.
static unsigned append_write(const struct command *command, redisContext *connection)
{
    const struct piece *const piece = (const struct piece *)command;
    struct redis *const self = piece->passage->redis;
    struct field fields[PIECE_BLOCKS];
    const char *words[2 + 2 * PIECE_BLOCKS] = {"HSET", command->key};
    size_t lengths[LENGTH_OF(words)] = {strlen(words[0]), strlen(words[1])};
    int count = 2;
    for (uint32_t i = 0; i < piece->count; i++) {
        uint8_t *const value = self->values[i];
        cipher_seal(self->cipher, keyspace_serial(self->keyspace, block_of(piece, i)),
                    bytes_of(piece, i), value, value + PAGE_BYTES);
        fields[i] = keyspace_field(self->keyspace, block_of(piece, i));
        words[count] = fields[i].text;
        lengths[count++] = strlen(fields[i].text);
        words[count] = (const char *)value;
        lengths[count++] = VALUE_BYTES;
    }
    const bool appended = redisAppendCommand(connection, "MULTI") == REDIS_OK &&
                          redisAppendCommandArgv(connection, count, words, lengths) == REDIS_OK &&
                          redisAppendCommand(connection, "PEXPIRE %s %lu", command->key,
                                             self->lease_ms) == REDIS_OK &&
                          redisAppendCommand(connection, "EXEC") == REDIS_OK;
    return appended ? 4 : 0;
}

static void end_piece(const struct piece *piece, int error)
{
    struct passage *const passage = piece->passage;
    struct redis *const self = passage->redis;
    struct transfer *const transfer = passage->transfer;
    if (error < 0 && transfer->result == 0) {
        transfer->result = error;
        self->setbacks[transfer->write] = *redis_client_setback(self->client);
    }
    if (--passage->pieces_due > 0)
        return;
    transfers_push(&self->finished[transfer->write], transfer);
    free(passage);
}

// Returns 0, -ENODATA for a block that is gone, or -EBADMSG for one that is not ours.
static int open_values(const struct piece *piece, const redisReply *reply)
{
    const struct redis *const self = piece->passage->redis;
    if (reply->type != REDIS_REPLY_ARRAY || reply->elements != piece->count)
        return -EBADMSG;
    for (uint32_t i = 0; i < piece->count; i++) {
        const redisReply *const value = reply->element[i];
        const uint8_t *const sealed = (const uint8_t *)value->str;
        if (value->type == REDIS_REPLY_NIL)
            return -ENODATA;
        if (value->type != REDIS_REPLY_STRING || value->len != VALUE_BYTES ||
            !cipher_open(self->cipher, keyspace_serial(self->keyspace, block_of(piece, i)), sealed,
                         sealed + PAGE_BYTES, bytes_of(piece, i)))
            return -EBADMSG;
    }
    return 0;
}

static void finish_read(struct command *command, const redisReply *reply, int error)
{
    const struct piece *const piece = (struct piece *)command;
    end_piece(piece, reply ? open_values(piece, reply) : error);
}

static void finish_write(struct command *command, const redisReply *reply, int error)
{
    const struct piece *const piece = (struct piece *)command;
    if (error == -ENOSPC) // The next try may find room.
        keyspace_send_deletions(piece->passage->redis->keyspace);
    end_piece(piece, reply && reply->type != REDIS_REPLY_ARRAY ? -EPROTO : error);
}

static bool assign_serials(struct redis *self, const struct transfer *write)
{
    for (uint32_t i = 0; i < write->block_count; i++)
        if (!keyspace_assign(self->keyspace, write->first_block + i,
                             cipher_next_serial(self->cipher)))
            return false;
    return true;
}

static void start(struct backing *backing, struct transfer *transfer)
{
    static const struct command_type types[] = {{LANE_READS, append_read, finish_read},
                                                {LANE_WRITES, append_write, finish_write}};
    struct redis *const self = (struct redis *)backing;
    // A transfer crosses from one key to the next at most once, which cuts one piece in two.
    _Static_assert((int)TRANSFER_MOST_BLOCKS <= (int)KEY_BLOCKS, "a transfer spans two keys");
    const size_t most_pieces = howmany(transfer->block_count, PIECE_BLOCKS) + 1;
    struct passage *const passage =
        memory_allocate(sizeof *passage + most_pieces * sizeof(struct piece));
    if (!passage || (transfer->write && !assign_serials(self, transfer))) {
        free(passage);
        transfer->result = -ENOMEM;
        transfers_push(&self->finished[transfer->write], transfer);
        return;
    }
    *passage = (struct passage){.redis = self, .transfer = transfer};
    for (uint32_t done = 0; done < transfer->block_count;) {
        const uint32_t block = transfer->first_block + done;
        const uint32_t left = MIN(transfer->block_count - done, KEY_BLOCKS - block % KEY_BLOCKS);
        struct piece *const piece = &passage->pieces[passage->pieces_due++];
        *piece = (struct piece){
            {.type = &types[transfer->write]}, passage, done, MIN(left, PIECE_BLOCKS)};
        piece->command.weight_bytes = piece->count * VALUE_BYTES;
        keyspace_name(self->keyspace, block, piece->command.key);
        redis_client_submit(self->client, &piece->command);
        done += piece->count;
    }
}

static void flush(struct backing *backing)
{
    redis_client_flush(((struct redis *)backing)->client);
}

static void wake_at(struct redis *self, uint64_t due_us)
{
    const struct itimerspec when = {
        .it_value = {(time_t)(due_us / SECOND_US), (long)(due_us % SECOND_US) * 1000}};
    if (due_us != self->timer_due_us &&
        timerfd_settime(self->timer_fd, TFD_TIMER_ABSTIME, &when, NULL) == 0)
        self->timer_due_us = due_us;
}

// Holds a transfer back until its emulated delay is over.
static struct transfer *take_finished(struct redis *self)
{
    uint64_t wake_us = CLOCK_NEVER;
    for (size_t write = 0; write < LENGTH_OF(self->finished); write++) {
        const struct transfer *const first = self->finished[write].first;
        if (!first)
            continue;
        const uint64_t due_us = first->started_us + self->emulated_us[write];
        if (self->emulated_us[write] == 0 || due_us <= clock_now_us())
            return transfers_pop(&self->finished[write]);
        wake_us = MIN(wake_us, due_us);
    }
    if (wake_us != CLOCK_NEVER)
        wake_at(self, wake_us);
    return NULL;
}

static struct transfer *collect(struct backing *backing)
{
    struct redis *const self = (struct redis *)backing;
    struct transfer *const transfer = take_finished(self);
    if (transfer)
        return transfer;
    redis_client_poll(self->client);
    return take_finished(self);
}

static void discard(struct backing *backing, uint32_t block)
{
    keyspace_discard(((struct redis *)backing)->keyspace, block);
}

// The loop itself polls the sockets, and runs the engine after each of their events.
static int enlist(const struct backing *backing, int epoll_fd)
{
    const int timer_fd = ((const struct redis *)backing)->timer_fd;
    struct epoll_event interest = {.events = EPOLLIN | EPOLLET};
    return timer_fd < 0 || epoll_ctl(epoll_fd, EPOLL_CTL_ADD, timer_fd, &interest) == 0 ? 0
                                                                                        : -errno;
}

static size_t memory_bytes(const struct backing *backing)
{
    const struct redis *const self = (const struct redis *)backing;
    return (size_t)PIECE_COPIES * PIECE_BYTES + redis_client_memory_bytes(self->client) +
           keyspace_memory_bytes(self->keyspace);
}

static void explain_loss(const struct redis *self, char *problem)
{
    const char *const upheaval = redis_client_upheaval(self->client);
    if (!upheaval && keyspace_has_lapsed(self->keyspace))
        refuse(problem,
               "the swap server at %s has lost a page: its lease of %g s ran out while the pager "
               "was frozen or cut off; raise --swap-timeout, which lengthens the lease",
               self->name.text, (double)self->lease_ms / 1000);
    else
        refuse(problem, "the swap server at %s has lost a page: %s; run the job again",
               self->name.text, upheaval ? upheaval : "its keys were flushed, deleted or evicted");
}

static void explain(const struct backing *backing, const struct trouble *trouble,
                    char problem[WIRE_TEXT_BYTES])
{
    const struct redis *const self = (const struct redis *)backing;
    const struct setback *const setback = &self->setbacks[trouble->kind == TROUBLE_WRITE];
    if (trouble->kind == TROUBLE_FULL)
        refuse(problem,
               "the job's swap is full at %s; raise --swap-max (a shared daemon has one too) or "
               "--limit",
               size_format(backing->most_bytes).text);
    else if (trouble->kind == TROUBLE_CHANGED || trouble->error == -EBADMSG)
        refuse(problem,
               "the swap server at %s gave back a page that is not the one it was given; "
               "something else writes to the keys upager:*, or the server is not to be trusted",
               self->name.text);
    else if (trouble->error == -ENODATA)
        explain_loss(self, problem);
    else if (trouble->error == -ENOSPC)
        refuse(problem,
               "the swap server at %s is full, with the job's swap at %s; make space, raise its "
               "maxmemory, or raise --limit",
               setback->server.text, size_format(trouble->used_bytes).text);
    else if (trouble->error == -ETIMEDOUT)
        refuse(problem,
               "the swap server at %s has been out of reach for %g s (%s); check it and the "
               "network, or raise --swap-timeout",
               setback->server.text, (double)self->timeout_us / SECOND_US, setback->cause);
    else if (trouble->error == -EIO)
        refuse(problem, "the swap server at %s refuses a page: %s%s", setback->server.text,
               setback->cause, setback->has_fix ? "" : "; check the server");
    else
        refuse(problem, "cannot use the swap server at %s: %s; check the server", self->name.text,
               strerror(-trouble->error));
}

// A write that is still on its way could bring a key back, so writes end before the keys go.
static void vacate(struct backing *backing)
{
    struct redis *const self = (struct redis *)backing;
    const uint64_t patience_us = MIN(self->timeout_us, PARTING_PATIENCE_US);
    redis_client_finish_all(self->client, patience_us, true);
    keyspace_clear(self->keyspace);
    redis_client_finish_all(self->client, patience_us, true);
}

static void destroy(struct backing *backing)
{
    struct redis *const self = (struct redis *)backing;
    redis_client_destroy(self->client);
    keyspace_destroy(self->keyspace);
    cipher_destroy(self->cipher);
    for (size_t i = 0; i < LENGTH_OF(self->finished); i++)
        while (self->finished[i].first)
            free(transfers_pop(&self->finished[i]));
    file_close(&self->timer_fd);
    free(self);
}

static const struct backing_type type = {start,        flush,   collect, discard, enlist,
                                         memory_bytes, explain, destroy, vacate};

static bool assemble(struct redis *self, const struct redis_config *config)
{
    const bool emulated = config->emulated_read_us != 0 || config->emulated_write_us != 0;
    self->timer_fd = emulated ? timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK) : -1;
    self->emulated_us[false] = config->emulated_read_us;
    self->emulated_us[true] = config->emulated_write_us;
    self->name = endpoint_name(&config->address->endpoint);
    self->timeout_us = config->timeout_ms * MILLISECOND_US;
    self->lease_ms = MAX((uint64_t)TIMEOUTS_IN_LEASE * config->timeout_ms, LEAST_LEASE_MS);
    // hiredis allocates and frees its buffers for each command. Given back to the kernel each time,
    // they would cost more in page faults than the command does.
    mallopt(M_MMAP_THRESHOLD, PIECE_COPIES * PIECE_BYTES);
    mallopt(M_TRIM_THRESHOLD, PIECE_COPIES * PIECE_BYTES);
    self->cipher = cipher_create();
    self->client = redis_client_create(&(struct redis_client_config){
        *config->address, self->timeout_us,
        CLAMP(config->limit_bytes / WINDOWS_IN_LIMIT, LEAST_WINDOW_BYTES, MOST_WINDOW_BYTES),
        config->warn, config->context});
    self->keyspace = keyspace_create(
        self->client, (uint32_t)MIN(config->most_bytes / PAGE_BYTES, UINT32_MAX), self->lease_ms);
    return self->cipher && self->client && self->keyspace && (!emulated || self->timer_fd >= 0);
}

struct backing *redis_backing_create(const struct redis_config *config,
                                     char problem[WIRE_TEXT_BYTES])
{
    struct redis *const self = memory_allocate(sizeof *self);
    struct inspection found;
    refuse(problem, BACKING_CANNOT_START); // Unless the inspection has more to say.
    if (!self)
        return NULL;
    if (!assemble(self, config) ||
        !inspect_servers(self->client, self->timeout_us, &found, problem) ||
        redis_client_join(self->client, config->loop) < 0) {
        destroy(&self->backing);
        return NULL;
    }
    keyspace_join(self->keyspace, config->loop);
    self->backing = (struct backing){
        &type, config->most_bytes, MAX(config->emulated_read_us, (uint32_t)found.round_trip_us),
        MAX(config->emulated_write_us, USUAL_WRITE_US), .gap_blocks = 0};
    return &self->backing;
}
