// Counts the block layer's soft interrupts, which run where a single queue's hard ones arrive.
#include "pager/os/interrupts.h"

#include <fcntl.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>

#include "pager/os/bounds.h"
#include "pager/os/clock.h"
#include "pager/os/proc.h"
#include "pager/os/thread.h"

enum {
    COUNTING_US = 1000,
    LEAST_INTERRUPTS = 16, // In that time. Fewer cost too little to be worth a move.
    REST_US = 10000,
    DUTY = 100, // A reading takes long where there are many processors, and buys this much rest.
    // Where the interrupts follow the thread, moving is in vain, so each move doubles the rest.
    MOST_DOUBLINGS = 7,
};

// The first line names the columns, as in "CPU0 CPU1".
bool interrupts_count(const char *softirqs, int processor, struct interrupts *counts)
{
    const char *const label = " BLOCK:";
    const char *const names_end = strchr(softirqs, '\n');
    char *row = names_end ? strstr(names_end, label) : NULL;
    if (!row)
        return false;
    row += strlen(label);
    bool found = false;
    *counts = (struct interrupts){.processor = processor};
    for (const char *name = softirqs; (name = strstr(name, "CPU")) && name < names_end;) {
        name += strlen("CPU");
        const uint32_t count = (uint32_t)strtoul(row, &row, 10);
        counts->total += count;
        if (strtol(name, NULL, 10) == processor) {
            counts->own = count;
            found = true;
        }
    }
    return found;
}

static bool count_here(struct interrupts *counts)
{
    char *text;
    const bool counted = proc_read_all(AT_FDCWD, "/proc/softirqs", &text) == 0 &&
                         interrupts_count(text, sched_getcpu(), counts);
    free(text);
    return counted;
}

static bool took_most(const struct interrupts *before, const struct interrupts *after)
{
    const uint32_t own = after->own - before->own;
    return after->processor == before->processor && own >= LEAST_INTERRUPTS &&
           own > (after->total - before->total) / 2;
}

bool dodge_note(struct dodge *dodge, const struct interrupts *counts, uint64_t now_us)
{
    if (!dodge->counting) {
        *dodge = (struct dodge){now_us + COUNTING_US, true, *counts, dodge->moves};
        return false;
    }
    const bool moving = took_most(&dodge->before, counts);
    *dodge = (struct dodge){.due_us = now_us + ((uint64_t)REST_US << dodge->moves),
                            .moves = moving ? MIN(dodge->moves + 1, MOST_DOUBLINGS) : 0};
    return moving;
}

void dodge_tend(struct dodge *dodge, int refuge, uint64_t now_us)
{
    struct interrupts counts;
    const uint64_t began_us = clock_now_us();
    const bool counted = count_here(&counts);
    const uint64_t pause_us = MIN(DUTY * (clock_now_us() - began_us), SECOND_US);
    if (!counted)
        *dodge = (struct dodge){.due_us = now_us + SECOND_US};
    else if (dodge_note(dodge, &counts, now_us + pause_us))
        thread_move(refuge); // Where that is refused, it is only slower.
}
