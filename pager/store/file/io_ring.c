// Reads through io_uring.
//
// The file is registered with the ring. The kernel takes a ring down in the background, so that is
// where the file's last reference can go, and nobody waits while its blocks are freed.
#include <errno.h>
#include <liburing.h>
#include <stdlib.h>

#include "pager/os/inject.h"
#include "pager/os/memory.h"
#include "pager/store/file/io.h"

enum { REGISTERED_FILE = 0 };

struct io_ring {
    struct io_queue queue;
    struct io_uring ring;
    unsigned in_flight;
};

static void start(struct io_queue *queue, struct transfer *transfer)
{
    struct io_ring *const self = (struct io_ring *)queue;
    struct io_uring_sqe *const entry = io_uring_get_sqe(&self->ring);
    io_uring_prep_readv(entry, REGISTERED_FILE, transfer->parts, transfer->part_count,
                        (uint64_t)transfer->first_block * PAGE_BYTES);
    io_uring_sqe_set_flags(entry, IOSQE_FIXED_FILE);
    io_uring_sqe_set_data(entry, transfer);
    self->in_flight++;
}

// Transfers that are submitted together ring the device once.
static void flush(struct io_queue *queue)
{
    struct io_ring *const self = (struct io_ring *)queue;
    if (io_uring_sq_ready(&self->ring) > 0)
        io_uring_submit(&self->ring);
}

static struct transfer *finish(struct io_ring *self, struct io_uring_cqe *completion)
{
    struct transfer *const transfer = io_uring_cqe_get_data(completion);
    const bool whole = completion->res == (int)(transfer->block_count * PAGE_BYTES);
    transfer->result = whole && !inject_failure() ? 0 : -EIO;
    if (completion->res < 0)
        transfer->result = completion->res;
    io_uring_cqe_seen(&self->ring, completion);
    self->in_flight--;
    return transfer;
}

static struct transfer *collect(struct io_queue *queue)
{
    struct io_ring *const self = (struct io_ring *)queue;
    flush(queue); // The kernel may have been short of memory the first time.
    struct io_uring_cqe *completion;
    return io_uring_peek_cqe(&self->ring, &completion) == 0 ? finish(self, completion) : NULL;
}

static void destroy(struct io_queue *queue)
{
    struct io_ring *const self = (struct io_ring *)queue;
    io_uring_submit(&self->ring);
    for (struct io_uring_cqe *completion; self->in_flight > 0;)
        if (io_uring_wait_cqe(&self->ring, &completion) == 0)
            free(finish(self, completion));
    io_uring_queue_exit(&self->ring);
    free(self);
}

struct io_queue *io_ring_create(int fd)
{
    struct io_ring *const self = memory_allocate(sizeof *self);
    // The daemon is in the kernel at every turn of its loop, so a completion need not interrupt it.
    if (!self ||
        io_uring_queue_init(MOST_READS_IN_FLIGHT, &self->ring, IORING_SETUP_COOP_TASKRUN) < 0) {
        free(self);
        return NULL;
    }
    self->queue = (struct io_queue){start, flush, collect, destroy, self->ring.ring_fd};
    if (io_uring_register_files(&self->ring, &fd, 1) == 0)
        return &self->queue;
    destroy(&self->queue);
    return NULL;
}
