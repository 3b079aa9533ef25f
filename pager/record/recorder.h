// Records a job's faults, evictions, cleanings and counters in a file of bounded size.
//
// Every function is called from the daemon's loop, and only recorder_close ever waits.
#ifndef UPAGER_RECORD_RECORDER_H
#define UPAGER_RECORD_RECORDER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "pager/engine/event.h"
#include "wire.h"

#define RECORDER_LEAST_BYTES (UINT64_C(64) << 10)
#define RECORDER_DEFAULT_BYTES (UINT64_C(128) << 20)

struct recorder;

struct recorder_options {
    uint64_t max_bytes; // At least RECORDER_LEAST_BYTES, or 0 for the default.
    bool stacks;
};

// Takes over `fd`, an empty file or a pipe, and starts threads. On failure returns NULL, sets
// errno and leaves `fd` open.
struct recorder *recorder_open(int fd, const struct recorder_options *options);

// Its fault_waiting is NULL unless stacks were asked for.
struct observer recorder_observer(struct recorder *recorder);

// To be called at the start, about ten times a second while the job is active, and at the end.
void recorder_sample(struct recorder *recorder, const struct wire_status *status);

size_t recorder_memory_bytes(const struct recorder *recorder);

// Finishes and closes the file, and frees the recorder. Returns 0, or the first failure to write
// as a negative errno; the file then holds what came before it.
int recorder_close(struct recorder *recorder);

#endif
