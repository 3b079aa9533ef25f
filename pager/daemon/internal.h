// What the daemon's own files share. Each calls only those that are listed after it.
#ifndef UPAGER_DAEMON_INTERNAL_H
#define UPAGER_DAEMON_INTERNAL_H

#include <uv.h>

#include "packet.h"
#include "pager/daemon/census.h"
#include "pager/daemon/daemon.h"
#include "pager/daemon/overhead.h"

enum { MOST_WARNINGS = 32 };

// What a client may ask for.
enum {
    RIGHT_LOOK = 1,
    RIGHT_CONTROL = 2,
    RIGHT_MEMBER = 4,
    RIGHT_KEEPER = 8,
    RIGHT_BROKER = 16,
};

struct client {
    uv_poll_t poll;
    struct daemon *daemon;
    struct client *next;
    int fd;
    int lifeline[2]; // An agent's program dies when this pipe's writing end closes. Or -1.
    int agent_pidfd; // By which the guardian ends an agent that waits for a page. Or -1.
    pid_t pid;       // For an agent, its program's.
    unsigned rights;
    uint64_t cookie; // Of the space whose agent it is, or says that it is.
    bool attached;
    bool counted; // Among the onlookers.
};

struct listener {
    uv_poll_t poll;
    struct daemon *daemon;
    struct listener *next;
    int fd;
    uint64_t network; // Its network namespace.
    bool needed;
};

struct daemon {
    struct daemon_setup setup;
    struct engine *engine;
    struct census *census;
    struct recorder *recorder;
    struct backing *backing; // The engine's.
    pid_t guardian;
    uint64_t share_bytes;
    struct overhead overhead;
    uint64_t processes_bytes; // The stacks and library data of the pager's own processes.
    char name[WIRE_NAME_BYTES];
    bool limit_changed;
    bool finished;
    uint64_t vain_since_us; // Every search for orphans since then has found none, or 0.

    uv_loop_t loop;
    uv_poll_t engine_poll;
    uv_prepare_t before_sleep;
    uv_idle_t busy;
    uv_timer_t timer;
    uv_signal_t processor_signal;
    uv_signal_t child_signal;
    uint64_t sweep_due_us;
    uint64_t sample_due_us;

    struct listener *listeners;
    struct client *clients;
    struct client *keeper;
    size_t onlooker_count;
    uint64_t warnings[MOST_WARNINGS]; // Hashes of those that have been given.
    size_t warning_count;
};

#define LOST_SIGHT "the pager cannot follow the job's processes: %s; raise ulimit -n or -v"
#define OUT_OF_DESCRIPTORS "the pager has run out of descriptors; raise ulimit -n"

// listener.c
int listener_open(struct daemon *daemon);
// Listens in the network namespace of each process that may yet call, and in no other.
void listener_follow_namespaces(struct daemon *daemon);
void listener_close_all(struct daemon *daemon);

// orphans.c: with no known process left, looks for others. False when the job is surely over.
bool orphans_may_remain(struct daemon *daemon);

// message.c
// Adds a client, and acts on its packets as they come. Returns NULL if memory runs out.
struct client *message_listen(struct daemon *daemon, int fd, pid_t pid, unsigned rights);
// Returns false if the client is to be dropped.
bool message_handle(struct client *client, struct packet *packet);

// attach.c: three of its handlers.
bool attach_on_hello(struct client *client, struct packet *packet);
bool attach_on_device(struct client *client, struct packet *packet);
bool attach_on_attach(struct client *client, struct packet *packet);

// sweeps.c
void daemon_apply_limit(struct daemon *daemon);
// A process has grown or is about to fork; with `pid` 0, time has passed.
void daemon_sweep(struct daemon *daemon, pid_t pid, bool forking);
// Neither puts a sweep off.
void daemon_sweep_within(struct daemon *daemon, uint64_t microseconds);
void daemon_sweep_soon(struct daemon *daemon);

// account.c
// Tells the user, unless the same has been said before.
void daemon_warn(struct daemon *daemon, const char *sentence);
_Noreturn void daemon_fail(struct daemon *daemon, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void daemon_describe(struct daemon *daemon, struct wire_status *status);
// The command has exited: gives the final status, and ends the recording.
void daemon_finish(struct daemon *daemon, struct wire_status *status);
void daemon_record_sample(struct daemon *daemon);

// client.c
// Takes over `fd`. Returns NULL if memory runs out.
struct client *client_add(struct daemon *daemon, int fd, pid_t pid, unsigned rights);
void client_drop(struct client *client);
void client_cut_lifeline(struct client *client);
// These return whether the packet went out.
bool client_reply(const struct client *client, int64_t value);
bool client_send(const struct client *client, struct packet *packet);
bool client_send_text(const struct client *client, enum wire_kind kind, int64_t value,
                      const char *text);

// guardian.c
pid_t guardian_start(bool speaks);
// Kills the job, and returns once none of its address spaces is left.
void guardian_end_job(void);

#endif
