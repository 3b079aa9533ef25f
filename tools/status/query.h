// Questions to a job's daemon, which may be stopped, gone or not a daemon at all.
#ifndef UPAGER_STATUS_QUERY_H
#define UPAGER_STATUS_QUERY_H

#include "wire.h"

enum { QUERY_PATIENCE_MS = 3000 };

struct answer {
    int64_t value; // A negative errno if the daemon refuses.
    union {
        struct wire_status status;
        char sentence[sizeof(struct wire_status)]; // With a refusal; it may be empty.
    };
};

// The clock of deadlines.
int64_t query_now_ms(void);

// Both return 0 or a negative errno: -EPIPE if the job has ended, -ETIMEDOUT after the deadline.
int query_send(int fd, enum wire_kind kind, int64_t value);
int query_receive(int fd, enum wire_kind kind, int64_t deadline_ms, struct answer *answer);

// Says why the question to job `pid` failed, and returns the exit status. `answer` matters only if
// `error` is 0.
int query_fail(int32_t pid, int error, const struct answer *answer);

#endif
