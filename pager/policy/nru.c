// Not recently used: resets R every period, and evicts a random page of the lowest class present.
#include "pager/policy/random.h"
#include "pager/policy/type.h"

enum { PERIOD, SEED };

// Probing finds a common class in a few tries; a rare one is found by counting.
enum { MOST_PROBES = 64 };

struct nru {
    uint64_t random;
    uint64_t reset_at; // In evictions.
};

static uint32_t pick(struct frames *frames, uint64_t *random, unsigned frame_class)
{
    for (unsigned probe = 0; probe < MOST_PROBES; probe++) {
        const uint32_t frame = random_below(random, frames->count);
        frames->scanned++;
        if (frames_candidate(frames, frame) && frames_class(frames, frame) == frame_class)
            return frame;
    }
    frames->scanned += frames->held;
    return frames_select(frames, 1U << frame_class,
                         random_below(random, frames->candidates[frame_class]));
}

static void reset_others(struct frames *frames, uint32_t victim)
{
    frames->scanned += frames->held - 1;
    for (uint32_t frame = 0; frame < frames->count; frame++)
        if (frame != victim)
            frames_clear_reference(frames, frame);
}

static uint32_t choose(struct policy *policy)
{
    struct nru *const nru = policy->state;
    struct frames *const frames = &policy->frames;
    if (!policy->evictions)
        nru->random = policy_setting(policy, SEED);
    unsigned lowest = 0;
    while (!frames->candidates[lowest])
        lowest++;
    const uint32_t victim = pick(frames, &nru->random, lowest);
    if (policy->evictions + 1 - nru->reset_at >= policy_setting(policy, PERIOD)) {
        nru->reset_at = policy->evictions + 1;
        reset_others(frames, victim);
    }
    // Victims lie anywhere; the hand only paces the cleaner.
    frames_turn(frames, 1);
    return victim;
}

static void hands(const struct policy *policy, struct policy_hands *hands)
{
    (void)policy;
    hands->evicting = POLICY_NO_FRAME;
}

const struct policy_type policy_nru = {
    .description = {.name = "nru",
                    .summary = "a random page of the lowest class; R is reset every period",
                    .parameters = {[PERIOD] = {"period", POLICY_PAGES, 1, UINT32_MAX, "50%",
                                               "evictions between resets of R"},
                                   [SEED] = {"seed", POLICY_NUMBER, 0, UINT32_MAX, "1",
                                             "of the random choice"}}},
    .state_bytes = sizeof(struct nru),
    .choose = choose,
    .hands = hands,
};
