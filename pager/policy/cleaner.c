// The cleaner's hand: names the dirty pages to write before the evicting hand gets to them.
#include "pager/policy/type.h"

// Sixteen bits of these ticks wrap after 55 minutes. A page dirty for that long looks young again
// for one age limit, which only delays its cleaning.
enum { TICK_MS = 50 };

static uint16_t tick(const struct policy *policy)
{
    return (uint16_t)(policy->now_ms / TICK_MS);
}

void cleaner_note_dirty(struct policy *policy, uint32_t frame)
{
    policy->dirty_since[frame] = tick(policy);
}

static bool is_due(const struct policy *policy, uint32_t frame, uint64_t age_limit_ms)
{
    const struct frames *const frames = &policy->frames;
    if (!frames_modified(frames, frame) || frames_pinned(frames, frame))
        return false;
    const uint16_t age_ticks = (uint16_t)(tick(policy) - policy->dirty_since[frame]);
    return !frames_referenced(frames, frame) || !age_limit_ms ||
           (uint64_t)age_ticks * TICK_MS > age_limit_ms;
}

void launder_offer(const struct policy *policy, struct laundry *laundry, uint32_t frame)
{
    if (is_due(policy, frame, laundry->rules.age_limit))
        laundry->frames[laundry->count++] = frame;
}

void launder_ahead_of_hand(struct policy *policy, struct laundry *laundry)
{
    struct frames *const frames = &policy->frames;
    const uint32_t lead =
        laundry->rules.lead_frames < frames->count ? laundry->rules.lead_frames : frames->count;
    while (frames->cleaner_lead < lead && laundry->count < laundry->most) {
        frames->cleaner_lead +=
            frames_seek(frames, frames_ahead(frames, frames->hand, frames->cleaner_lead),
                        lead - frames->cleaner_lead, RM_01 | RM_11);
        if (frames->cleaner_lead < lead)
            launder_offer(policy, laundry,
                          frames_ahead(frames, frames->hand, frames->cleaner_lead++));
    }
}

size_t policy_launder(struct policy *policy, const struct policy_cleaning *cleaning,
                      uint32_t *frames, size_t most)
{
    struct laundry laundry = {.rules = *cleaning, .most = most};
    laundry.frames = frames;
    // Pages come of age behind a hand that stands still, so now and then it goes over them again.
    if (policy->now_ms - policy->cleaner_started_ms > cleaning->age_limit / 4 + TICK_MS) {
        policy->cleaner_started_ms = policy->now_ms;
        policy->frames.cleaner_lead = 0;
        laundry.restart = true;
    }
    policy->cleaner_used = true;
    if (policy->spec.type->launder)
        policy->spec.type->launder(policy, &laundry);
    else
        launder_ahead_of_hand(policy, &laundry);
    return laundry.count;
}
