// Pages a set of address spaces inside one budget. README.md beside this file has the rules.
//
// One thread calls everything here, and nothing here waits for a client or for the device.
#ifndef UPAGER_ENGINE_ENGINE_H
#define UPAGER_ENGINE_ENGINE_H

#include <sys/types.h>

#include "channel.h"
#include "pager/engine/event.h"
#include "pager/engine/settings.h"

struct engine;
struct port;  // See port/port.h.
struct space; // Lasts until the next engine_reap; its cookie names it for longer.

struct space_summary {
    uint64_t mapped_bytes;
    uint64_t evicted_bytes;
    uint64_t abandoned_bytes; // Victims that would not go, over its whole life.
    uint64_t faults;
    bool has_agent;
    bool closes_pages; // So its writable size rises with every page that comes back.
    bool rescan_due;   // It has pages in memory that the engine has lost sight of.
};

enum survey_depth {
    SURVEY_COUNT,    // Only tell the shim which memory is known.
    SURVEY_ADOPT,    // Adopt what is new.
    SURVEY_THOROUGH, // And look again at what is adopted.
};

// The settings have passed settings_check. The engine takes over the backing in `store`. On
// failure returns NULL and writes a sentence.
struct engine *engine_create(const struct settings *settings, const struct store_config *store,
                             const struct observer *observer, char problem[WIRE_TEXT_BYTES]);
void engine_destroy(struct engine *engine);

// Readable when engine_work has something to do.
int engine_fd(const struct engine *engine);

// Works for about a millisecond at most. Returns the time at which to call again, which may have
// passed already, or CLOCK_NEVER. Call it after any other function here, too.
uint64_t engine_work(struct engine *engine);

// Once a page cannot be supplied or the limit cannot be held, this is a sentence with the cause,
// and no fault is served again. Until then it is NULL.
const char *engine_failure(const struct engine *engine);

// Has every agent end its process with 125.
void engine_dismiss(struct engine *engine);

void engine_stop_observing(struct engine *engine);
void engine_set_limit(struct engine *engine, uint64_t limit_bytes);

// What counts against the limit besides the engine: the job's memory that is not paged, the rest
// of the daemon, and room for what the job may allocate before it next asks.
void engine_set_unpaged(struct engine *engine, uint64_t job_bytes, uint64_t daemon_bytes,
                        uint64_t reserve_bytes);

// The most that the job and the daemon may hold before paging begins, which takes memory itself.
uint64_t engine_native_bytes(const struct engine *engine);

// Memory that the engine would page but cannot: kept and held pages, and those of stalled
// processes.
uint64_t engine_immovable_bytes(const struct engine *engine);

// How far the engine is over what the limit leaves it.
uint64_t engine_overdraft_bytes(struct engine *engine);

const struct upager_stats *engine_stats(struct engine *engine);

// Fills in all but the job's identity and its processes.
void engine_describe(struct engine *engine, struct wire_status *status);

// NULL, or the first invariant that does not hold. It reads every table.
const char *engine_check(const struct engine *engine);

// Books the pages that are on their way in, so that the kernel's counts agree with the engine's.
void engine_update_books(struct engine *engine);
// Forgets the address spaces that have ended. Returns how many are left.
size_t engine_reap(struct engine *engine);

// A fork announces an address space, but not whose it is.
bool engine_has_strangers(const struct engine *engine);
void engine_identify(struct engine *engine, pid_t pid);

// Takes over the port, and destroys it on failure. Returns 0 or a negative errno.
int engine_add_space(struct engine *engine, struct port *port, struct space **space);

// Both return NULL if there is none.
struct space *engine_space_with_cookie(const struct engine *engine, uint64_t cookie);
struct space *engine_space_of(const struct engine *engine, pid_t pid);
// What the process has mapped of the engine's frames. A space that is gone counts until it is
// reaped.
uint64_t engine_mapped_bytes_of(const struct engine *engine, pid_t pid);

// Connects the agent of process `pid`. Returns a descriptor of the channel for the caller to send
// and close, or a negative errno.
int space_attach(struct space *space, pid_t pid, const struct wire_attachment *attachment);
void space_detach(struct space *space);

uint64_t space_cookie(const struct space *space);
struct port *space_port(const struct space *space);
struct space_summary space_summarize(const struct space *space);

// Reads the process's mappings. Returns false if it has to be done again.
bool space_survey(struct space *space, enum survey_depth depth);
void space_set_allowance(struct space *space, uint64_t bytes);

// Starts a request that an agent has passed on. The answer goes to the channel when it is done.
// Returns false if the request is malformed.
bool space_request(struct space *space, const struct wire_message *request);

#endif
