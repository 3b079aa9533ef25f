// Tells the daemon of changes of mappings and of protection faults, and waits for its answers.
#include "runtime/common/reporter.h"

#include <errno.h>

#include "runtime/common/openings.h"
#include "runtime/common/protections.h"

// A sleeping thread is slow to wake, so it polls for about as long as a read from a fast disk
// takes. Where the job has a processor to spare, one thread polls through a whole eviction too.
enum { YIELDS_BEFORE_SLEEP = 192, PATIENT_YIELDS = 2048 };
enum { GIVING_PAUSES = 100, GIVING_PAUSE_NS = 20000 };

struct range reporter_adopted_part(const struct agent *agent, struct range within)
{
    if (!agent)
        return (struct range){0, 0};
    struct reports *const reports = &agent->channel->reports;
    for (unsigned waits = 0;; bare_relax(waits++)) {
        const uint32_t version = reports->adopted_version;
        const struct range_set adopted = {reports->adopted, reports->adopted_count, 0};
        const struct range part = ranges_first_inside(&adopted, within);
        atomic_thread_fence(memory_order_acquire);
        if (version % 2 == 0 && version == reports->adopted_version)
            return part;
    }
}

// The program's threads have no descriptor, so it takes the agent to wake a daemon that sleeps.
static int64_t post(struct agent *agent, struct report *report)
{
    struct channel *const channel = agent->channel;
    report->state = REPORT_POSTED;
    channel->reports.posted++;
    if (!channel->daemon_awake) {
        agent->has_report = true;
        channel_ring(channel);
    }
    const bool patient = channel->reports.may_poll_long && report == channel->reports.faults;
    for (uint32_t state, waits = 0; (state = report->state) != REPORT_ANSWERED; waits++) {
        if (waits < (patient ? PATIENT_YIELDS : YIELDS_BEFORE_SLEEP)) {
            kernel_call(SYS_sched_yield);
            continue;
        }
        report->sleeping = true;
        agent_heed_verdict(agent);
        futex_wait(&report->state, state, VERDICT_CHECK_MS);
    }
    const int64_t answer = report->value;
    report->sleeping = false;
    report->state = REPORT_FREE;
    openings_carry_out(agent);
    return answer;
}

// A change keeps faults from being served, and sends an order back undone. One after another would
// do so for ever.
static void give_way(const struct channel *channel)
{
    const struct timespec pause = {0, GIVING_PAUSE_NS};
    for (unsigned waits = 0;
         waits < GIVING_PAUSES && (channel->congested || channel->order_state == ORDER_POSTED ||
                                   channel->order_state == ORDER_RUNNING);
         waits++)
        kernel_call(SYS_nanosleep, &pause);
}

void change_begin(struct anchor *anchor, struct range range)
{
    bare_lock(&anchor->change_lock);
    // No agent can take up a channel while the change lock is held.
    struct agent *const agent = anchor->agent;
    if (agent)
        give_way(agent->channel);
    layout_enter(anchor);
    if (!agent)
        return;
    struct reports *const reports = &agent->channel->reports;
    if (range_is_empty(range)) // The daemon gives way only to a change that it can see.
        range = page_at(0);
    reports->changing_start = range.start;
    reports->changing_end = range.end;
    for (unsigned waits = 0; reports->busy;)
        bare_relax(waits++);
    openings_carry_out(agent);
}

void change_note(struct anchor *anchor, struct range range)
{
    struct reports *const reports = anchor->agent ? &anchor->agent->channel->reports : NULL;
    if (reports) {
        reports->changed[reports->change_count % REMEMBERED_CHANGES] = range;
        reports->change_count++;
    }
}

void change_end(struct anchor *anchor)
{
    struct reports *const reports = anchor->agent ? &anchor->agent->channel->reports : NULL;
    if (reports) {
        const struct range range = {reports->changing_start, reports->changing_end};
        if (range.start != PROTECTIONS_EVERYTHING.start || range.end != PROTECTIONS_EVERYTHING.end)
            change_note(anchor, range);
        reports->changing_end = 0;
    }
    layout_leave(anchor);
    bare_unlock(&anchor->change_lock);
}

int64_t change_report(struct anchor *anchor, enum report_kind kind, struct range range,
                      int64_t value)
{
    struct report *const report = &anchor->agent->channel->reports.change;
    report->kind = kind;
    report->range = range;
    report->value = value;
    return post(anchor->agent, report);
}

void change_report_adopted(struct anchor *anchor, enum report_kind kind, struct range range,
                           int64_t value)
{
    if (!range_is_empty(reporter_adopted_part(anchor->agent, range)))
        change_report(anchor, kind, range, value);
}

static struct report *claim_slot(struct reports *reports)
{
    for (unsigned waits = 0;; bare_relax(waits++)) {
        for (struct report *slot = reports->faults; slot < reports->faults + FAULT_SLOTS; slot++) {
            uint32_t state = REPORT_FREE;
            if (!atomic_compare_exchange_strong(&slot->state, &state, REPORT_CLAIMED))
                continue;
            const uint32_t needed = (uint32_t)(slot - reports->faults) + 1;
            for (uint32_t end = reports->faults_end; end < needed;)
                atomic_compare_exchange_weak(&reports->faults_end, &end, needed);
            return slot;
        }
    }
}

bool reporter_take_fault(struct anchor *anchor, const siginfo_t *signal, const void *context)
{
    struct agent *const agent = anchor->agent;
    const struct range page = range_of_pages((uintptr_t)signal->si_addr, 1);
    if (signal->si_code != SEGV_ACCERR || range_is_empty(reporter_adopted_part(agent, page)))
        return false;
    // A page that was read ahead has only been waiting for a thread to open it.
    if (openings_include(agent, page.start)) {
        openings_carry_out(agent);
        return true;
    }
    const long error = fault_error_code(context);
    struct report *const report = claim_slot(&agent->channel->reports);
    report->kind = error & FAULT_FETCH   ? REPORT_FETCH_FAULT
                   : error & FAULT_WRITE ? REPORT_WRITE_FAULT
                                         : REPORT_READ_FAULT;
    report->range = page;
    report->tid = agent->channel->reports.tids_wanted ? (int32_t)kernel_call(SYS_gettid) : 0;
    return post(agent, report) != -EFAULT;
}
