// Compresses blocks and appends them to a recording, on a thread of its own.
#ifndef UPAGER_RECORD_WRITER_H
#define UPAGER_RECORD_WRITER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct writer;

// The file never grows beyond `max_bytes`. Returns NULL and sets errno on failure.
struct writer *writer_open(int fd, uint64_t max_bytes);

// The BLOCK_BYTES that the caller fills next.
uint8_t *writer_block(struct writer *writer);

// Queues that block, which holds `events` events, and never waits: if the queue is full, the block
// is dropped instead.
void writer_submit(struct writer *writer, size_t bytes, uint64_t events);

// Waits until the queue is empty, or the file has stopped taking bytes.
void writer_drain(struct writer *writer);

// After writer_drain: writes the block into room that was kept for it, closes the file and frees
// the writer. Returns 0, or the first error as a negative errno.
int writer_close(struct writer *writer, size_t bytes);

uint64_t writer_file_bytes(const struct writer *writer);
uint64_t writer_lost_events(const struct writer *writer);
size_t writer_memory_bytes(const struct writer *writer);

#endif
