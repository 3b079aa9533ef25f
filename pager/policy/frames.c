// The frame table's bits and counts, and the sweep that every clock is made of.
#include "pager/policy/frames.h"

static uint32_t population(uint64_t bits)
{
    return (uint32_t)__builtin_popcountll(bits);
}

static uint32_t lowest_bit(uint64_t bits)
{
    return (uint32_t)__builtin_ctzll(bits);
}

static void assign(uint64_t *plane, uint32_t frame, bool value)
{
    *plane = value ? *plane | frame_bit(frame) : *plane & ~frame_bit(frame);
}

static uint64_t in_classes(const struct frame_group *group, unsigned classes)
{
    const uint64_t r = group->referenced;
    const uint64_t m = group->modified;
    return group->held & ((classes & RM_00 ? ~r & ~m : 0) | (classes & RM_01 ? ~r & m : 0) |
                          (classes & RM_10 ? r & ~m : 0) | (classes & RM_11 ? r & m : 0));
}

static uint64_t candidates_in(const struct frame_group *group, unsigned classes)
{
    return in_classes(group, classes) & ~group->pinned;
}

static uint32_t *tally_of(struct frames *frames, uint32_t frame)
{
    uint32_t *const tallies = frames_pinned(frames, frame) ? frames->pinned : frames->candidates;
    return &tallies[frames_class(frames, frame)];
}

void frames_set_class(struct frames *frames, uint32_t frame, unsigned frame_class)
{
    struct frame_group *const group = frames_group(frames, frame);
    --*tally_of(frames, frame);
    assign(&group->referenced, frame, frame_class & CLASS_REFERENCED);
    assign(&group->modified, frame, frame_class & CLASS_MODIFIED);
    ++*tally_of(frames, frame);
}

void frames_set_pinned(struct frames *frames, uint32_t frame, bool pinned)
{
    --*tally_of(frames, frame);
    assign(&frames_group(frames, frame)->pinned, frame, pinned);
    ++*tally_of(frames, frame);
}

void frames_fill(struct frames *frames, uint32_t frame, unsigned frame_class)
{
    frames_group(frames, frame)->held |= frame_bit(frame);
    frames->held++;
    frames->candidates[0]++;
    frames_set_class(frames, frame, frame_class);
}

void frames_empty(struct frames *frames, uint32_t frame)
{
    struct frame_group *const group = frames_group(frames, frame);
    const uint64_t others = ~frame_bit(frame);
    --*tally_of(frames, frame);
    frames->held--;
    group->held &= others;
    group->pinned &= others;
    group->referenced &= others;
    group->modified &= others;
}

bool frames_clear_reference(struct frames *frames, uint32_t frame)
{
    if (!frames_referenced(frames, frame) || frames_pinned(frames, frame))
        return false;
    frames_set_class(frames, frame, frames_class(frames, frame) & CLASS_MODIFIED);
    if (frames->host.reference_cleared)
        frames->host.reference_cleared(frames->host.context, frame);
    return true;
}

uint32_t frames_count_candidates(const struct frames *frames, unsigned classes)
{
    uint32_t count = 0;
    for (unsigned frame_class = 0; frame_class < CLASS_COUNT; frame_class++)
        if (classes & (1U << frame_class))
            count += frames->candidates[frame_class];
    return count;
}

void frames_turn(struct frames *frames, uint32_t distance)
{
    frames->hand = frames_ahead(frames, frames->hand, distance);
    frames->cleaner_lead -= distance < frames->cleaner_lead ? distance : frames->cleaner_lead;
}

void frames_rest_past(struct frames *frames, uint32_t frame)
{
    frames_turn(frames, frames_distance(frames, frames->hand, frame) + 1);
}

// The part of an arc of the table that lies in the arc's first group.
struct stretch {
    const struct frame_group *group;
    uint32_t offset;
    uint32_t length;
};

static struct stretch first_stretch(const struct frames *frames, uint32_t from, uint32_t length)
{
    const uint32_t offset = from % GROUP_FRAMES;
    if (length > GROUP_FRAMES - offset)
        length = GROUP_FRAMES - offset;
    if (length > frames->count - from)
        length = frames->count - from;
    return (struct stretch){frames_group(frames, from), offset, length};
}

// Cuts a plane down to the stretch, whose first frame becomes bit 0.
static uint64_t within(struct stretch stretch, uint64_t plane)
{
    const uint64_t mask =
        stretch.length < GROUP_FRAMES ? frame_bit(stretch.length) - 1 : UINT64_MAX;
    return (plane >> stretch.offset) & mask;
}

uint32_t frames_seek(const struct frames *frames, uint32_t from, uint32_t reach, unsigned classes)
{
    if (!frames_count_candidates(frames, classes))
        return reach;
    for (uint32_t distance = 0; distance < reach;) {
        const struct stretch stretch =
            first_stretch(frames, frames_ahead(frames, from, distance), reach - distance);
        const uint64_t found = within(stretch, candidates_in(stretch.group, classes));
        if (found)
            return distance + lowest_bit(found);
        distance += stretch.length;
    }
    return reach;
}

static void pass_over(struct frames *frames, uint32_t distance, bool clearing)
{
    while (distance) {
        const struct stretch stretch = first_stretch(frames, frames->hand, distance);
        frames->scanned += population(within(stretch, stretch.group->held));
        if (clearing)
            for (uint64_t set = within(stretch, stretch.group->referenced); set; set &= set - 1)
                frames_clear_reference(frames, frames->hand + lowest_bit(set));
        frames_turn(frames, stretch.length);
        distance -= stretch.length;
    }
}

uint32_t frames_sweep(struct frames *frames, struct sweep sweep)
{
    // The counts tell when a lap would find nothing and change nothing, so it need not be walked.
    if (!frames_count_candidates(frames, sweep.accepted | (sweep.clearing ? RM_10 | RM_11 : 0U))) {
        frames->scanned += frames->held;
        return POLICY_NO_FRAME;
    }
    const uint32_t distance = frames_seek(frames, frames->hand, frames->count, sweep.accepted);
    pass_over(frames, distance, sweep.clearing);
    if (distance == frames->count)
        return POLICY_NO_FRAME;
    const uint32_t victim = frames->hand;
    frames->scanned++;
    frames_turn(frames, 1);
    return victim;
}

uint32_t frames_select(const struct frames *frames, unsigned classes, uint32_t rank)
{
    for (uint32_t first = 0;; first += GROUP_FRAMES) {
        uint64_t set = candidates_in(frames_group(frames, first), classes);
        if (rank < population(set)) {
            for (; rank; rank--)
                set &= set - 1;
            return first + lowest_bit(set);
        }
        rank -= population(set);
    }
}

const char *frames_check(const struct frames *frames)
{
    uint32_t held = 0;
    for (unsigned frame_class = 0; frame_class < CLASS_COUNT; frame_class++) {
        uint32_t candidates = 0;
        uint32_t pinned = 0;
        for (uint64_t first = 0; first < frames->count; first += GROUP_FRAMES) {
            const struct frame_group *const group = frames_group(frames, (uint32_t)first);
            if ((group->pinned | group->referenced | group->modified) & ~group->held)
                return "an empty frame has a bit set";
            candidates += population(candidates_in(group, 1U << frame_class));
            pinned += population(in_classes(group, 1U << frame_class) & group->pinned);
        }
        if (candidates != frames->candidates[frame_class] || pinned != frames->pinned[frame_class])
            return "a class's count differs from the table";
        held += candidates + pinned;
    }
    if (held != frames->held)
        return "the count of pages differs from the table";
    if (frames->count && (frames->hand >= frames->count || frames->cleaner_lead > frames->count))
        return "a hand is outside the table";
    return NULL;
}
