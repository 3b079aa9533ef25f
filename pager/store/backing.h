// The medium that holds the blocks which have left memory. Each medium has one implementation.
//
// Nothing here waits, but for a lone read from a device that has proved quick. A transfer is
// started, may take any time, and is collected with its result. One that fails has lost nothing:
// the store still has a write's bytes, and may try again later. The store never has two transfers
// of one block under way, nor discards a block that is in one.
#ifndef UPAGER_STORE_BACKING_H
#define UPAGER_STORE_BACKING_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/uio.h>

#include "wire.h"

enum {
    TRANSFER_MOST_BLOCKS = 256, // A transfer of 1 MiB already runs at the full speed of a device.
    MOST_READS_IN_FLIGHT = 128,
    MOST_WRITES_IN_FLIGHT = 32,
};

#define BACKING_CANNOT_START \
    "the pager has too little memory or too few descriptors to start; check ulimit -v and -n"

// The store allocates a transfer with malloc. It is the backing's until it is collected.
struct transfer {
    struct transfer *next;
    bool write;
    // 0 or a negative errno. With -ETIMEDOUT the backing has itself tried for as long as it may.
    int result;
    uint32_t first_block;
    uint32_t block_count;
    uint64_t started_us;
    uint32_t part_count;  // For the backing's own use.
    struct iovec parts[]; // One a block, unless it joins them. The store may read a write's bytes.
};

// Why the store cannot go on.
enum trouble_kind {
    TROUBLE_FULL,    // It holds as much as it may.
    TROUBLE_WRITE,   // Writes keep failing.
    TROUBLE_READ,    // Reads of a block keep failing.
    TROUBLE_CHANGED, // A page does not match its digest.
};

struct trouble {
    enum trouble_kind kind;
    int error; // A negative errno, for a write or a read.
    uint64_t used_bytes;
};

struct backing;

// Those marked as optional may be NULL.
struct backing_type {
    void (*start)(struct backing *backing, struct transfer *transfer);
    // Optional: sends off together the transfers that `start` has held back. One may be
    // finished when this returns, and then no descriptor tells of it.
    void (*flush)(struct backing *backing);
    // Returns a finished transfer, or NULL. A caller that polls needs no event loop for progress.
    struct transfer *(*collect)(struct backing *backing);
    // Optional: the block will not be read before it is written again. It may never have been.
    void (*discard)(struct backing *backing, uint32_t block);
    // Optional: adds to an epoll set, with a null data.ptr, what tells of a finished transfer.
    int (*enlist)(const struct backing *backing, int epoll_fd);
    // Optional: the memory of its own buffers and tables, which counts against the limit.
    size_t (*memory_bytes)(const struct backing *backing);
    // Writes a sentence with the cause and the fix.
    void (*explain)(const struct backing *backing, const struct trouble *trouble,
                    char problem[WIRE_TEXT_BYTES]);
    // Stops using the buffers of the transfers that were not collected, and frees those transfers.
    void (*destroy)(struct backing *backing);
    // Optional, and for the daemon's end: removes what would outlast it. This one may wait briefly.
    void (*vacate)(struct backing *backing);
};

// An implementation's own structure begins with this.
struct backing {
    const struct backing_type *type;
    uint64_t most_bytes;
    // What a small read and one block of a large write are taken to cost until they are measured.
    uint32_t read_us;
    uint32_t write_us;
    uint32_t gap_blocks; // Reading this many unwanted blocks costs less than a second request.
    bool joins_parts;    // Parts that lie side by side cost it less.
};

// First in, first out. All zeros is an empty list.
struct transfer_list {
    struct transfer *first;
    struct transfer *last;
};

static inline void transfers_push(struct transfer_list *list, struct transfer *transfer)
{
    transfer->next = NULL;
    *(list->first ? &list->last->next : &list->first) = transfer;
    list->last = transfer;
}

static inline struct transfer *transfers_pop(struct transfer_list *list)
{
    struct transfer *const transfer = list->first;
    if (transfer)
        list->first = transfer->next;
    return transfer;
}

#endif
