// Takes the dirty slots that lie ahead of the hand, stores their pages, and resets M.
#include "pager/engine/evict/cleaner.h"

#include <stdlib.h>

enum { MOST_AT_ONCE = 256, IDLE_PERIOD_US = SECOND_US };

struct candidate {
    uint64_t address; // First, for compare_uint64.
    uint32_t slot;
};

// One batch under way.
struct round {
    const struct port *checked; // It has been seen to have no locked page.
    bool reads_mapped;
    uint32_t cleaned_pages;
    uint8_t bytes[PAGE_BYTES];
};

// A locked page must not reach the backing, and only a count tells of them cheaply.
static bool has_locked_pages(struct view *view)
{
    struct condition condition;
    return view->type->condition(view, &condition) < 0 || condition.has_locked_pages;
}

// Makes the next write to a mapped page visible, and then reads it. NULL if it cannot be cleaned.
static const uint8_t *read_mapped(struct round *round, const struct frame *frame)
{
    struct port *const port = ledger_port(frame->ledger);
    const struct tracker *const tracker = port->context->tracker;
    // An unreferenced page is on its way to standby, where cleaning it is cheaper.
    if ((!(frame_class(frame) & CLASS_REFERENCED) && !tracker->protections) ||
        !round->reads_mapped || frame->sharers > 1 || ledger_is_provisional(frame->ledger) ||
        (tracker->write_protects && !port->traits.protects_present))
        return NULL;
    if (round->checked != port && has_locked_pages(port->view))
        return NULL;
    round->checked = port;
    if (tracker->write_protects && port_protect(port, page_at(frame->address), true) < 0)
        return NULL;
    if (tracker->protections)
        page_arm(frame);
    return port->view->type->read(port->view, frame->address, round->bytes) ? round->bytes : NULL;
}

static bool save(struct round *round, const struct frame *frame)
{
    if (!frame_is_mapped(frame))
        return pages_save_buffer(frame);
    const uint8_t *const bytes = read_mapped(round, frame);
    return bytes && pages_save(frame, bytes);
}

static void clean(const struct cleaner *cleaner, struct round *round, uint32_t slot)
{
    for_each_sibling(frame, cleaner->pages, slot) {
        if (store_is_scarce(pages_store(cleaner->pages)) || !save(round, frame))
            return;
        round->cleaned_pages++;
        ledger_observe(frame->ledger, (struct event){.kind = EVENT_CLEANING,
                                                     .address = frame->address,
                                                     .page_class = (uint8_t)frame_class(frame)});
    }
    policy_set_modified(pages_policy(cleaner->pages), slot, false);
}

static bool is_due(struct cleaner *cleaner)
{
    const struct store *const store = pages_store(cleaner->pages);
    const struct levels *const levels = budget_levels(cleaner->budget);
    // A job that has never run short is not worth a write.
    if (!cleaner->context->settings.cleaner || store_is_scarce(store) ||
        pages_counts(cleaner->pages)->units_chosen == 0 ||
        !context_has_reached(cleaner->context, cleaner->due_us))
        return false;
    // A cleaned page is in memory twice until it is written, so waiting faults come first.
    return levels->wanted == 0 &&
           store_usage(store).leaving_pages <= 2 * MAX(levels->batch, levels->high_water);
}

static void rest(struct cleaner *cleaner)
{
    const struct policy *const policy = pages_policy(cleaner->pages);
    const bool any_dirty = policy_class_count(policy, CLASS_MODIFIED) +
                           policy_class_count(policy, CLASS_REFERENCED | CLASS_MODIFIED);
    cleaner->due_us = any_dirty ? cleaner->context->now_us + IDLE_PERIOD_US : CLOCK_NEVER;
    context_call_again(cleaner->context, cleaner->due_us);
}

void cleaner_wake(struct cleaner *cleaner)
{
    cleaner->due_us = cleaner->context->now_us;
}

bool cleaner_work(struct cleaner *cleaner, uint32_t most_pages)
{
    if (!is_due(cleaner))
        return false;
    const struct settings *const settings = &cleaner->context->settings;
    const uint32_t unit = cleaner->context->unit_pages;
    const uint32_t batch = budget_levels(cleaner->budget)->batch;
    const struct policy_cleaning cleaning = {
        // The hand moves a batch in the time that a batch takes to write, and one may be waiting.
        .lead_frames =
            settings->clean_lead_frames ? settings->clean_lead_frames : howmany(2 * batch, unit),
        .age_limit = settings->clean_age_ms,
    };
    uint32_t slots[MOST_AT_ONCE];
    const bool adaptive = policy_is_adaptive(pages_policy(cleaner->pages));
    const size_t most = CLAMP((adaptive ? most_pages : batch) / unit, 1, MOST_AT_ONCE);
    const size_t count = policy_launder(pages_policy(cleaner->pages), &cleaning, slots, most);

    // In order of address, so that neighbours lie together in the backing.
    struct candidate candidates[MOST_AT_ONCE];
    for (size_t i = 0; i < count; i++)
        candidates[i] = (struct candidate){slot_first(cleaner->pages, slots[i])->address, slots[i]};
    qsort(candidates, count, sizeof *candidates, compare_uint64);
    // Protecting and reading a mapped page costs more than storing it after its eviction, which is
    // all the same to a policy that does not depend on M.
    struct round round = {.reads_mapped = !adaptive};
    for (size_t i = 0; i < count; i++)
        clean(cleaner, &round, candidates[i].slot);
    cleaner->context->stats.pages_cleaned += round.cleaned_pages;

    if (count < most || round.cleaned_pages == 0)
        rest(cleaner);
    return round.cleaned_pages > 0;
}
