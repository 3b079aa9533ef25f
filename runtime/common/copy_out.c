// Takes pages out of the address space without moving them: closes them, copies them, and drops
// them. That is safe only because every system call holds its buffers, so that no device can be
// writing to a page that nobody holds.
#include <errno.h>
#include <sys/mman.h>
#include <sys/uio.h>

#include "runtime/common/agent.h"
#include "runtime/common/holds.h"
#include "runtime/common/openings.h"

// A system call whose buffer lies between the runs of a sheaf waits until they have all gone.
enum { SHEAF_RUNS = 32 };

// Parts of runs that have been closed, to be copied in one call and dropped in another. Each call
// that drops pages flushes the TLB, which is much of what a scattered page costs.
struct sheaf {
    struct iovec parts[SHEAF_RUNS];
    struct iovec places[SHEAF_RUNS]; // In the channel's `transfer`.
    uint32_t count;
    long bytes;
};

// After this, a thread that writes to the range waits for the daemon.
static long close_range_to_writes(const struct agent *agent, struct range range)
{
    struct uffdio_writeprotect request = {{range.start, range.end - range.start},
                                          UFFDIO_WRITEPROTECT_MODE_WP};
    return agent->config.mechanism == MECHANISM_PROTECT
               ? openings_protect(agent, range, PROT_NONE)
               : kernel_call(SYS_ioctl, agent->uffd, UFFDIO_WRITEPROTECT, &request);
}

// Only the process's memory file can read what is inaccessible, but it copies each page twice.
static bool copy(const struct agent *agent, const struct iovec *places, const struct iovec *parts,
                 uint32_t count, long bytes)
{
    if (agent->config.mechanism != MECHANISM_PROTECT &&
        kernel_call(SYS_process_vm_readv, agent->tid, places, count, parts, count) == bytes)
        return true;
    for (uint32_t i = 0; i < count; i++)
        if (kernel_call(SYS_pread64, agent->memory_fd, places[i].iov_base, parts[i].iov_len,
                        parts[i].iov_base) != (long)parts[i].iov_len)
            return false;
    return true;
}

static bool copy_range(const struct agent *agent, struct range range, void *place)
{
    const size_t bytes = range.end - range.start;
    return copy(agent, &(struct iovec){place, bytes},
                &(struct iovec){kernel_pointer(range.start), bytes}, 1, (long)bytes);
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

static bool still_holds(const struct agent *agent, struct range page, const uint8_t *bytes)
{
    uint8_t now[PAGE_BYTES];
    if (!copy_range(agent, page, now))
        return false;
    for (size_t at = 0; at < PAGE_BYTES; at++)
        // NOLINTNEXTLINE(clang-analyzer-core.*): the kernel fills it.
        if (now[at] != bytes[at])
            return false;
    return true;
}

// A refusal does not prove that a page is there: if it was `copied` with others, their call may
// have dropped it before the program locked or sealed its mapping.
static void take_singly(const struct agent *agent, struct range range, uint32_t index, bool copied)
{
    for (; !range_is_empty(range); range.start += PAGE_BYTES, index++) {
        const struct range page = page_at(range.start);
        uint8_t *const place = agent->channel->transfer[index];
        const bool in_hand =
            copied || (close_range_to_writes(agent, page) == 0 && copy_range(agent, page, place));
        const bool gone = in_hand && (drop(page) || (copied && !still_holds(agent, page, place)));
        agent->channel->outcomes[index] = gone ? OUTCOME_DONE : OUTCOME_UNPAGEABLE;
    }
}

// A call over several mappings can fail half way. A page that may have been dropped by then must
// not be copied again, so each step goes on from where it stands, by parts and then by pages.
// Before Linux 6.15, a drop always goes by parts.
static void take_sheaf(const struct agent *agent, const struct sheaf *sheaf)
{
    struct channel *const channel = agent->channel;
    const bool all_copied = copy(agent, sheaf->places, sheaf->parts, sheaf->count, sheaf->bytes);
    const bool all_dropped =
        all_copied && kernel_call(SYS_process_madvise, PIDFD_OF_SELF, sheaf->parts, sheaf->count,
                                  MADV_DONTNEED) == sheaf->bytes;
    for (uint32_t i = 0; i < sheaf->count; i++) {
        const struct range part =
            range_of_pages((uintptr_t)sheaf->parts[i].iov_base, sheaf->parts[i].iov_len);
        uint8_t *const place = sheaf->places[i].iov_base;
        const uint32_t index = (uint32_t)((place - channel->transfer[0]) / PAGE_BYTES);
        const bool copied = all_copied || copy_range(agent, part, place);
        if (all_dropped || (copied && drop(part)))
            set_outcomes(&channel->outcomes[index], part, OUTCOME_DONE);
        else
            take_singly(agent, part, index, copied);
    }
}

// -ENOMEM means that there are too many mappings just now, and then the pages stay held.
static void close_part(const struct agent *agent, struct sheaf *sheaf, struct range part,
                       uint32_t index)
{
    const long closed = close_range_to_writes(agent, part);
    const size_t bytes = part.end - part.start;
    if (closed == 0) {
        sheaf->parts[sheaf->count] = (struct iovec){kernel_pointer(part.start), bytes};
        sheaf->places[sheaf->count++] = (struct iovec){agent->channel->transfer[index], bytes};
        sheaf->bytes += (long)bytes;
    } else if (closed != -ENOMEM) {
        take_singly(agent, part, index, false);
    }
}

// Takes what no hold covers of at most SHEAF_RUNS runs. `index` is that of their first page. A
// sheaf ends at a hold, and each search looks at every thread's, so the next begins where there is
// a run.
static void take_unheld(const struct agent *agent, const struct order_run *run,
                        const struct order_run *end, uint32_t index)
{
    for (struct range left = {0, range_of_run(end - 1).end}; run < end && !range_is_empty(left);) {
        left.start = left.start > run->address ? left.start : run->address;
        const struct range free = closing_first_free(agent->anchor, left);
        struct sheaf sheaf;
        sheaf.count = 0;
        sheaf.bytes = 0;
        for (; run < end; index += run++->pages) {
            const struct range part = range_overlap(range_of_run(run), free);
            if (!range_is_empty(part))
                close_part(agent, &sheaf, part,
                           index + (uint32_t)((part.start - run->address) / PAGE_BYTES));
            if (range_of_run(run).end > free.end)
                break;
        }
        if (sheaf.count > 0)
            take_sheaf(agent, &sheaf);
        left.start = free.end;
    }
}

void agent_copy_out_pages(struct agent *agent)
{
    struct channel *const channel = agent->channel;
    const struct order_run *const runs = channel->runs;
    for (uint32_t first = 0, index = 0, past;
         first < channel->run_count && closing_begin(agent->anchor, true); first = past) {
        openings_carry_out_as_closer(agent);
        const bool pinned = channel->reports.pinned;
        const uint32_t first_index = index;
        for (past = first; past < channel->run_count && past < first + SHEAF_RUNS;
             index += runs[past++].pages)
            set_outcomes(&channel->outcomes[index], range_of_run(&runs[past]),
                         pinned ? OUTCOME_UNPAGEABLE : OUTCOME_HELD);
        if (!pinned)
            take_unheld(agent, &runs[first], &runs[past], first_index);
        closing_end(agent->anchor);
    }
}
