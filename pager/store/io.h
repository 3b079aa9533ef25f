// Asynchronous transfers between buffers and the swap file: by io_uring, or by threads.
#ifndef UPAGER_STORE_IO_H
#define UPAGER_STORE_IO_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/uio.h>

// A transfer of 1 MiB already runs at the full speed of a device.
enum { IO_MOST_BLOCKS = 256, IO_MOST_IN_FLIGHT = 128 };

struct io_request {
    struct io_request *next;
    bool write;
    int result; // 0 or a negative errno.
    uint32_t first_block;
    uint32_t block_count;
    uint64_t started_us;
    struct iovec parts[]; // One a block.
};

struct io_queue {
    // At most IO_MOST_IN_FLIGHT requests may be started and not yet collected.
    void (*start)(struct io_queue *queue, struct io_request *request);
    // Sends off together what has been started. NULL if `start` does not hold requests back.
    void (*flush)(struct io_queue *queue);
    // Returns a finished request, or NULL. Makes no system call when there is none.
    struct io_request *(*collect)(struct io_queue *queue);
    // Waits for the requests in flight, and frees them.
    void (*destroy)(struct io_queue *queue);
    int ready_fd; // Gives an edge to epoll when a request finishes.
};

struct io_threads_config {
    int fd;
    const char *name;
    unsigned most_threads;    // They start as they are needed.
    uint64_t preallocate_end; // The file may be extended ahead of writes, up to this offset.
    uint32_t request_us;      // An emulated device: the least time that a request takes.
};

// Both return NULL on failure.
struct io_queue *io_threads_create(const struct io_threads_config *config);
struct io_queue *io_ring_create(int fd);

#endif
