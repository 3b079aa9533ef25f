// Transfers made by threads: the cleaner's writes, and reads where io_uring is blocked.
//
// A thread touches only the request that it took, and that request's buffers.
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
#include "pager/store/io.h"

enum { MOST_THREADS = 16 };

struct request_list {
    struct io_request *first;
    struct io_request *last;
};

struct io_threads {
    struct io_queue queue;
    struct io_threads_config config;
    bool cached; // The file system refused O_DIRECT.
    _Atomic uint64_t allocated_end;
    unsigned in_flight; // This and the threads belong to the caller's thread.
    unsigned thread_count;
    pthread_t threads[MOST_THREADS];

    pthread_mutex_t lock; // Guards the rest.
    pthread_cond_t work;
    struct request_list waiting;
    struct request_list finished;
    _Atomic bool any_finished;
    bool closing;
};

static void push(struct request_list *list, struct io_request *request)
{
    request->next = NULL;
    *(list->first ? &list->last->next : &list->first) = request;
    list->last = request;
}

static struct io_request *pop(struct request_list *list)
{
    struct io_request *const request = list->first;
    if (request)
        list->first = request->next;
    return request;
}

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

static void perform(struct io_threads *self, struct io_request *request)
{
    const uint64_t due_us = clock_now_us() + self->config.request_us;
    const uint64_t offset = (uint64_t)request->first_block * PAGE_BYTES;
    const uint64_t bytes = (uint64_t)request->block_count * PAGE_BYTES;
    preallocate(self, offset + bytes);
    request->result = file_transfer(self->config.fd, request->write, request->parts,
                                    request->block_count, offset);
    if (self->cached)
        file_uncache(self->config.fd, offset, bytes);
    const uint64_t now_us = clock_now_us();
    if (now_us < due_us)
        clock_sleep_us(due_us - now_us);
}

static void report(struct io_threads *self, struct io_request *request)
{
    pthread_mutex_lock(&self->lock);
    push(&self->finished, request);
    self->any_finished = true;
    pthread_mutex_unlock(&self->lock);
    eventfd_write(self->queue.ready_fd, 1);
}

static struct io_request *await_request(struct io_threads *self)
{
    pthread_mutex_lock(&self->lock);
    while (!self->waiting.first && !self->closing)
        pthread_cond_wait(&self->work, &self->lock);
    struct io_request *const request = self->closing ? NULL : pop(&self->waiting);
    pthread_mutex_unlock(&self->lock);
    return request;
}

static void *work(void *context)
{
    struct io_threads *const self = context;
    pthread_setname_np(pthread_self(), self->config.name);
    for (struct io_request *request; (request = await_request(self));) {
        perform(self, request);
        report(self, request);
    }
    return NULL;
}

static void start(struct io_queue *queue, struct io_request *request)
{
    struct io_threads *const self = (struct io_threads *)queue;
    self->in_flight++;
    if (self->thread_count < MIN(self->in_flight, self->config.most_threads) &&
        pthread_create(&self->threads[self->thread_count], NULL, work, self) == 0)
        self->thread_count++;
    if (self->thread_count == 0) { // No thread is to be had: slow, but still right.
        perform(self, request);
        report(self, request);
        return;
    }
    pthread_mutex_lock(&self->lock);
    push(&self->waiting, request);
    pthread_mutex_unlock(&self->lock);
    pthread_cond_signal(&self->work);
}

static struct io_request *collect(struct io_queue *queue)
{
    struct io_threads *const self = (struct io_threads *)queue;
    if (!self->any_finished)
        return NULL;
    pthread_mutex_lock(&self->lock);
    struct io_request *const request = pop(&self->finished);
    self->any_finished = self->finished.first != NULL;
    pthread_mutex_unlock(&self->lock);
    self->in_flight--;
    return request;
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
        free(pop(self->waiting.first ? &self->waiting : &self->finished));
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
    self->queue = (struct io_queue){start, NULL, collect, destroy, ready_fd};
    self->config = *config;
    self->config.most_threads = MIN(config->most_threads, MOST_THREADS);
    self->cached = !(fcntl(config->fd, F_GETFL) & O_DIRECT);
    pthread_mutex_init(&self->lock, NULL);
    pthread_cond_init(&self->work, NULL);
    return &self->queue;
}
