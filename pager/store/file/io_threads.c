// Transfers made by threads: the cleaner's writes, and reads where io_uring is blocked.
//
// A thread touches only the transfer that it took, and that transfer's buffers.
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "pager/os/bounds.h"
#include "pager/os/clock.h"
#include "pager/os/file.h"
#include "pager/os/memory.h"
#include "pager/os/size.h"
#include "pager/os/thread.h"
#include "pager/store/file/io.h"

enum { MOST_THREADS = 16, QUICK_US = 250, QUICK_BLOCKS = 16 };

struct io_threads {
    struct io_queue queue;
    struct io_threads_config config;
    bool cached; // The file system refused O_DIRECT.
    _Atomic uint64_t allocated_end;
    unsigned in_flight; // This and the threads belong to the caller's thread.
    unsigned thread_count;
    pthread_t threads[MOST_THREADS];
    struct transfer *lone;     // Held back until the flush, in case no other joins it.
    _Atomic uint32_t usual_us; // What a small transfer has taken lately.

    pthread_mutex_t lock; // Protects the rest.
    pthread_cond_t work;
    struct transfer_list waiting;
    struct transfer_list finished;
    _Atomic bool any_finished;
    bool closing;
};

// A write that extends a file locks readers out while it lasts; one into allocated space does not.
static void preallocate(struct io_threads *self, uint64_t needed_end)
{
    const uint64_t start = self->allocated_end;
    const uint64_t end = MIN(needed_end + MIN(needed_end, 64 * MIB), self->config.preallocate_end);
    if (needed_end > start && end > start) {
        self->allocated_end = end;
        fallocate(self->config.fd, 0, (off_t)start, (off_t)(end - start));
    }
}

static void perform(struct io_threads *self, struct transfer *transfer)
{
    const uint64_t began_us = clock_now_us();
    const uint64_t due_us = began_us + self->config.request_us;
    const uint64_t offset = (uint64_t)transfer->first_block * PAGE_BYTES;
    const uint64_t bytes = (uint64_t)transfer->block_count * PAGE_BYTES;
    preallocate(self, offset + bytes);
    transfer->result = self->config.seals
                           ? seals_write(self->config.seals, self->config.fd, transfer)
                           : file_transfer(self->config.fd, transfer->write, transfer->parts,
                                           transfer->part_count, offset);
    if (self->cached)
        file_uncache(self->config.fd, offset, bytes);
    const uint64_t now_us = clock_now_us();
    if (now_us < due_us)
        clock_sleep_us(due_us - now_us);
    const uint64_t took_us = MIN(MAX(now_us, due_us) - began_us, 16 * QUICK_US);
    if (transfer->block_count <= QUICK_BLOCKS) // One long stall is enough to seem slow.
        self->usual_us = (uint32_t)(15 * self->usual_us + took_us) / 16;
}

static void finish(struct io_threads *self, struct transfer *transfer)
{
    pthread_mutex_lock(&self->lock);
    transfers_push(&self->finished, transfer);
    self->any_finished = true;
    pthread_mutex_unlock(&self->lock);
}

static void report(struct io_threads *self, struct transfer *transfer)
{
    finish(self, transfer);
    eventfd_write(self->queue.ready_fd, 1);
}

static struct transfer *await_transfer(struct io_threads *self)
{
    pthread_mutex_lock(&self->lock);
    while (!self->waiting.first && !self->closing)
        pthread_cond_wait(&self->work, &self->lock);
    struct transfer *const transfer = self->closing ? NULL : transfers_pop(&self->waiting);
    pthread_mutex_unlock(&self->lock);
    return transfer;
}

static void *work(void *context)
{
    struct io_threads *const self = context;
    for (struct transfer *transfer; (transfer = await_transfer(self));) {
        perform(self, transfer);
        report(self, transfer);
    }
    return NULL;
}

static void hand_to_thread(struct io_threads *self, struct transfer *transfer)
{
    if (self->thread_count < MIN(self->in_flight, self->config.most_threads) &&
        thread_start(&self->threads[self->thread_count], self->config.name, work, self) == 0)
        self->thread_count++;
    if (self->thread_count == 0) { // No thread is to be had: slow, but still right.
        perform(self, transfer);
        report(self, transfer);
        return;
    }
    pthread_mutex_lock(&self->lock);
    transfers_push(&self->waiting, transfer);
    pthread_mutex_unlock(&self->lock);
    pthread_cond_signal(&self->work);
}

static void start(struct io_queue *queue, struct transfer *transfer)
{
    struct io_threads *const self = (struct io_threads *)queue;
    const bool quick = transfer->block_count <= QUICK_BLOCKS && self->usual_us < QUICK_US;
    self->in_flight++;
    if (self->lone)
        hand_to_thread(self, self->lone);
    self->lone = self->config.lends_a_hand && self->in_flight == 1 && quick ? transfer : NULL;
    if (!self->lone)
        hand_to_thread(self, transfer);
}

// Waking a thread, and being woken by it, would take as long again as a quick read does.
static void flush(struct io_queue *queue)
{
    struct io_threads *const self = (struct io_threads *)queue;
    if (!self->lone)
        return;
    perform(self, self->lone);
    finish(self, self->lone);
    self->lone = NULL;
}

static struct transfer *collect(struct io_queue *queue)
{
    struct io_threads *const self = (struct io_threads *)queue;
    if (!self->any_finished)
        return NULL;
    pthread_mutex_lock(&self->lock);
    struct transfer *const transfer = transfers_pop(&self->finished);
    self->any_finished = self->finished.first != NULL;
    pthread_mutex_unlock(&self->lock);
    self->in_flight--;
    return transfer;
}

static void destroy(struct io_queue *queue)
{
    struct io_threads *const self = (struct io_threads *)queue;
    pthread_mutex_lock(&self->lock);
    self->closing = true;
    pthread_mutex_unlock(&self->lock);
    pthread_cond_broadcast(&self->work);
    while (self->thread_count > 0)
        pthread_join(self->threads[--self->thread_count], NULL);
    while (self->waiting.first || self->finished.first)
        free(transfers_pop(self->waiting.first ? &self->waiting : &self->finished));
    free(self->lone);
    close(self->queue.ready_fd);
    free(self);
}

struct io_queue *io_threads_create(const struct io_threads_config *config)
{
    struct io_threads *const self = memory_allocate(sizeof *self);
    const int ready_fd = self ? eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK) : -1;
    if (ready_fd < 0) {
        free(self);
        return NULL;
    }
    self->queue = (struct io_queue){start, flush, collect, destroy, ready_fd};
    self->config = *config;
    self->usual_us = MAX(config->request_us, QUICK_US);
    self->config.most_threads = MIN(config->most_threads, MOST_THREADS);
    self->cached = !(fcntl(config->fd, F_GETFL) & O_DIRECT);
    pthread_mutex_init(&self->lock, NULL);
    pthread_cond_init(&self->work, NULL);
    return &self->queue;
}
