// Takes pages out of the address space without moving them: closes them, copies them, and drops
// them. That is safe only because every system call holds its buffers, so that no device can be
// writing to a page that nobody holds.
#include <errno.h>
#include <sys/mman.h>
#include <sys/uio.h>

#include "runtime/common/agent.h"
#include "runtime/common/holds.h"
#include "runtime/common/openings.h"

// After this, a thread that writes to the range waits for the daemon.
static long close_range_to_writes(const struct agent *agent, struct range range)
{
    const uint64_t bytes = range.end - range.start;
    struct uffdio_writeprotect request = {{range.start, bytes}, UFFDIO_WRITEPROTECT_MODE_WP};
    return agent->config.mechanism == MECHANISM_PROTECT
               ? kernel_call(SYS_mprotect, range.start, bytes, PROT_NONE)
               : kernel_call(SYS_ioctl, agent->uffd, UFFDIO_WRITEPROTECT, &request);
}

// Only the process's memory file can read what is inaccessible, but it copies each page twice.
static bool copy(const struct agent *agent, struct range range, uint8_t *to)
{
    const long bytes = (long)(range.end - range.start);
    const struct iovec here = {to, (size_t)bytes};
    const struct iovec there = {kernel_pointer(range.start), (size_t)bytes};
    return (agent->config.mechanism != MECHANISM_PROTECT &&
            kernel_call(SYS_process_vm_readv, agent->tid, &here, 1, &there, 1) == bytes) ||
           kernel_call(SYS_pread64, agent->memory_fd, to, bytes, range.start) == bytes;
}

static bool drop(struct range range)
{
    return kernel_call(SYS_madvise, range.start, range.end - range.start, MADV_DONTNEED) == 0;
}

static void set_outcomes(uint8_t *outcomes, struct range range, enum outcome outcome)
{
    for (uint64_t page = range.start; page < range.end; page += PAGE_BYTES)
        *(volatile uint8_t *)outcomes++ = (uint8_t)outcome;
}

// A call over several mappings can fail half way. A page that may have been dropped by then must
// not be copied again, so each step goes on page by page from where it stands.
static void take(const struct agent *agent, struct range range, uint32_t index)
{
    struct channel *const channel = agent->channel;
    const long closed = close_range_to_writes(agent, range);
    const bool copied = closed == 0 && copy(agent, range, channel->transfer[index]);
    if (copied && drop(range)) {
        set_outcomes(&channel->outcomes[index], range, OUTCOME_DONE);
        return;
    }
    if (closed == -ENOMEM) // There are too many mappings just now, and these pages stay held.
        return;
    for (; !range_is_empty(range); range.start += PAGE_BYTES, index++) {
        const struct range page = page_at(range.start);
        const bool in_hand = copied || (close_range_to_writes(agent, page) == 0 &&
                                        copy(agent, page, channel->transfer[index]));
        channel->outcomes[index] = in_hand && drop(page) ? OUTCOME_DONE : OUTCOME_UNPAGEABLE;
    }
}

void agent_copy_out_pages(struct agent *agent)
{
    struct channel *const channel = agent->channel;
    uint32_t index = 0;
    for (uint32_t i = 0; i < channel->run_count && closing_begin(agent->anchor, true); i++) {
        const struct range run = range_of_run(&channel->runs[i]);
        openings_carry_out_as_closer(agent);
        const bool pinned = channel->reports.pinned;
        set_outcomes(&channel->outcomes[index], run, pinned ? OUTCOME_UNPAGEABLE : OUTCOME_HELD);
        if (!pinned)
            for_each_free_part(part, agent->anchor, run)
                take(agent, part, index + (uint32_t)((part.start - run.start) / PAGE_BYTES));
        closing_end(agent->anchor);
        index += channel->runs[i].pages;
    }
}
