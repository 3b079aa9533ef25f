// The life of a page in a frame: keeps the frame table, and calls the chosen policy's hooks.
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "pager/policy/type.h"

// An SSD behind a sleeping daemon, until the host has measured its own.
static const struct policy_costs assumed_costs = {
    .read_us = 80, .write_us = 10, .soft_fault_us = 25, .scan_us = 0.01};

struct policy *policy_create(const char *spec, uint32_t frames, const struct policy_host *host,
                             char *error, size_t error_bytes)
{
    struct spec parsed;
    if (!spec_parse(spec, host && host->simulated, &parsed, error, error_bytes))
        return NULL;
    const size_t name_bytes = strlen(spec) + 1;
    struct policy *const policy = calloc(1, sizeof *policy + name_bytes);
    if (policy) {
        memcpy(policy->name, spec, name_bytes);
        policy->spec = parsed;
        policy->costs = assumed_costs;
        if (host)
            policy->frames.host = *host;
        policy->state = parsed.type->state_bytes ? calloc(1, parsed.type->state_bytes) : NULL;
        if ((policy->state || !parsed.type->state_bytes) && policy_grow(policy, frames))
            return policy;
    }
    policy_destroy(policy);
    snprintf(error, error_bytes, "there is no memory for a table of %u frames; use fewer", frames);
    return NULL;
}

void policy_destroy(struct policy *policy)
{
    if (!policy)
        return;
    free(policy->frames.groups);
    free(policy->dirty_since);
    free(policy->slots);
    free(policy->state);
    free(policy);
}

static size_t group_count(uint32_t frames)
{
    return ((size_t)frames + GROUP_FRAMES - 1) / GROUP_FRAMES;
}

// Spare room is never touched, so it takes address space and no memory.
static bool reserve(struct policy *policy, uint32_t capacity)
{
    struct frame_group *const groups =
        reallocarray(policy->frames.groups, group_count(capacity), sizeof *groups);
    if (!groups)
        return false;
    policy->frames.groups = groups;
    uint16_t *const dirty_since = reallocarray(policy->dirty_since, capacity, sizeof *dirty_since);
    if (!dirty_since)
        return false;
    policy->dirty_since = dirty_since;
    if (policy->spec.type->slot_bytes) {
        void *const slots = reallocarray(policy->slots, capacity, policy->spec.type->slot_bytes);
        if (!slots)
            return false;
        policy->slots = slots;
    }
    policy->capacity = capacity;
    return true;
}

bool policy_grow(struct policy *policy, uint32_t frames)
{
    if (frames <= policy->frames.count)
        return true;
    if (frames > policy->capacity) {
        const uint32_t doubled = policy->capacity < UINT32_MAX / 2 ? policy->capacity * 2 : frames;
        if (!reserve(policy, doubled > frames ? doubled : frames))
            return false;
    }
    const size_t known = group_count(policy->frames.count);
    memset(policy->frames.groups + known, 0,
           (group_count(frames) - known) * sizeof *policy->frames.groups);
    policy->frames.count = frames;
    return true;
}

void policy_admit(struct policy *policy, uint32_t frame, const struct policy_load *load)
{
    assert(frame < policy->frames.count && !frames_held(&policy->frames, frame));
    frames_fill(&policy->frames, frame,
                (policy->spec.young.amount ? CLASS_REFERENCED : 0U) |
                    (load->write ? CLASS_MODIFIED : 0U));
    cleaner_note_dirty(policy, frame);
    if (policy->spec.type->admit)
        policy->spec.type->admit(policy, frame, load);
}

bool policy_touch(struct policy *policy, uint32_t frame, bool write, uint64_t next_use)
{
    struct frames *const frames = &policy->frames;
    const struct policy_type *const type = policy->spec.type;
    if (write)
        policy_set_modified(policy, frame, true);
    const bool was_clear = !frames_referenced(frames, frame);
    if (was_clear) {
        assert(frames_held(frames, frame));
        frames_set_class(frames, frame, frames_class(frames, frame) | CLASS_REFERENCED);
        if (type->referenced)
            type->referenced(policy, frame);
    }
    if (type->used)
        type->used(policy, frame, next_use);
    return was_clear;
}

void policy_set_modified(struct policy *policy, uint32_t frame, bool modified)
{
    struct frames *const frames = &policy->frames;
    if (frames_modified(frames, frame) == modified)
        return;
    assert(frames_held(frames, frame));
    frames_set_class(frames, frame, frames_class(frames, frame) ^ CLASS_MODIFIED);
    if (!modified)
        return;
    cleaner_note_dirty(policy, frame);
    policy_note_write(policy, frame);
}

void policy_note_write(struct policy *policy, uint32_t frame)
{
    if (policy->spec.type->written)
        policy->spec.type->written(policy, frame);
}

void policy_set_pinned(struct policy *policy, uint32_t frame, bool pinned)
{
    assert(policy_holds(policy, frame));
    frames_set_pinned(&policy->frames, frame, pinned);
    if (policy->spec.type->pin_changed)
        policy->spec.type->pin_changed(policy, frame);
}

static void vacate(struct policy *policy, uint32_t frame)
{
    if (policy->spec.type->release)
        policy->spec.type->release(policy, frame);
    frames_empty(&policy->frames, frame);
}

void policy_remove(struct policy *policy, uint32_t frame)
{
    assert(policy_holds(policy, frame));
    if (policy->spec.type->removed)
        policy->spec.type->removed(policy, frame);
    vacate(policy, frame);
}

const char *policy_check(const struct policy *policy)
{
    const char *const broken = frames_check(&policy->frames);
    return broken || !policy->spec.type->check ? broken : policy->spec.type->check(policy);
}

// Checks a few times a lap, which keeps the cost of an eviction constant.
static void debug_check(const struct policy *policy)
{
#ifdef UPAGER_DEBUG
    if (policy->evictions % (policy->frames.count / 8 + 1))
        return;
    const char *const broken = policy_check(policy);
    if (broken) {
        fprintf(stderr, "upager: policy %s: %s\n", policy->name, broken);
        abort();
    }
#else
    (void)policy;
#endif
}

uint32_t policy_evict(struct policy *policy, unsigned *victim_class)
{
    if (!frames_count_candidates(&policy->frames, RM_ANY))
        return POLICY_NO_FRAME;
    const uint32_t victim = policy->spec.type->choose(policy);
    assert(victim < policy->frames.count && frames_candidate(&policy->frames, victim));
    *victim_class = frames_class(&policy->frames, victim);
    vacate(policy, victim);
    policy->evictions++;
    debug_check(policy);
    return victim;
}

void policy_set_time(struct policy *policy, uint64_t now_ms)
{
    policy->now_ms = now_ms;
}

// A cost that the host has not measured yet is 0, and keeps its assumed value.
void policy_set_costs(struct policy *policy, const struct policy_costs *costs)
{
    struct policy_costs *const known = &policy->costs;
    known->read_us = costs->read_us > 0 ? costs->read_us : known->read_us;
    known->write_us = costs->write_us > 0 ? costs->write_us : known->write_us;
    known->soft_fault_us = costs->soft_fault_us > 0 ? costs->soft_fault_us : known->soft_fault_us;
    known->scan_us = costs->scan_us > 0 ? costs->scan_us : known->scan_us;
    known->pressure = costs->pressure > 1 ? 1 : costs->pressure > 0 ? costs->pressure : 0;
}

bool policy_holds(const struct policy *policy, uint32_t frame)
{
    return frame < policy->frames.count && frames_held(&policy->frames, frame);
}

unsigned policy_class(const struct policy *policy, uint32_t frame)
{
    return frames_class(&policy->frames, frame);
}

uint32_t policy_class_count(const struct policy *policy, unsigned frame_class)
{
    return frames_class_count(&policy->frames, frame_class);
}

struct policy_hands policy_hands(const struct policy *policy)
{
    const struct frames *const frames = &policy->frames;
    struct policy_hands hands = {POLICY_NO_FRAME, POLICY_NO_FRAME, POLICY_NO_FRAME};
    if (!frames->count)
        return hands;
    hands.evicting = frames->hand;
    if (policy->cleaner_used)
        hands.cleaning = frames_ahead(frames, frames->hand, frames->cleaner_lead);
    if (policy->spec.type->hands)
        policy->spec.type->hands(policy, &hands);
    return hands;
}

uint64_t policy_frames_scanned(const struct policy *policy)
{
    return policy->frames.scanned;
}

size_t policy_memory_bytes(const struct policy *policy)
{
    const struct policy_type *const type = policy->spec.type;
    return sizeof *policy + type->state_bytes +
           group_count(policy->frames.count) * sizeof *policy->frames.groups +
           policy->frames.count * (sizeof *policy->dirty_since + type->slot_bytes);
}

const char *policy_name(const struct policy *policy)
{
    return policy->name;
}

bool policy_is_on_probation(const struct policy *policy, uint32_t frame)
{
    const struct policy_type *const type = policy->spec.type;
    return type->is_on_probation && type->is_on_probation(policy, frame);
}

bool policy_is_adaptive(const struct policy *policy)
{
    return policy->spec.type->adaptive;
}

bool policy_needs_future(const struct policy *policy)
{
    return policy->spec.type->needs_future;
}
