// The default policy: a two-handed enhanced clock behind a probation queue.
#include "pager/policy/queue.h"

enum { PROBATION, SPREAD };
enum { MOST_HEAT = 4 };

struct slot {
    struct link link;
    bool on_probation;
    uint8_t heat;  // Times in a row that the page has proved to be in use.
    uint8_t skips; // Laps for which the front hand leaves its R alone.
};

struct adaptive {
    struct queue probation;
    uint32_t front;
};

static struct slot *slot_of(const struct policy *policy, uint32_t frame)
{
    return (struct slot *)policy->slots + frame;
}

static bool in_clock(const struct policy *policy, uint32_t frame)
{
    return frames_candidate(&policy->frames, frame) && !slot_of(policy, frame)->on_probation;
}

static uint32_t turn_hands(struct policy *policy)
{
    struct adaptive *const adaptive = policy->state;
    struct frames *const frames = &policy->frames;
    const uint32_t spread = policy_setting_of(policy, SPREAD, frames->count) % frames->count;
    for (uint64_t step = 0; step < 2 * (uint64_t)frames->count; step++) {
        const uint32_t back = frames->hand;
        adaptive->front = frames_ahead(frames, back, spread);
        if (in_clock(policy, adaptive->front)) {
            struct slot *const slot = slot_of(policy, adaptive->front);
            if (slot->skips)
                slot->skips--;
            else
                frames_clear_reference(frames, adaptive->front);
        }
        frames->scanned++;
        frames_turn(frames, 1);
        if (in_clock(policy, back) && !frames_referenced(frames, back))
            return back;
    }
    return frames_sweep(frames, (struct sweep){.accepted = RM_ANY});
}

static uint32_t choose(struct policy *policy)
{
    struct adaptive *const adaptive = policy->state;
    uint32_t victim = POLICY_NO_FRAME;
    if (adaptive->probation.length > policy_setting(policy, PROBATION))
        victim = queue_first_candidate(policy, &adaptive->probation);
    return victim != POLICY_NO_FRAME ? victim : turn_hands(policy);
}

static void admit(struct policy *policy, uint32_t frame, const struct policy_load *load)
{
    struct adaptive *const adaptive = policy->state;
    const bool quick = !load->prefetched && load->refault_distance < policy->frames.held;
    *slot_of(policy, frame) = (struct slot){.on_probation = !quick};
    if (!quick)
        queue_push(policy, &adaptive->probation, frame);
}

static void release(struct policy *policy, uint32_t frame)
{
    struct adaptive *const adaptive = policy->state;
    if (slot_of(policy, frame)->on_probation)
        queue_remove(policy, &adaptive->probation, frame);
}

static void referenced(struct policy *policy, uint32_t frame)
{
    struct slot *const slot = slot_of(policy, frame);
    if (slot->heat < MOST_HEAT)
        slot->heat++;
    slot->skips = (uint8_t)((1U << slot->heat) - 1);
}

static void hands(const struct policy *policy, struct policy_hands *hands)
{
    hands->clearing = ((const struct adaptive *)policy->state)->front;
}

const struct policy_type policy_esc_adaptive = {
    .description = {.name = "esc-adaptive",
                    .summary = "a two-handed enhanced clock behind a probation queue",
                    .parameters = {[PROBATION] = {"probation", POLICY_PAGES, 0, UINT32_MAX, "5%",
                                                  "least length of the probation queue"},
                                   [SPREAD] = {"spread", POLICY_PAGES, 1, UINT32_MAX, "25%",
                                               "frames between the hands"}}},
    .state_bytes = sizeof(struct adaptive),
    .slot_bytes = sizeof(struct slot),
    .adaptive = true,
    .choose = choose,
    .admit = admit,
    .release = release,
    .referenced = referenced,
    .hands = hands,
};
