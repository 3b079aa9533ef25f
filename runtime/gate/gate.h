// The gate on system calls. README.md beside this file says how it works.
#ifndef UPAGER_GATE_GATE_H
#define UPAGER_GATE_GATE_H

#include "runtime/common/protections.h"

struct gate_config {
    struct anchor *anchor;
    enum mechanism mechanism;        // Under `kernel` the gate holds buffers, and reports nothing.
    struct protections *protections; // NULL unless the tracker uses protection faults.
    bool fork_advised; // Some memory may be left out of a forked child, or wiped there.
    bool has_seals;    // See seals.h.
    // These three are called on the gate's stack, with signals blocked.
    int (*start_agent)(void); // In a forked child, before it has touched paged memory.
    void (*exiting)(void);
    // Asks for pages of another process to be brought in. False if they are not paged.
    bool (*visit)(pid_t pid, struct range pages, bool write);
    void (*warn)(const char *const *pieces);
};

// Sends every later system call of the process through the gate. The caller is its only thread, and
// has every signal blocked. Returns 0 or a negative errno.
int gate_shut(const struct gate_config *config);
bool gate_is_shut(void);

#endif
