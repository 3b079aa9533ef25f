// Divides a shared daemon's budget among its jobs.
#include "pager/broker/shares.h"

#include "pager/os/bounds.h"
#include "pager/os/clock.h"
#include "pager/os/size.h"

#define QUIET_US SECOND_US    // A job that has not faulted for this long starts to lose its claim.
#define PATIENCE_US SECOND_US // For another job to shrink.
#define GROWTH_BYTES (16 * MIB)
// A quiet job may only have all that it needs. Squeezed slowly, it faults before it has lost much.
enum { DECAY_PARTS = 16 };

#define for_each_share(share_, shares) \
    for (struct share * (share_) = (shares)->first; (share_); (share_) = (share_)->next)

bool shares_have_room(const struct shares *shares, uint64_t floor_bytes)
{
    uint64_t left = shares->budget_bytes;
    for_each_share(share, shares)
        left -= share->floor_bytes;
    return floor_bytes <= left;
}

bool shares_are_contended(const struct shares *shares)
{
    uint64_t bytes = 0;
    for_each_share(share, shares)
        bytes += share->limit_bytes;
    return bytes > shares->budget_bytes;
}

void shares_join(struct shares *shares, struct share *share, uint64_t floor_bytes,
                 uint64_t limit_bytes, uint64_t now_us)
{
    *share = (struct share){.next = shares->first,
                            .floor_bytes = floor_bytes,
                            .limit_bytes = CLAMP(limit_bytes, floor_bytes, shares->budget_bytes),
                            .active_us = now_us,
                            .claim_bytes = floor_bytes + GROWTH_BYTES,
                            .content_us = now_us};
    shares->first = share;
}

void shares_leave(struct shares *shares, const struct share *share)
{
    struct share **link = &shares->first;
    while (*link != share)
        link = &(*link)->next;
    *link = share->next;
}

void shares_observe(const struct shares *shares, struct share *share,
                    const struct share_report *report, uint64_t now_us)
{
    const uint64_t resident_bytes = MIN(report->resident_bytes, shares->budget_bytes);
    // A job that fits in its share is not paged, and grows without faults.
    if (report->faults != share->faults || resident_bytes > share->resident_bytes + MIB) {
        share->active_us = now_us;
        share->claim_bytes = 2 * resident_bytes + GROWTH_BYTES;
    } else if (now_us > share->active_us + QUIET_US) {
        share->claim_bytes = MIN(share->claim_bytes, resident_bytes);
        share->claim_bytes -= share->claim_bytes / DECAY_PARTS;
    }
    share->limit_bytes = CLAMP(report->limit_bytes, share->floor_bytes, shares->budget_bytes);
    share->resident_bytes = resident_bytes;
    share->faults = report->faults;
}

enum need { NEED_CLAIM, NEED_RESIDENT, NEED_LIMIT, NEED_COUNT };

static uint64_t shortfall(const struct share *share, enum need need)
{
    const uint64_t needs[NEED_COUNT] = {share->claim_bytes, share->resident_bytes, UINT64_MAX};
    return EXCESS(MIN(needs[need], share->limit_bytes), share->target_bytes);
}

// Gives out `left` in equal parts to the jobs that are short, and returns what none of them needs.
// Each round satisfies a job or is the last.
static uint64_t pour(struct shares *shares, enum need need, uint64_t left)
{
    for (;;) {
        size_t needy = 0;
        for_each_share(share, shares)
            needy += shortfall(share, need) > 0;
        if (needy == 0 || left < needy)
            return left;
        const uint64_t part = left / needy;
        for_each_share(share, shares) {
            const uint64_t bytes = MIN(shortfall(share, need), part);
            share->target_bytes += bytes;
            left -= bytes;
        }
    }
}

// Returns how many jobs there are.
static size_t set_targets(struct shares *shares)
{
    uint64_t left = shares->budget_bytes;
    size_t count = 0;
    for_each_share(share, shares) {
        share->target_bytes = share->floor_bytes;
        left -= share->floor_bytes;
        count++;
    }
    for (enum need need = 0; need < NEED_COUNT; need++)
        left = pour(shares, need, left);
    return count;
}

void shares_divide(struct shares *shares, uint64_t now_us)
{
    const size_t count = set_targets(shares);
    uint64_t free_bytes = shares->budget_bytes;
    for_each_share(share, shares) {
        share->bytes = CLAMP(share->bytes, share->floor_bytes, share->target_bytes);
        share->held_bytes = MAX(share->bytes, MIN(share->held_bytes, share->resident_bytes));
        free_bytes = EXCESS(free_bytes, share->held_bytes);
    }
    for_each_share(share, shares) {
        const uint64_t spare_bytes = share->held_bytes - share->bytes;
        const uint64_t growth = MIN(share->target_bytes - share->bytes, spare_bytes + free_bytes);
        free_bytes -= EXCESS(growth, spare_bytes);
        share->bytes += growth;
        // A stopped job cannot give pages up, and must not keep others from an equal part.
        if (now_us > share->content_us + PATIENCE_US)
            share->bytes = CLAMP(shares->budget_bytes / count, share->bytes, share->target_bytes);
        if (share->bytes == share->target_bytes)
            share->content_us = now_us;
        share->held_bytes = MAX(share->held_bytes, share->bytes);
    }
}
