// Divides a shared daemon's budget among its jobs. Pure logic: README.md has the rules.
#ifndef UPAGER_BROKER_SHARES_H
#define UPAGER_BROKER_SHARES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct share {
    struct share *next;
    uint64_t bytes; // What the job may use now.
    uint64_t floor_bytes;
    uint64_t limit_bytes;
    uint64_t resident_bytes;
    uint64_t faults;
    uint64_t active_us;   // When it last faulted or grew.
    uint64_t claim_bytes; // What it can hold against other jobs.
    uint64_t held_bytes;  // Its share, or more while it has yet to shrink to that.
    uint64_t target_bytes;
    uint64_t content_us; // When it last had its target.
};

// All zeros but for the budget is a set with no jobs.
struct shares {
    uint64_t budget_bytes;
    struct share *first;
};

struct share_report {
    uint64_t limit_bytes;
    uint64_t resident_bytes;
    uint64_t faults; // Since the job's start.
};

bool shares_have_room(const struct shares *shares, uint64_t floor_bytes);
// Whether the jobs' limits add up to more than the budget.
bool shares_are_contended(const struct shares *shares);

// There must be room. The share is empty until the next shares_divide.
void shares_join(struct shares *shares, struct share *share, uint64_t floor_bytes,
                 uint64_t limit_bytes, uint64_t now_us);
void shares_leave(struct shares *shares, const struct share *share);

// To be called for each job about ten times a second while the budget is contended. A job that
// does not answer is reported as it was.
void shares_observe(const struct shares *shares, struct share *share,
                    const struct share_report *report, uint64_t now_us);

void shares_divide(struct shares *shares, uint64_t now_us);

#endif
