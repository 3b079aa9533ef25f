// The swap file. Reads and writes have queues of their own, so a fault never waits behind a write.
#include "pager/store/file/swap_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

#include "pager/os/bounds.h"
#include "pager/os/file.h"
#include "pager/os/memory.h"
#include "pager/os/problem.h"
#include "pager/os/size.h"
#include "pager/store/file/io.h"

enum { WRITER_THREADS = 2, READER_THREADS = 8, USUAL_READ_US = 60, USUAL_WRITE_US = 5 };
enum { GAP_BLOCKS = 4 };

struct swap_file {
    struct backing backing;
    struct io_queue *reader;
    struct io_queue *writer;
    struct seals *seals;          // Or NULL.
    struct transfer_list refused; // Writes that failed before they could start.
};

static void join_parts(struct transfer *transfer)
{
    struct iovec *last = transfer->parts;
    for (const struct iovec *part = last + 1; part < transfer->parts + transfer->block_count;
         part++) {
        if ((char *)last->iov_base + last->iov_len == part->iov_base)
            last->iov_len += part->iov_len;
        else
            *++last = *part;
    }
    transfer->part_count = (uint32_t)(last + 1 - transfer->parts);
}

static void start(struct backing *backing, struct transfer *transfer)
{
    struct swap_file *const self = (struct swap_file *)backing;
    transfer->part_count = transfer->block_count;
    if (backing->joins_parts)
        join_parts(transfer);
    if (!transfer->write) {
        self->reader->start(self->reader, transfer);
    } else if (!self->seals || seals_prepare(self->seals, transfer)) {
        self->writer->start(self->writer, transfer);
    } else {
        transfer->result = -ENOMEM;
        transfers_push(&self->refused, transfer);
        eventfd_write(self->writer->ready_fd, 1);
    }
}

static void flush(struct backing *backing)
{
    struct io_queue *const reader = ((struct swap_file *)backing)->reader;
    if (reader->flush)
        reader->flush(reader);
}

static struct transfer *collect(struct backing *backing)
{
    struct swap_file *const self = (struct swap_file *)backing;
    struct transfer *const read = self->reader->collect(self->reader);
    if (!read)
        return self->refused.first ? transfers_pop(&self->refused)
                                   : self->writer->collect(self->writer);
    if (self->seals && read->result == 0 && !seals_open(self->seals, read))
        read->result = -EBADMSG;
    return read;
}

static size_t memory_bytes(const struct backing *backing)
{
    const struct seals *const seals = ((const struct swap_file *)backing)->seals;
    return seals ? seals_memory_bytes(seals, WRITER_THREADS) : 0;
}

static int enlist(const struct backing *backing, int epoll_fd)
{
    const struct swap_file *const self = (const struct swap_file *)backing;
    struct epoll_event interest = {.events = EPOLLIN | EPOLLET};
    if (epoll_ctl(epoll_fd, EPOLL_CTL_ADD, self->reader->ready_fd, &interest) != 0 ||
        epoll_ctl(epoll_fd, EPOLL_CTL_ADD, self->writer->ready_fd, &interest) != 0)
        return -errno;
    return 0;
}

static void explain(const struct backing *backing, const struct trouble *trouble,
                    char problem[WIRE_TEXT_BYTES])
{
    const int error = -trouble->error;
    const bool at_size_limit = trouble->kind == TROUBLE_FULL
                                   ? backing->most_bytes + PAGE_BYTES > file_size_limit()
                                   : error == EFBIG && file_size_limit() != UINT64_MAX;
    if (at_size_limit)
        refuse(problem,
               "the swap file is full at %s, which is all that ulimit -f allows; raise ulimit -f "
               "or --limit",
               size_format(file_size_limit()).text);
    else if (trouble->kind == TROUBLE_FULL)
        refuse(problem,
               "the swap file is full at %s; raise --swap-max (a shared daemon has one too) or "
               "--limit, or choose a --swap-dir with more space",
               size_format(backing->most_bytes).text);
    else if (trouble->kind == TROUBLE_CHANGED || error == EBADMSG)
        refuse(problem, "the swap file is corrupted: a page does not match its checksum; check "
                        "the device, or choose another with --swap-dir");
    else if (error == ENOSPC || error == EDQUOT || error == EFBIG)
        refuse(problem,
               "the swap file is full at %s: %s; make space, choose another --swap-dir, or raise "
               "--limit",
               size_format(trouble->used_bytes).text, strerror(error));
    else
        refuse(problem,
               "cannot %s the swap file: %s; check its device, or choose another with --swap-dir",
               trouble->kind == TROUBLE_READ ? "read" : "write", strerror(error));
}

static void destroy(struct backing *backing)
{
    struct swap_file *const self = (struct swap_file *)backing;
    if (self->reader)
        self->reader->destroy(self->reader);
    if (self->writer)
        self->writer->destroy(self->writer);
    while (self->refused.first)
        free(transfers_pop(&self->refused));
    seals_destroy(self->seals);
    free(self);
}

static const struct backing_type type = {.start = start,
                                         .flush = flush,
                                         .collect = collect,
                                         .enlist = enlist,
                                         .memory_bytes = memory_bytes,
                                         .explain = explain,
                                         .destroy = destroy};

static bool start_queues(struct swap_file *self, const struct swap_file_config *config,
                         char *problem)
{
    if (config->encrypt && !(self->seals = seals_create(self->backing.most_bytes / PAGE_BYTES)))
        return refuse(problem, BACKING_CANNOT_START);
    const bool direct = fcntl(config->fd, F_GETFL) & O_DIRECT;
    if (config->io != IO_THREADS && direct && config->emulated_read_us == 0) {
        self->reader = io_ring_create(config->fd);
        if (!self->reader && config->io == IO_URING)
            return refuse(problem, "io_uring is blocked here; use --io threads");
    }
    if (!self->reader)
        self->reader = io_threads_create(
            &(struct io_threads_config){config->fd, "upager-reader", READER_THREADS, 0,
                                        config->emulated_read_us, NULL, .lends_a_hand = true});
    self->writer = io_threads_create(&(struct io_threads_config){
        config->fd, "upager-cleaner", WRITER_THREADS, self->backing.most_bytes,
        config->emulated_write_us, self->seals, .lends_a_hand = false});
    return (self->reader && self->writer) || refuse(problem, BACKING_CANNOT_START);
}

struct backing *swap_file_create(const struct swap_file_config *config,
                                 char problem[WIRE_TEXT_BYTES])
{
    struct swap_file *const self = memory_allocate(sizeof *self);
    if (!self) {
        refuse(problem, BACKING_CANNOT_START);
        return NULL;
    }
    self->backing = (struct backing){&type,
                                     MIN(config->most_bytes, file_size_limit()),
                                     MAX(config->emulated_read_us, USUAL_READ_US),
                                     MAX(config->emulated_write_us, USUAL_WRITE_US),
                                     GAP_BLOCKS,
                                     .joins_parts = !config->encrypt};
    if (start_queues(self, config, problem))
        return &self->backing;
    destroy(&self->backing);
    return NULL;
}
