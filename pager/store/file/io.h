// Asynchronous transfers between buffers and the swap file: by io_uring, or by threads.
#ifndef UPAGER_STORE_FILE_IO_H
#define UPAGER_STORE_FILE_IO_H

#include "pager/store/file/seals.h"

struct io_queue {
    void (*start)(struct io_queue *queue, struct transfer *transfer);
    // Sends off together what has been started. NULL if `start` does not hold transfers back.
    void (*flush)(struct io_queue *queue);
    // Returns a finished transfer, or NULL. Makes no system call when there is none.
    struct transfer *(*collect)(struct io_queue *queue);
    // Waits for the transfers in flight, and frees them.
    void (*destroy)(struct io_queue *queue);
    int ready_fd; // Gives an edge to epoll when a transfer finishes.
};

struct io_threads_config {
    int fd;
    const char *name;
    unsigned most_threads;     // They start as they are needed.
    uint64_t preallocate_end;  // The file may be extended ahead of writes, up to this offset.
    uint32_t request_us;       // An emulated device: the least time that a transfer takes.
    const struct seals *seals; // If not NULL, every transfer is a write, and is encrypted.
    bool lends_a_hand;         // The caller may make a lone, quick transfer itself.
};

// Both return NULL on failure.
struct io_queue *io_threads_create(const struct io_threads_config *config);
struct io_queue *io_ring_create(int fd);

#endif
