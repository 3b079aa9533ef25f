// The agent: a thread inside the program that runs the daemon's orders, and passes on requests.
//
// It is made by a bare clone, so libc does not know of it. It has no thread-local storage, takes
// no signal and no lock of the program's, touches no paged memory, and has a table of descriptors
// of its own. All that it runs is built without sanitizers and calls nothing in libc.
#ifndef UPAGER_RUNTIME_AGENT_H
#define UPAGER_RUNTIME_AGENT_H

#include <sys/types.h>

#include "runtime/common/anchor.h"

struct agent_config {
    const char *job;                 // The socket to connect to, or NULL.
    uint64_t network;                // The daemon's own network namespace; see packet_network.
    int link_fd;                     // Or else this connection; the caller keeps its own copy.
    bool user_mode_only;             // The kind of userfaultfd to ask for.
    struct protections *protections; // NULL unless the tracker uses protection faults.
};

enum { STAGING_BYTES = ORDER_PAGES * PAGE_BYTES };

// It lies at the start of its block, which a forked child does not inherit.
struct agent {
    struct anchor *anchor;
    struct agent_config config;
    struct channel *channel; // Always mapped, and all zeros before the first start.
    uint8_t *staging;        // Two areas: for plain memory, and for memory that is executable too.
    pid_t pid;
    _Atomic uint32_t tid; // The kernel clears it when the thread is gone.
    _Atomic uint32_t started;
    int start_result;
    int socket;
    int uffd;
    uint32_t unshared_serial;
    bool staging_used;
    bool staging_executable;
    bool frozen; // It holds the layout lock.
    _Atomic bool stopping;
    _Atomic bool has_request;
    struct wire_message request;
};

// The caller holds the anchor's mailbox lock for the next three.

// Starts the anchor's agent unless it is running. Returns 0 or a negative errno.
int agent_start(struct anchor *anchor, const struct agent_config *config);
// Returns once the process is without the thread. The pages stay served.
void agent_stop(struct agent *agent);
// Returns the daemon's answer, or -ESRCH if the agent has gone.
int64_t agent_ask(struct agent *agent, enum wire_kind kind, struct range range, int64_t value);

// Exits with 125, for a daemon that has gone. With `speak`, says so first.
_Noreturn void agent_end_process(bool speak);

// Frees a stopped agent. Accepts NULL.
void agent_destroy(struct agent *agent);

// The lowest part of `within` that the daemon knows of; empty if there is none.
struct range agent_known_part(const struct agent *agent, struct range within);

// For the agent's own files.
int agent_enrol(struct agent *agent);
// Runs the posted order, if there is one, and returns whether it did.
bool agent_run_order(struct agent *agent);
void agent_detach_pages(struct agent *agent);
void agent_unshare_pages(const struct agent *agent);
void agent_empty_staging(struct agent *agent);

#endif
