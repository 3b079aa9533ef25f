// The two-handed clock: a front hand clears R, and a back hand evicts what is still clear.
#include "pager/policy/type.h"

enum { SPREAD };

static uint32_t front_hand(const struct policy *policy)
{
    const struct frames *const frames = &policy->frames;
    const uint32_t spread = policy_setting_of(policy, SPREAD, frames->count);
    return frames_ahead(frames, frames->hand, spread < frames->count ? spread : frames->count - 1);
}

// Ends within two laps: in one, the front hand clears every candidate.
static uint32_t choose(struct policy *policy)
{
    struct frames *const frames = &policy->frames;
    for (uint32_t front = front_hand(policy);; front = frames_ahead(frames, front, 1)) {
        const uint32_t back = frames->hand;
        frames->scanned += (uint64_t)frames_held(frames, front) + frames_held(frames, back);
        frames_clear_reference(frames, front);
        frames_turn(frames, 1);
        if (frames_candidate(frames, back) && !frames_referenced(frames, back))
            return back;
    }
}

static void hands(const struct policy *policy, struct policy_hands *hands)
{
    hands->clearing = front_hand(policy);
}

const struct policy_type policy_two_handed = {
    .description = {.name = "two-handed",
                    .summary = "a front hand clears R; a back hand evicts what is still clear",
                    .parameters = {[SPREAD] = {"spread", POLICY_PAGES, 0, UINT32_MAX, "50%",
                                               "frames between the hands"}}},
    .choose = choose,
    .hands = hands,
};
