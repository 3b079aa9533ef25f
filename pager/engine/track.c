// Connects the tracker to the policy's R and M bits.
#include <sys/mman.h>

#include "pager/engine/internal.h"

enum {
    LEAST_SCAN_PERIOD_US = 10000,
    IDLE_SCAN_PERIOD_US = 250000,
    SCAN_DUTY = 20, // Scanning takes at most one part in this many of the time.
    WATCH_HISTORY = 4096,
    WATCH_SAMPLE = 32,
    // A write fault costs as much as hashing and writing about this many pages in a batch.
    PAGES_A_WRITE_FAULT = 8,
};

void track_queue(struct frame *frame)
{
    // Detaching a shared page would copy it. Its references go unseen until it is unshared.
    if (frame->errand != ERRAND_NONE || !frame_is_mapped(frame) || frame->sharers > 1)
        return;
    frame->errand = ERRAND_TRACK;
    order_enqueue(frame->space, frame);
}

void track_reference_cleared(void *context, uint32_t slot)
{
    struct engine *const engine = context;
    for_each_sibling(frame, engine, slot)
        track_queue(frame);
}

uint32_t track_neighbour(void *context, uint32_t slot, bool above)
{
    const struct engine *const engine = context;
    const struct frame *const frame = frame_first_in(engine, slot);
    const struct frame *const neighbour =
        frame_at(frame->space, above ? frame->address + PAGE_BYTES : frame->address - PAGE_BYTES);
    return frame_is_mapped(neighbour) && unit_pages(engine) == 1 ? neighbour->slot : NO_SLOT;
}

bool track_should_watch(struct engine *engine)
{
    if (engine->watched_pages > WATCH_HISTORY) {
        engine->watched_pages /= 2;
        engine->watch_faults /= 2;
    }
    if (!policy_is_adaptive(engine->policy) || engine->settings.exact || engine->tracker->scan)
        return true;
    // Where most watched pages get written, take them all for dirty, but keep sampling.
    return engine->watch_faults * PAGES_A_WRITE_FAULT <=
               engine->watched_pages + WATCH_HISTORY / 4 ||
           ++engine->watch_turn % WATCH_SAMPLE == 0;
}

static void note_written(void *context, struct range pages)
{
    struct space *const space = context;
    struct engine *const engine = space->engine;
    for_each_entry(address, &space->table, pages) {
        struct frame *frame = frame_at(space, address);
        if (!frame_is_mapped(frame) ||
            (engine->tracker->new_pages_look_written && (frame->flags & FRAME_FRESH)) ||
            engine_chance(engine, engine->settings.missed_writes_percent))
            continue;
        if (!tracker_can_hold_writes(engine->tracker))
            frame = frame_unshare(space, frame);
        if (!frame)
            continue;
        frame_touch(engine, frame, true);
        if (frame->slot != NO_SLOT)
            policy_note_write(engine->policy, frame->slot);
    }
}

void track_scan(struct engine *engine, bool now)
{
    if (!engine->tracker->scan || engine->frame_count == 0)
        return;
    if (now || engine->now_us >= engine->scan_due_us) {
        const uint64_t began_us = clock_now_us();
        for_each_space(space, engine)
            if (space->pagemap_fd >= 0 && !space->dead)
                engine->tracker->scan(&(struct write_scan){space->directory, space->pagemap_fd,
                                                           &space->adopted, note_written, space});
        for (uint32_t number = 1; number < engine->frame_end; number++)
            frame_numbered(engine, number)->flags &= (uint8_t)~FRAME_FRESH;
        const bool paging = engine->victim_clock != engine->scanned_at_victim;
        const uint64_t period_us = SCAN_DUTY * (clock_now_us() - began_us);
        engine->scanned_at_victim = engine->victim_clock;
        engine->scan_due_us =
            began_us + MAX(period_us, paging ? LEAST_SCAN_PERIOD_US : IDLE_SCAN_PERIOD_US);
    }
    engine_call_again(engine, engine->scan_due_us);
}

int track_touch(struct space *space, uint64_t address, bool write)
{
    struct engine *const engine = space->engine;
    struct frame *const frame = frame_at(space, address);
    space->protections_changed++;
    if (!frame_is_mapped(frame) || frame->slot == NO_SLOT || (frame->pins & PIN_KEPT))
        return PROT_READ | PROT_WRITE;
    const bool soft = !(frame_class(engine, frame) & CLASS_REFERENCED);
    const bool missed = write && engine_chance(engine, engine->settings.missed_writes_percent);
    frame_touch(engine, frame, write && !missed);
    ++*(soft ? &engine->stats.soft_faults : &engine->stats.write_faults);
    space->fault_total++;
    engine_observe(space, (struct event){.kind = soft ? EVENT_SOFT_FAULT : EVENT_WRITE_FAULT,
                                         .address = address,
                                         .refault_distance = EVENT_NO_DISTANCE,
                                         .write = write});
    const unsigned seen = CLASS_REFERENCED | (write ? CLASS_MODIFIED : 0);
    return engine->tracker->protections[frame_class(engine, frame) | seen];
}
