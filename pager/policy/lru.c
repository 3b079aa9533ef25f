// Least recently used: a yardstick, since it must be told of every reference.
#include "pager/policy/queue.h"

static uint32_t choose(struct policy *policy)
{
    return queue_first_candidate(policy, policy->state);
}

static void admit(struct policy *policy, uint32_t frame, const struct policy_load *load)
{
    (void)load;
    queue_push(policy, policy->state, frame);
}

static void release(struct policy *policy, uint32_t frame)
{
    queue_remove(policy, policy->state, frame);
}

static void used(struct policy *policy, uint32_t frame, uint64_t next_use)
{
    (void)next_use;
    queue_remove(policy, policy->state, frame);
    queue_push(policy, policy->state, frame);
}

static void launder(struct policy *policy, struct laundry *laundry)
{
    queue_launder(policy, policy->state, laundry);
}

static void hands(const struct policy *policy, struct policy_hands *hands)
{
    queue_hands(policy->state, hands);
}

static const char *check(const struct policy *policy)
{
    const struct queue *const queue = policy->state;
    return queue->length == policy->frames.held ? queue_check(policy, queue)
                                                : "a page is missing from the queue";
}

const struct policy_type policy_lru = {
    .description = {.name = "lru", .summary = "the page used longest ago", .yardstick = true},
    .state_bytes = sizeof(struct queue),
    .slot_bytes = sizeof(struct link),
    .choose = choose,
    .admit = admit,
    .release = release,
    .used = used,
    .launder = launder,
    .hands = hands,
    .check = check,
};
