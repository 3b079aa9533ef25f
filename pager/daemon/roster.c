// Which processes belong to the job, and which address space is whose.
#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "pager/daemon/census_internal.h"
#include "pager/daemon/daemon.h"

enum { ORPHAN_PATIENCE_US = 50000 };

struct process *roster_find(const struct census *census, pid_t pid)
{
    for_each_process(process, census)
        if (process->pid == pid)
            return process;
    return NULL;
}

void roster_add(void *context, pid_t pid)
{
    struct census *const census = context;
    if (pid == getpid()) // A daemon that the shim starts is the program's descendant at first.
        return;
    struct process **link = &census->processes;
    while (*link && (*link)->pid != pid)
        link = &(*link)->next;
    const int result = *link ? -EEXIST : process_open(pid, link);
    if (result == 0) {
        const struct process *const parent = roster_find(census, (*link)->status.parent);
        (*link)->nested = parent && (parent->nested || !strcmp(parent->status.name, KEEPER_NAME));
        census->count++;
        census->changed_us = census->now_us;
    } else if (result != -EEXIST && result != -ESRCH) {
        census->problem = result;
    }
}

void roster_refresh(struct census *census)
{
    for (struct process **link = &census->processes; *link;) {
        struct process *const process = *link;
        const int result = process_refresh(process);
        if (result != -ESRCH) {
            census->problem = result < 0 ? result : census->problem;
            link = &process->next;
            continue;
        }
        *link = process->next;
        process_close(process);
        census->count--;
    }
}

static void add_children(struct census *census, int directory)
{
    const int result = proc_for_each_child(directory, roster_add, census);
    if (result < 0 && result != -ENOENT && result != -ESRCH)
        census->walks_due = 2;
}

void roster_discover(struct census *census)
{
    const uint64_t newest_id = proc_newest_id();
    if (newest_id == 0 || newest_id != census->newest_id)
        census->walks_due = 2;
    census->newest_id = newest_id;
    if (census->walks_due == 0)
        return;
    census->walks_due--;
    if (census->root_directory >= 0)
        add_children(census, census->root_directory);
    for_each_process(process, census)
        add_children(census, process->directory);
}

static void identify_orphan(void *context, pid_t pid)
{
    struct census *const census = context;
    engine_identify(census->config.engine, pid);
    if (engine_space_of(census->config.engine, pid))
        roster_add(census, pid);
}

void roster_identify_strangers(struct census *census)
{
    struct engine *const engine = census->config.engine;
    for_each_process(process, census)
        if (engine_has_strangers(engine) && !process->borrows_memory &&
            !engine_space_of(engine, process->pid))
            engine_identify(engine, process->pid);
    if (!engine_has_strangers(engine)) {
        census->strangers_since_us = census->now_us;
        return;
    }
    census->changed_us = census->now_us;
    census->walks_due = 1;
    if (census->config.root_is_member &&
        census->now_us > census->strangers_since_us + ORPHAN_PATIENCE_US) {
        proc_for_each_process(identify_orphan, census);
        census->strangers_since_us = census->now_us;
    }
}

struct space_summary roster_summarize(const struct census *census, const struct process *process)
{
    const struct space *const space = engine_space_of(census->config.engine, process->pid);
    return space ? space_summarize(space) : (struct space_summary){0};
}

bool census_admits(struct census *census, pid_t pid, bool vouched)
{
    struct process *const known = roster_find(census, pid);
    if (known && process_refresh(known) == -ESRCH) // Its id has gone to another process.
        roster_refresh(census);
    if (roster_find(census, pid))
        return true;
    const int belongs = vouched ? 1 : proc_descends_from(pid, census->config.root_pid);
    if (belongs > 0)
        roster_add(census, pid);
    else if (belongs < 0)
        census->problem = belongs;
    return roster_find(census, pid) != NULL;
}

int census_problem(const struct census *census)
{
    return census->problem;
}

void census_note_warning(struct census *census, pid_t pid)
{
    if (roster_find(census, pid))
        roster_find(census, pid)->warned = true;
    census->shim_has_warned = true;
}

size_t census_count(const struct census *census)
{
    return census->count;
}

void census_describe(const struct census *census, struct wire_status *status)
{
    size_t listed = 0;
    for_each_process(process, census) {
        const struct space_summary summary = roster_summarize(census, process);
        struct wire_process row = {.pid = process->pid,
                                   .has_agent = summary.has_agent,
                                   .resident_bytes = process_resident_bytes(process),
                                   .evicted_bytes = summary.evicted_bytes,
                                   .faults = summary.faults};
        memcpy(row.name, process->status.name, sizeof row.name);
        // An insertion sort that lets the smallest fall off the end.
        size_t place = listed;
        listed = MIN(listed + 1, WIRE_PROCESSES);
        for (; place > 0 && status->processes[place - 1].resident_bytes < row.resident_bytes;
             place--)
            if (place < listed)
                status->processes[place] = status->processes[place - 1];
        if (place < listed)
            status->processes[place] = row;
    }
    status->process_count = (uint32_t)census->count;
}

void census_for_each_agentless(const struct census *census,
                               void (*visit)(void *context, int directory, uint64_t network),
                               void *context)
{
    struct stat network;
    for_each_process(process, census)
        if (!roster_summarize(census, process).has_agent &&
            fstatat(process->directory, "ns/net", &network, 0) == 0)
            visit(context, process->directory, network.st_ino);
}
