// What a policy's own file implements, and what it may use.
#ifndef UPAGER_POLICY_TYPE_H
#define UPAGER_POLICY_TYPE_H

#include "pager/policy/frames.h"

// The frames that one call of policy_launder has listed so far.
struct laundry {
    struct policy_cleaning rules;
    uint32_t *frames;
    size_t count;
    size_t most;
    bool restart; // The cleaner goes back to the next victim.
};

// Only `choose` is required. The frame table is up to date when a hook runs.
struct policy_type {
    struct policy_description description;
    size_t state_bytes; // Of policy->state, which starts as zeros.
    size_t slot_bytes;  // Of each frame's element of policy->slots, which `admit` sets.
    const void *recipe; // For a routine that several policies share.
    bool adaptive;
    bool needs_future;

    // Names the victim. There is at least one candidate.
    uint32_t (*choose)(struct policy *policy);
    void (*admit)(struct policy *policy, uint32_t frame, const struct policy_load *load);
    // The page is about to leave its frame, as a victim or not.
    void (*release)(struct policy *policy, uint32_t frame);
    // Comes before `release`, for a page that is not a victim.
    void (*removed)(struct policy *policy, uint32_t frame);
    // A reference has set R.
    void (*referenced)(struct policy *policy, uint32_t frame);
    // A write has been seen: M has been set on a clean page, or a scan has found another.
    void (*written)(struct policy *policy, uint32_t frame);
    // Any reference; for yardsticks.
    void (*used)(struct policy *policy, uint32_t frame, uint64_t next_use);
    void (*pin_changed)(struct policy *policy, uint32_t frame);
    bool (*is_on_probation)(const struct policy *policy, uint32_t frame);
    // Offers the next victims to the cleaner, in place of launder_ahead_of_hand.
    void (*launder)(struct policy *policy, struct laundry *laundry);
    // Corrects hands that are not the frame table's.
    void (*hands)(const struct policy *policy, struct policy_hands *hands);
    const char *(*check)(const struct policy *policy);
};

struct setting {
    uint32_t amount;
    bool percent;
};

// A parsed "NAME[:KEY=VALUE...]".
struct spec {
    const struct policy_type *type;
    struct setting settings[POLICY_MOST_PARAMETERS];
    struct setting young;
};

struct policy {
    struct frames frames;
    struct spec spec;
    void *state;
    void *slots;
    uint16_t *dirty_since; // In the cleaner's ticks.
    uint32_t capacity;     // Frames that the arrays have room for.
    uint64_t evictions;    // The policies' clock: time passes only while there is paging.
    uint64_t now_ms;
    uint64_t cleaner_started_ms;
    bool cleaner_used;
    struct policy_costs costs;
    char name[];
};

#define POLICY(symbol) extern const struct policy_type symbol;
#include "pager/policy/policies.def"
#undef POLICY

bool spec_parse(const char *text, bool simulated, struct spec *spec, char *error,
                size_t error_bytes);

// The value of the type's parameter `index`, where 100% is `whole`.
static inline uint32_t policy_setting_of(const struct policy *policy, size_t index, uint32_t whole)
{
    const struct setting setting = policy->spec.settings[index];
    const uint64_t amount =
        setting.percent ? (uint64_t)whole * setting.amount / 100 : setting.amount;
    return amount < UINT32_MAX ? (uint32_t)amount : UINT32_MAX;
}

static inline uint32_t policy_setting(const struct policy *policy, size_t index)
{
    return policy_setting_of(policy, index, policy->frames.held);
}

// Starts the dirty age of a page whose M has just been set.
void cleaner_note_dirty(struct policy *policy, uint32_t frame);
// Lists the frame if it is due. There must be room.
void launder_offer(const struct policy *policy, struct laundry *laundry, uint32_t frame);
void launder_ahead_of_hand(struct policy *policy, struct laundry *laundry);

#endif
