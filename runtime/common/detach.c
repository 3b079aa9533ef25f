// Takes pages out of the address space, by moving them.
//
// UFFDIO_MOVE is atomic against writers, refuses a page that a device is writing to, and fails
// while an event is unread. Its target must be registered, and be like the source in protection.
// The staging areas are registered only for the moves, so that emptying them raises no event. They
// are registered for missing pages. That keeps the program's threads out meanwhile, and unlike
// write protection it ends without a visit to each page.
#include <errno.h>
#include <sys/mman.h>

#include "runtime/common/agent.h"
#include "runtime/common/intact.h"
#include "runtime/common/pagemap.h"
#include "runtime/common/protections.h"
#include "runtime/common/swapped.h"

enum { PLAIN, EXECUTABLE, AREAS };

// An event counts as outstanding until its thread has run again, which is worth a short wait.
enum { EVENT_TRIES = 16 };
// The daemon wants the floor for a few microseconds, unless it has lost its processor.
enum { FLOOR_SPINS = 512, FLOOR_YIELDS = 64 };

struct move {
    struct agent *agent;
    bool troubled; // Some call did not do all that it was asked.
    bool may_swap; // See swapped.h.
    unsigned waits;
    uint8_t areas[ORDER_PAGES]; // Where each page went.
};

static uint8_t *place(const struct agent *agent, unsigned area, uint32_t index)
{
    return agent->staging + (size_t)area * STAGING_BYTES + (size_t)index * PAGE_BYTES;
}

static struct uffdio_range staging_range(const struct agent *agent)
{
    return (struct uffdio_range){(uintptr_t)agent->staging, (uint64_t)AREAS * STAGING_BYTES};
}

void agent_unshare_pages(const struct agent *agent)
{
    const struct channel *const channel = agent->channel;
    for (uint32_t i = 0; i < channel->run_count && i < ORDER_PAGES; i++) {
        const struct range range = range_of_run(&channel->runs[i]);
        if (!channel->runs[i].unshare)
            continue;
        protections_open_briefly(agent, range);
        if (kernel_call(SYS_madvise, range.start, range.end - range.start, MADV_POPULATE_WRITE) ==
            0)
            continue;
        for (uint64_t page = range.start; page < range.end; page += PAGE_BYTES)
            kernel_call(SYS_madvise, page, PAGE_BYTES, MADV_POPULATE_WRITE);
    }
}

static void note_moved(struct move *move, unsigned area, uint32_t index)
{
    move->areas[index] = (uint8_t)area;
    move->agent->channel->outcomes[index] = OUTCOME_DONE;
}

static bool holds_data(const void *page)
{
    const uint64_t *const words = page;
    for (size_t i = 0; i < PAGE_BYTES / sizeof *words; i++)
        if (words[i] != 0)
            return true;
    return false;
}

// After retrying inside the call, Linux 6.18 can move pages and leave them out of its count. So
// when a call has failed, what is in the staging areas decides. Only data counts, since whoever
// reads or locks an area puts pages of zeros there. Zeros that have moved go unnoticed, which is
// harmless: they come back as zeros.
static void count_arrivals(struct move *move, uint32_t count)
{
    const struct agent *const agent = move->agent;
    for (unsigned area = 0; area < (agent->staging_executable ? AREAS : EXECUTABLE); area++)
        for (uint32_t index = 0; index < count; index++)
            if (agent->channel->outcomes[index] != OUTCOME_DONE &&
                holds_data(place(agent, area, index)))
                note_moved(move, area, index);
}

// Returns how many pages it moved, or a negative errno.
static long try_move(struct move *move, unsigned area, uint64_t address, uint32_t index,
                     uint32_t pages)
{
    struct agent *const agent = move->agent;
    if (area == EXECUTABLE && !agent->staging_executable)
        agent->staging_executable = kernel_call(SYS_mprotect, place(agent, area, 0), STAGING_BYTES,
                                                PROT_READ | PROT_WRITE | PROT_EXEC) == 0;
    struct uffdio_move request = {.dst = (uintptr_t)place(agent, area, index),
                                  .src = address,
                                  .len = (uint64_t)pages * PAGE_BYTES,
                                  .mode = UFFDIO_MOVE_MODE_DONTWAKE};
    const long result = kernel_call(SYS_ioctl, agent->uffd, UFFDIO_MOVE, &request);
    const long moved = request.move > 0 ? request.move / PAGE_BYTES : 0;
    move->troubled |= result < 0;
    for (uint32_t i = 0; i < moved; i++)
        note_moved(move, area, index + i);
    return moved > 0 ? moved : result;
}

static enum outcome explain(long error, uint64_t address)
{
    if (error == -EEXIST) // Its place in the area is taken.
        return OUTCOME_RETRY;
    if (error == -EBUSY || error == -ENOMEM) // The daemon tries such a page only a few times.
        return OUTCOME_BUSY;
    // MADV_COLD changes nothing that matters, and refuses a locked mapping.
    if (error == -EINVAL && kernel_call(SYS_madvise, address, PAGE_BYTES, MADV_COLD) == 0)
        return OUTCOME_UNWRITABLE;
    return OUTCOME_UNPAGEABLE;
}

// Returns false if the address space is changing, and the rest of the order must wait.
static bool move_run(struct move *move, const struct order_run *run, uint32_t first_index)
{
    struct agent *const agent = move->agent;
    for (uint32_t done = 0, most = run->pages; done < run->pages;) {
        const uint64_t address = run->address + (uint64_t)done * PAGE_BYTES;
        const uint32_t pages = most < run->pages - done ? most : run->pages - done;
        long result = try_move(move, PLAIN, address, first_index + done, pages);
        if (result == -EINVAL)
            result = try_move(move, EXECUTABLE, address, first_index + done, pages);
        if (result == -EAGAIN && move->waits++ == EVENT_TRIES)
            return false;
        if (result == -EAGAIN) {
            kernel_call(SYS_sched_yield);
        } else if (result == -EINVAL && pages > 1) { // It may cross the edge of a mapping.
            most = pages / 2;
        } else if (result > 0) {
            done += (uint32_t)result;
            most *= most < run->pages ? 2 : 1;
        } else {
            agent->channel->outcomes[first_index + done++] = (uint8_t)explain(result, address);
        }
    }
    return true;
}

static void hand_over(const struct move *move, uint32_t count)
{
    struct agent *const agent = move->agent;
    struct channel *const channel = agent->channel;
    for (uint32_t first = 0, past; first < count; first = past) {
        past = first + 1;
        if (channel->outcomes[first] != OUTCOME_DONE)
            continue;
        // NOLINTBEGIN(clang-analyzer-core.*): an area is set along with the outcome.
        while (past < count && channel->outcomes[past] == OUTCOME_DONE &&
               move->areas[past] == move->areas[first])
            past++;
        copier_copy(&agent->copier, (pid_t)agent->tid, channel->transfer[first],
                    place(agent, move->areas[first], first), past - first);
        // NOLINTEND(clang-analyzer-core.*)
    }
}

// A page that is swapped out is busy, so the daemon asks again, and then unsharing brings it in.
static bool move_unswapped(struct move *move, const struct order_run *run, uint32_t first_index)
{
    if (!move->may_swap)
        return move_run(move, run, first_index);
    bool swapped[ORDER_PAGES];
    pagemap_find(move->agent->pagemap, run, PAGEMAP_SWAPPED, swapped);
    for (uint32_t first = 0, past; first < run->pages; first = past + 1) {
        for (past = first; past < run->pages && !swapped[past];)
            past++;
        const struct order_run part = {.address = run->address + (uint64_t)first * PAGE_BYTES,
                                       .pages = past - first};
        if (!move_run(move, &part, first_index + first))
            return false;
        if (past < run->pages)
            move->agent->channel->outcomes[first_index + past] = OUTCOME_BUSY;
    }
    return true;
}

// False if no more pages may be moved: see channel.h.
static bool take_floor(struct channel *channel)
{
    for (unsigned tries = 0; tries < FLOOR_SPINS + FLOOR_YIELDS && channel->floor != FLOOR_CLOSED;
         tries++) {
        uint32_t floor = FLOOR_FREE;
        const bool giving_way =
            tries < FLOOR_SPINS && channel->floor_wanted && channel->daemon_awake;
        if (!giving_way && atomic_compare_exchange_strong(&channel->floor, &floor, FLOOR_AGENT))
            return true;
        if (tries < FLOOR_SPINS)
            __builtin_ia32_pause();
        else
            kernel_call(SYS_sched_yield);
    }
    return false;
}

// The kernel refuses to move a page that it has pinned, but not one that it merely refers to.
static bool move_unheld(struct move *move, struct range run, uint32_t first_index)
{
    struct anchor *const anchor = move->agent->anchor;
    volatile uint8_t *const outcomes = &move->agent->channel->outcomes[first_index];
    if (!closing_begin(anchor, true))
        return false;
    bool going = true;
    for (uint64_t address = run.start; going && address < run.end;) {
        const struct range part = closing_first_free(anchor, (struct range){address, run.end});
        for (; address < part.start && address < run.end; address += PAGE_BYTES)
            outcomes[(address - run.start) / PAGE_BYTES] = OUTCOME_HELD;
        if (range_is_empty(part))
            break;
        const struct order_run free = {.address = part.start,
                                       .pages = (uint32_t)((part.end - part.start) / PAGE_BYTES)};
        going = move_unswapped(move, &free,
                               first_index + (uint32_t)((address - run.start) / PAGE_BYTES));
        address = part.end;
    }
    closing_end(anchor);
    return going;
}

// A page that cannot go back, because its mapping is changing, is handed over all the same.
static void put_back_swapped(struct move *move, unsigned area)
{
    const struct agent *const agent = move->agent;
    struct channel *const channel = agent->channel;
    bool swapped[ORDER_PAGES];
    const struct order_run whole = {.address = (uintptr_t)place(agent, area, 0),
                                    .pages = ORDER_PAGES};
    pagemap_find(agent->pagemap, &whole, PAGEMAP_SWAPPED, swapped);
    uint32_t index = 0;
    for (uint32_t i = 0; i < channel->run_count; i++)
        for (uint64_t page = 0; page < channel->runs[i].pages; page++, index++) {
            // NOLINTNEXTLINE(clang-analyzer-core.*): an area is set along with the outcome.
            const bool stray =
                channel->outcomes[index] == OUTCOME_DONE && move->areas[index] != area;
            if (!swapped[index] || stray)
                continue;
            note_moved(move, area, index); // The kernel's count may have left it out.
            if (swapped_put_back(agent->uffd, (uintptr_t)place(agent, area, index),
                                 channel->runs[i].address + page * PAGE_BYTES))
                channel->outcomes[index] = OUTCOME_BUSY;
        }
}

// Leaves the areas empty and unlocked, so that a locked page cannot be moved into them.
static bool clear_staging(struct agent *agent)
{
    const struct uffdio_range range = staging_range(agent);
    agent->staging_used = false;
    return kernel_call(SYS_madvise, range.start, range.len, MADV_DONTNEED) == 0 ||
           (kernel_call(SYS_munlock, range.start, range.len) == 0 &&
            kernel_call(SYS_madvise, range.start, range.len, MADV_DONTNEED) == 0);
}

// The areas are emptied again here, since the program may have called mlockall in the meantime.
static bool open_staging(struct agent *agent)
{
    struct uffdio_register request = {.range = staging_range(agent),
                                      .mode = UFFDIO_REGISTER_MODE_MISSING};
    if (!clear_staging(agent) || kernel_call(SYS_ioctl, agent->uffd, UFFDIO_REGISTER, &request) < 0)
        return false;
    agent->staging_used = true;
    return true;
}

// Until this, reading or emptying the areas could wait for the daemon, which waits for the agent.
static void close_staging(const struct agent *agent)
{
    const struct uffdio_range range = staging_range(agent);
    if (kernel_call(SYS_ioctl, agent->uffd, UFFDIO_UNREGISTER, &range) < 0)
        RUNTIME_FAIL("evicted pages cannot be handed over, because UFFDIO_UNREGISTER is refused; "
                     "allow it, or use --mechanism protect");
}

void agent_detach_pages(struct agent *agent)
{
    struct channel *const channel = agent->channel;
    // What is left in an area would be taken for a page that has moved. Whatever keeps the areas
    // from use will probably last, so the daemon is not asked to try again.
    if (!open_staging(agent)) {
        for (uint32_t page = 0; page < ORDER_PAGES; page++)
            ((volatile uint8_t *)channel->outcomes)[page] = OUTCOME_UNPAGEABLE;
        return;
    }
    struct move move;
    move.agent = agent;
    move.troubled = false;
    move.may_swap = swapped_is_possible(agent->pagemap);
    move.waits = 0;
    bool intact[ORDER_PAGES];
    const bool any_intact = intact_find(agent, intact);
    uint32_t count = 0;
    // Where a page may have to be put back to its address, the floor is not given up in between.
    const bool whole = move.may_swap && take_floor(channel);
    bool going = whole == move.may_swap;
    for (uint32_t i = 0; i < channel->run_count && going && (whole || take_floor(channel));
         count += channel->runs[i++].pages) {
        going = move_unheld(&move, range_of_run(&channel->runs[i]), count);
        channel->floor = whole ? FLOOR_AGENT : FLOOR_FREE;
    }
    for (unsigned area = 0; whole && area < AREAS; area++)
        put_back_swapped(&move, area);
    close_staging(agent);
    if (move.troubled)
        count_arrivals(&move, count);
    if (any_intact)
        intact_vouch(agent, intact, count);
    hand_over(&move, count);
}

// What fails here is tried again before the next order.
void agent_empty_staging(struct agent *agent)
{
    if (agent->staging_used && clear_staging(agent) && agent->staging_executable)
        agent->staging_executable = kernel_call(SYS_mprotect, place(agent, EXECUTABLE, 0),
                                                STAGING_BYTES, PROT_READ | PROT_WRITE) < 0;
}
