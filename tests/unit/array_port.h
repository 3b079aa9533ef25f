// A process made of plain arrays, and the port that reaches it. It stands in for the kernel and the
// agent, and fails the test when the engine breaks the port's contract.
#ifndef UPAGER_TESTS_UNIT_ARRAY_PORT_H
#define UPAGER_TESTS_UNIT_ARRAY_PORT_H

#include "pager/engine/port/port.h"

// Check reports every assertion that passes to its parent, which is too slow for an inner loop.
#define REQUIRE(condition, message)      \
    do {                                 \
        if (!(condition))                \
            ck_abort_msg("%s", message); \
    } while (0)

enum { CELLS = 512, MOST_QUEUED_NEWS = 1024 };
#define ARRAY_BASE UINT64_C(0x10000000)

// One page of the address space. Its bytes are made from one number, and 0 stands for zeros.
struct cell {
    uint64_t value;    // While it is present.
    uint64_t expected; // What the program must read.
    bool mapped;
    bool starts_mapping;
    bool adopted;
    bool present;
    bool write_protected;
    bool shared; // Since a fork.
    bool copied; // By the agent, which has yet to drop it.
    bool read_only;
    bool not_forked;
    bool wiped_on_fork;
    bool marked;          // It has a guard marker.
    enum outcome refusal; // What the agent says of it, unless this is OUTCOME_RETRY.
};

struct array_process {
    struct port port;
    struct link link;
    struct view view;
    pid_t pid;
    bool exited;
    bool destroyed; // By the engine. The test frees it.
    bool introduced;
    bool lingering; // An event has been read, but its thread has not run yet.
    bool knocking;
    bool loses_protection; // Its kernel may lift write protection unasked.
    struct cell cells[CELLS];
    bool waiting[CELLS]; // A thread sleeps there until it is woken.

    struct news news[MOST_QUEUED_NEWS];
    size_t news_count;

    enum order_state order_state;
    struct batch batch;
    uint32_t pages_done; // Of a running order.
    bool floor_closed;
    enum outcome outcomes[ORDER_PAGES];
    uint8_t transfer[ORDER_PAGES][PAGE_BYTES];
    uint32_t trimmed_to;
    struct range_set published;
    bool notices[NOTICE_COUNT];
    bool answered;
    int64_t answer;

    uint32_t loads; // Dispatched, and not received.
    struct range latest_load;
    uint64_t delivered_pages;
    uint64_t intact_pages;
    uint64_t probes;
    uint64_t orders;
};

// Those of a userfaultfd, and those of a port behind a gate on system calls.
extern const struct port_traits claiming_traits;
extern const struct port_traits factual_traits;

struct array_process *array_create(struct port_traits traits, pid_t pid);
void array_free(struct array_process *process);

static inline uint64_t array_address(size_t cell)
{
    return ARRAY_BASE + cell * PAGE_BYTES;
}

static inline struct range array_range(size_t first, size_t count)
{
    return (struct range){array_address(first), array_address(first + count)};
}

size_t array_cell_of(uint64_t address);
void array_write_bytes(uint64_t value, uint8_t *bytes);

void array_tell(struct array_process *process, struct news news);
// Whether an event has yet to be read.
bool array_has_event(const struct array_process *process);
size_t array_count_present(const struct array_process *process);

// The agent takes its next step. `refusal` goes for one page in `period`, or none if that is 0.
void array_run_agent(struct array_process *process, enum outcome refusal, uint32_t period);
// The agent starts an ORDER_DETACH, or goes on with it, and stops after so many pages. One that
// copies pages out has by then write-protected and copied them, but has dropped none.
void array_begin_order(struct array_process *process, uint32_t pages);

#endif
