// The engine's invariants.
#include "pager/engine/internal.h"

struct totals {
    uint64_t sharers;
    uint64_t references;
};

static const char *check_space(const struct space *space, struct totals *totals)
{
    uint64_t entries = 0;
    uint64_t mapped = 0;
    uint64_t standby = 0;
    for_each_entry(address, &space->table, TABLE_EVERYTHING) {
        const struct frame *const frame = frame_at(space, address);
        entries++;
        totals->references += !frame;
        if (frame && (!frame->space || frame->address != address))
            return "an entry leads to another page's frame";
        mapped += frame_is_mapped(frame);
        standby += frame && !frame_is_mapped(frame);
    }
    totals->sharers += mapped + standby;
    if (entries != space->table.count || mapped != space->mapped_pages ||
        standby != space->standby_pages)
        return "a space's counts are wrong";
    return NULL;
}

static const char *check_frame(const struct engine *engine, const struct frame *frame)
{
    if (frame_at(frame->space, frame->address) != frame)
        return "a frame's space does not have it";
    if ((frame->slot == NO_SLOT) != (frame->errand == ERRAND_EVICT))
        return "a frame is neither in a slot nor a victim, or is both";
    if (frame->slot == NO_SLOT)
        return frame_is_mapped(frame) && !frame->pins ? NULL : "a victim is unmapped or pinned";
    if (!policy_holds(engine->policy, frame->slot))
        return "a frame's slot is empty";
    const struct frame *const sibling = frame_numbered(engine, frame->sibling);
    if ((sibling->pins ^ frame->pins) & PIN_KEPT)
        return "a kept frame holds another in memory";
    return sibling->slot == frame->slot ? NULL : "a ring is broken";
}

static const char *check_frames(const struct engine *engine, struct totals *totals)
{
    uint32_t count = 0;
    uint32_t victims = 0;
    uint32_t kept = 0;
    uint32_t standby = 0;
    uint64_t sharers = 0;
    for (uint32_t number = 1; number < engine->frame_end; number++) {
        const struct frame *const frame = frame_numbered(engine, number);
        if (!frame->space)
            continue;
        const char *const problem = check_frame(engine, frame);
        if (problem)
            return problem;
        count++;
        victims += frame->slot == NO_SLOT;
        kept += frame->pins & PIN_KEPT;
        standby += !frame_is_mapped(frame);
        sharers += frame->sharers;
        totals->references += frame->copy != NO_COPY;
    }
    if (sharers != totals->sharers || sharers != count + engine->extra_sharers)
        return "the sharers of frames do not add up";
    if (count != engine->frame_count || victims != engine->victim_frames ||
        kept != engine->kept_frames || standby != engine->standby_frames)
        return "the counts of frames are wrong";
    return NULL;
}

const char *engine_check(const struct engine *engine)
{
    struct totals totals = {0};
    const char *problem = NULL;
    for (const struct space *space = engine->spaces; space && !problem; space = space->next)
        problem = check_space(space, &totals);
    if (!problem)
        problem = check_frames(engine, &totals);
    if (!problem)
        problem = store_check(engine->store, totals.references);
    return problem ? problem : policy_check(engine->policy);
}
