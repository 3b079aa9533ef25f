// A copy of a waiting thread's stack, taken without stopping, waking or tracing the thread.
#ifndef UPAGER_RECORD_SNAPSHOT_H
#define UPAGER_RECORD_SNAPSHOT_H

#include <stddef.h>
#include <stdint.h>

enum { SNAPSHOT_BYTES = 64 << 10 };

struct snapshot {
    int32_t pid;
    int memory_fd; // The process's /proc/PID/mem; whoever uses the snapshot closes it.
    uint64_t instruction_pointer;
    uint64_t stack_pointer;
    uint64_t address; // Of bytes[0].
    size_t length;
    uint8_t bytes[SNAPSHOT_BYTES];
};

// `tid` is the thread's id in its own pid namespace. Returns 0, -EAGAIN if the thread is not
// asleep, or another negative errno.
int snapshot_take(struct snapshot *snapshot, int32_t pid, int32_t tid);

// Reads the start of /proc/PID/NAME as a string. Returns 0 or a negative errno.
int snapshot_read_proc(int32_t pid, const char *name, char *text, size_t capacity);

#endif
