// Compresses blocks and appends them to a recording, on a thread of its own.
#include "pager/record/writer.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zstd.h>

#include "pager/os/thread.h"
#include "pager/record/format.h"

enum {
    QUEUE_BLOCKS = 6, // About 80 ms of the fastest stream of events.
    POLL_MS = 100,
    DRAIN_STEP_US = 200,
    PATIENCE_MS = 3000, // At the end, for a pipe that nobody reads.
    HASH_LOG = 12,      // Keeps zstd's tables small; they count against the job's limit.
};

struct queued_block {
    size_t bytes;
    uint64_t events;
    uint8_t data[BLOCK_BYTES];
};

struct writer {
    int fd;
    int error;
    uint64_t max_bytes;
    ZSTD_CCtx *context;
    pthread_t thread;
    sem_t work; // Posted once for each block, and once more at the end.
    // The caller fills block `submitted`; the thread owns those from `finished` up to it.
    _Atomic uint64_t submitted;
    _Atomic uint64_t finished;
    _Atomic uint64_t file_bytes;
    _Atomic uint64_t lost_events;
    _Atomic size_t context_bytes;
    atomic_bool draining;
    uint8_t packed[BLOCK_HEADER_BYTES + BLOCK_PACKED_BYTES];
    struct queued_block queue[QUEUE_BLOCKS];
};

static void store_word(uint8_t *bytes, uint32_t word)
{
    word = htole32(word);
    memcpy(bytes, &word, sizeof word);
}

// After an error nothing more is written, so the file reads as one that was cut short.
static void append(struct writer *writer, const uint8_t *data, size_t bytes)
{
    unsigned waited_ms = 0;
    while (bytes > 0 && !writer->error) {
        const ssize_t count = write(writer->fd, data, bytes);
        if (count >= 0) {
            data += count;
            bytes -= (size_t)count;
            writer->file_bytes += (uint64_t)count;
        } else if (errno != EAGAIN && errno != EINTR) {
            writer->error = -errno;
        } else if (poll(&(struct pollfd){writer->fd, POLLOUT, 0}, 1, POLL_MS) <= 0) {
            waited_ms += writer->draining ? POLL_MS : 0;
            if (waited_ms >= PATIENCE_MS)
                writer->error = -ETIMEDOUT;
        }
    }
}

static void write_block(struct writer *writer, const struct queued_block *block)
{
    const size_t bytes = ZSTD_compress2(writer->context, writer->packed + BLOCK_HEADER_BYTES,
                                        BLOCK_PACKED_BYTES, block->data, block->bytes);
    writer->context_bytes = ZSTD_sizeof_CCtx(writer->context);
    if (ZSTD_isError(bytes) ||
        writer->file_bytes + BLOCK_HEADER_BYTES + bytes > writer->max_bytes) {
        writer->lost_events += block->events;
        return;
    }
    store_word(writer->packed, (uint32_t)bytes);
    store_word(writer->packed + 4, ~(uint32_t)bytes);
    append(writer, writer->packed, BLOCK_HEADER_BYTES + bytes);
}

static void *write_queue(void *argument)
{
    struct writer *const writer = argument;
    uint8_t header[FILE_HEADER_BYTES] = FORMAT_MAGIC;
    store_word(header + FORMAT_MAGIC_BYTES, FORMAT_VERSION);
    append(writer, header, sizeof header);
    for (;; writer->finished++) {
        while (sem_wait(&writer->work) != 0)
            continue;
        if (writer->finished == writer->submitted)
            return NULL;
        write_block(writer, &writer->queue[writer->finished % QUEUE_BLOCKS]);
    }
}

static void destroy(struct writer *writer)
{
    sem_destroy(&writer->work);
    ZSTD_freeCCtx(writer->context);
    free(writer);
}

struct writer *writer_open(int fd, uint64_t max_bytes)
{
    struct writer *const writer = calloc(1, sizeof *writer);
    if (!writer)
        return NULL;
    writer->fd = fd;
    writer->max_bytes = max_bytes - LAST_BLOCK_BYTES;
    sem_init(&writer->work, 0, 0);
    writer->context = ZSTD_createCCtx();
    int error = -ENOMEM;
    if (writer->context) {
        ZSTD_CCtx_setParameter(writer->context, ZSTD_c_compressionLevel, 1);
        ZSTD_CCtx_setParameter(writer->context, ZSTD_c_hashLog, HASH_LOG);
        ZSTD_CCtx_setParameter(writer->context, ZSTD_c_checksumFlag, 1);
        fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK);
        error = thread_start(&writer->thread, "upager-record", write_queue, writer);
    }
    if (!error)
        return writer;
    destroy(writer);
    errno = -error;
    return NULL;
}

uint8_t *writer_block(struct writer *writer)
{
    return writer->queue[writer->submitted % QUEUE_BLOCKS].data;
}

void writer_submit(struct writer *writer, size_t bytes, uint64_t events)
{
    if (writer->submitted + 1 - writer->finished == QUEUE_BLOCKS) {
        writer->lost_events += events;
        return;
    }
    struct queued_block *const block = &writer->queue[writer->submitted % QUEUE_BLOCKS];
    block->bytes = bytes;
    block->events = events;
    writer->submitted++;
    sem_post(&writer->work);
}

void writer_drain(struct writer *writer)
{
    writer->draining = true;
    while (writer->finished != writer->submitted)
        usleep(DRAIN_STEP_US);
}

int writer_close(struct writer *writer, size_t bytes)
{
    writer->max_bytes += LAST_BLOCK_BYTES;
    writer_submit(writer, bytes, 0);
    sem_post(&writer->work);
    pthread_join(writer->thread, NULL);
    const int close_error = close(writer->fd) == 0 ? 0 : -errno;
    const int error = writer->error ? writer->error : close_error;
    destroy(writer);
    return error;
}

uint64_t writer_file_bytes(const struct writer *writer)
{
    return writer->file_bytes;
}

uint64_t writer_lost_events(const struct writer *writer)
{
    return writer->lost_events;
}

size_t writer_memory_bytes(const struct writer *writer)
{
    return sizeof *writer + writer->context_bytes;
}
