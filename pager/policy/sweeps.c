// FIFO, the clock and the enhanced clocks: each is a list of sweeps, tried in order.
#include "pager/policy/type.h"

enum { ROUNDS, MOST_SWEEPS = 3 };

// A sweep that takes any page ends every list.
struct recipe {
    struct sweep sweeps[MOST_SWEEPS];
    bool repeats_first; // The first is made `rounds` times.
};

static uint32_t choose(struct policy *policy)
{
    const struct recipe *const recipe = policy->spec.type->recipe;
    for (size_t i = 0; i < MOST_SWEEPS && recipe->sweeps[i].accepted; i++) {
        uint32_t rounds = !i && recipe->repeats_first ? policy_setting(policy, ROUNDS) : 1;
        for (; rounds; rounds--) {
            const uint32_t victim = frames_sweep(&policy->frames, recipe->sweeps[i]);
            if (victim != POLICY_NO_FRAME)
                return victim;
        }
    }
    return frames_sweep(&policy->frames, (struct sweep){.accepted = RM_ANY});
}

// clang-format off
#define LOOK(classes) {.accepted = (classes)}
#define CLEAR(classes) {.accepted = (classes), .clearing = true}
#define SWEEPS(...) .choose = choose, .recipe = &(const struct recipe){.sweeps = {__VA_ARGS__}}
// clang-format on

const struct policy_type policy_fifo = {
    .description = {.name = "fifo", .summary = "the next page at the hand, whatever its bits"},
    SWEEPS(LOOK(RM_ANY)),
};

const struct policy_type policy_clock = {
    .description = {.name = "clock", .summary = "second chance: the next page with R clear"},
    SWEEPS(CLEAR(RM_00 | RM_01)),
};

const struct policy_type policy_esc = {
    .description = {.name = "esc", .summary = "one clearing sweep for class 00, then any page"},
    SWEEPS(CLEAR(RM_00)),
};

const struct policy_type policy_esc_textbook = {
    .description = {.name = "esc-textbook", .summary = "00; 01, clearing; 00; any"},
    SWEEPS(LOOK(RM_00), CLEAR(RM_01), LOOK(RM_00)),
};

const struct policy_type policy_esc_four_pass = {
    .description = {.name = "esc-four-pass", .summary = "00; 01; 00 or 10, clearing; any"},
    SWEEPS(LOOK(RM_00), LOOK(RM_01), CLEAR(RM_00 | RM_10)),
};

const struct policy_type policy_esc_clean_first = {
    .description = {.name = "esc-clean-first", .summary = "00; 00 or 10, clearing; any"},
    SWEEPS(LOOK(RM_00), CLEAR(RM_00 | RM_10)),
};

const struct policy_type policy_esc_escalate = {
    .description = {.name = "esc-escalate",
                    .summary = "rounds of 00, clearing; 00 or 10; any",
                    .parameters = {[ROUNDS] = {"rounds", POLICY_NUMBER, 0, 1000, "2",
                                               "clearing sweeps before it settles for less"}}},
    .choose = choose,
    .recipe = &(const struct recipe){{CLEAR(RM_00), LOOK(RM_00 | RM_10)}, .repeats_first = true},
};
