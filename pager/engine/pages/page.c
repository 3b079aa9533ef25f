// The changes in a page's state. page.h has the diagram.
#include <assert.h>

#include "pager/engine/pages/room.h"

// Sets of states.
enum {
    FROM_ABSENT = 1 << PAGE_ZEROS | 1 << PAGE_STORED,
    FROM_MAPPED = 1 << PAGE_MAPPED,
    FROM_ARMING = 1 << PAGE_ARMING,
    FROM_STANDBY = 1 << PAGE_STANDBY,
    FROM_PACKED = 1 << PAGE_PACKED,
    FROM_VICTIM = 1 << PAGE_VICTIM,
    FROM_DETACHED = 1 << PAGE_DETACHED,
    FROM_CHOSEN = FROM_VICTIM | FROM_DETACHED,
    FROM_BUFFERED = FROM_STANDBY | FROM_DETACHED,
    FROM_RESIDENT = ~(FROM_ABSENT | FROM_PACKED),
    FROM_ANY = ~0,
};

static bool is_among(enum page_state state, int states)
{
    return states >> state & 1;
}

// `step` is 1 or -1.
static void count_state(const struct frame *frame, int step)
{
    struct page_counts *const counts = &frame->ledger->pages->counts;
    const uint32_t change = (uint32_t)step;
    counts->frames += is_among(frame->state, FROM_RESIDENT) * change;
    counts->packed += is_among(frame->state, FROM_PACKED) * change;
    counts->standby += is_among(frame->state, FROM_BUFFERED) * change;
    counts->arming += is_among(frame->state, FROM_ARMING) * change;
    counts->victims += is_among(frame->state, FROM_CHOSEN) * change;
    counts->detached += is_among(frame->state, FROM_DETACHED) * change;
}

// Every change of a frame's state goes through here. `from` is what may come before.
static void become(struct frame *frame, int from, enum page_state to)
{
    struct pages *const pages = frame->ledger->pages;
    assert(is_among(frame->state, from));
    pages->counts.frames_made +=
        !is_among(frame->state, FROM_RESIDENT) && is_among(to, FROM_RESIDENT);
    count_state(frame, -1);
    frame->state = (uint8_t)to;
    count_state(frame, 1);
    frame->leads &= is_among(to, FROM_CHOSEN);
    if (to == PAGE_DETACHED || (to == PAGE_STANDBY && page_may_pack(frame)))
        context_allocated(pages->context, fifo_push(&pages->unstored, frame_number(pages, frame)));
}

// Unlike page_find, it gives a packed page's frame.
static struct page look_up(const struct ledger *ledger, uint64_t address)
{
    const uint32_t entry = table_get(&ledger->table, address);
    if (!(entry & ENTRY_FRAME))
        return (struct page){.copy = entry, .state = entry == NO_COPY ? PAGE_ZEROS : PAGE_STORED};
    const struct frame *const frame = frame_numbered(ledger->pages, entry & ~ENTRY_FRAME);
    return (struct page){.frame = frame, .state = frame->state};
}

struct page page_find(const struct ledger *ledger, uint64_t address)
{
    const struct page page = look_up(ledger, address);
    return page.state == PAGE_PACKED
               ? (struct page){.copy = page.frame->copy, .packed = true, .state = PAGE_STORED}
               : page;
}

static bool set_entry(struct ledger *ledger, uint64_t address, uint32_t entry)
{
    return context_allocated(ledger->pages->context, table_set(&ledger->table, address, entry));
}

static uint32_t entry_of(const struct frame *frame)
{
    return frame_number(frame->ledger->pages, frame) | ENTRY_FRAME;
}

static uint64_t *count_of(struct ledger *ledger, const struct frame *frame)
{
    return frame_is_mapped(frame) ? &ledger->mapped_pages : &ledger->standby_pages;
}

// The first ledger, at or after this one, that has the frame.
static struct ledger *next_sharer(const struct frame *frame, struct ledger *ledger)
{
    while (ledger && frame_at(ledger, frame->address) != frame)
        ledger = LIST_NEXT(ledger, peers);
    return ledger;
}

// A pin keeps its whole slot in memory, so kept and held pages go in slots apart from the rest of
// their unit. After a fork, a slot can be full of another ledger's frames.
static bool may_join(const struct frame *frame, const struct frame *other)
{
    return other && other->slot != NO_SLOT && other->sharers == 1 && !(other->pins & PIN_HELD) &&
           !slot_is_full(frame->ledger->pages, other->slot) &&
           ranges_hold(&frame->ledger->kept, frame->address) == (bool)(other->pins & PIN_KEPT);
}

// A frame of the same paging unit whose slot this one may join, or NULL.
static const struct frame *find_sibling(const struct frame *frame)
{
    const struct ledger *const ledger = frame->ledger;
    if (ledger->pages->context->unit_pages == 1)
        return NULL;
    const struct range unit = context_unit(ledger->pages->context, frame->address);
    const struct frame *const before =
        frame->address > unit.start ? frame_at(ledger, frame->address - PAGE_BYTES) : NULL;
    if (may_join(frame, before))
        return before;
    for_each_page(address, ledger, unit)
        if (may_join(frame, frame_at(ledger, address)))
            return frame_at(ledger, address);
    return NULL;
}

static void return_to_slot(struct frame *frame)
{
    const struct policy_load load = {.write = frame->victim_class & CLASS_MODIFIED,
                                     .refault_distance = POLICY_NEVER};
    slot_enter(frame, find_sibling(frame), &load);
}

// Finds the frame its slot afresh, after a change in its address or in what is kept.
static void regroup(struct frame *frame)
{
    if (frame->slot == NO_SLOT || frame->ledger->pages->context->unit_pages == 1)
        return;
    slot_leave(frame);
    return_to_slot(frame);
}

// Makes a mapped frame, in no slot, and puts it in the table in place of whatever was there.
static struct frame *create(struct ledger *ledger, uint64_t address, uint32_t copy)
{
    struct pages *const pages = ledger->pages;
    const bool reusing = pages->vacant_frames.count > 0;
    const uint32_t number = reusing ? vacancies_take(&pages->vacant_frames) : pages->frame_end;
    if (!context_allocated(pages->context,
                           arena_extend(&pages->frames, (number + 1) * sizeof(struct frame))) ||
        !set_entry(ledger, address, number | ENTRY_FRAME))
        return NULL;
    struct frame *const frame = frame_numbered(pages, number);
    pages->frame_end += !reusing;
    *frame = (struct frame){.ledger = ledger,
                            .address = address,
                            .copy = copy,
                            .slot = NO_SLOT,
                            .sharers = 1,
                            .fresh = true};
    become(frame, FROM_ABSENT, PAGE_MAPPED);
    ledger->mapped_pages++;
    return frame;
}

// The ledger's table no longer leads to the frame. The last sharer frees it.
static void drop_sharer(struct ledger *ledger, struct frame *frame)
{
    struct pages *const pages = ledger->pages;
    if (frame->state != PAGE_PACKED) // A ledger counts that as stored.
        --*count_of(ledger, frame);
    if (--frame->sharers > 0) {
        pages->counts.extra_sharers--;
        if (frame->ledger == ledger)
            frame->ledger = next_sharer(frame, LIST_FIRST(&pages->ledgers));
        frame->ledger->bereaved |= ledger->closing;
        return;
    }
    slot_leave(frame);
    store_release(pages->store, frame->copy);
    if (frame->buffer != NO_BUFFER)
        buffers_give(&pages->buffers, frame->buffer);
    become(frame, FROM_ANY, PAGE_ZEROS);
    *frame = (struct frame){0};
    context_allocated(pages->context,
                      vacancies_add(&pages->vacant_frames, frame_number(pages, frame)));
}

static const struct frame *unpack(struct frame *frame, bool write)
{
    become(frame, FROM_PACKED, PAGE_MAPPED);
    frame->fresh = true;
    frame->ledger->mapped_pages++;
    copy_drop_if_needless(frame);
    frame_touch(frame, write);
    if (ranges_hold(&frame->ledger->kept, frame->address))
        frame_set_pins(frame, PIN_KEPT, true);
    return frame;
}

const struct frame *page_admit(struct ledger *ledger, uint64_t address,
                               const struct policy_load *load)
{
    const struct page page = look_up(ledger, address);
    if (page.state == PAGE_PACKED)
        return unpack(frame_to_change(page.frame), load->write);
    assert(is_among(page.state, FROM_ABSENT));
    struct frame *const frame = create(ledger, address, page.copy);
    if (!frame)
        return NULL;
    slot_enter(frame, find_sibling(frame), load);
    if (frame->slot == NO_SLOT)
        return NULL;
    if (!pages_pack_standby(ledger->pages) || !copy_keep_on_probation(frame))
        copy_drop_if_needless(frame);
    return frame;
}

void page_arm(const struct frame *frame)
{
    if (frame->state != PAGE_MAPPED || frame->sharers > 1)
        return;
    become(frame_to_change(frame), FROM_MAPPED, PAGE_ARMING);
    page_requeue(frame->ledger, frame);
}

// The page is out of its mapping, and its bytes go into a buffer. False if there is none.
static bool take_in(struct frame *frame, const uint8_t *bytes, int from, enum page_state to)
{
    struct pages *const pages = frame->ledger->pages;
    assert(frame->sharers == 1);
    frame->buffer = buffers_take(&pages->buffers, false);
    if (!context_allocated(pages->context, frame->buffer != NO_BUFFER))
        return false;
    memcpy(buffers_bytes(&pages->buffers, frame->buffer), bytes, PAGE_BYTES);
    become(frame, from, to);
    frame->forked = frame->fresh = frame->saved = frame->intact = false;
    frame->refusals = 0;
    frame->ledger->mapped_pages--;
    frame->ledger->standby_pages++;
    return true;
}

void page_to_standby(const struct frame *taken, const uint8_t *bytes)
{
    struct frame *const frame = frame_to_change(taken);
    if (take_in(frame, bytes, FROM_MAPPED | FROM_ARMING | FROM_VICTIM, PAGE_STANDBY) &&
        frame->slot == NO_SLOT)
        return_to_slot(frame);
}

void page_detach(const struct frame *frame, const uint8_t *bytes)
{
    take_in(frame_to_change(frame), bytes, FROM_VICTIM, PAGE_DETACHED);
}

void page_from_standby(const struct frame *filled)
{
    struct frame *const frame = frame_to_change(filled);
    assert(frame->sharers == 1);
    become(frame, FROM_STANDBY, PAGE_MAPPED);
    buffers_give(&frame->ledger->pages->buffers, frame->buffer);
    frame->buffer = NO_BUFFER;
    frame->forked = false;
    frame->fresh = true;
    frame->ledger->standby_pages--;
    frame->ledger->mapped_pages++;
}

static void stamp(const struct frame *frame, unsigned page_class)
{
    const struct pages *const pages = frame->ledger->pages;
    if (frame->copy != NO_COPY)
        *store_stamp(pages->store, frame->copy) =
            pages->counts.units_chosen << 1 | !!(page_class & CLASS_REFERENCED);
}

// The default policy alone can do with an M that is reset by a watch. A region's limit bounds only
// its frames, so the pool would give it more than it asked for.
bool pages_pack_standby(const struct pages *pages)
{
    const struct context *const context = pages->context;
    return store_is_packing(pages->store) && policy_is_adaptive(pages->policy) &&
           context->settings.cleaner && context->unit_pages == 1 &&
           !context->settings.scope.frames_only && !context->tracker->protections;
}

// A page that did not shrink last time would go out to the backing, just for being watched.
bool page_may_pack(const struct frame *frame)
{
    const struct pages *const pages = frame->ledger->pages;
    return frame->slot != NO_SLOT && frame->sharers == 1 && frame->pins == 0 &&
           !(frame_class(frame) & CLASS_REFERENCED) && pages_pack_standby(pages) &&
           !store_is_raw(pages->store, frame->copy);
}

void page_pack(const struct frame *saved)
{
    struct frame *const frame = frame_to_change(saved);
    struct pages *const pages = frame->ledger->pages;
    if (frame->copy == NO_COPY)
        return;
    if (!store_is_pooled(pages->store, frame->copy)) {
        copy_drop_if_needless(frame);
        policy_set_modified(pages->policy, frame->slot, !frame->saved);
        return;
    }
    assert(frame->saved && frame->sharers == 1);
    become(frame, FROM_STANDBY, PAGE_PACKED);
    buffers_give(&pages->buffers, frame->buffer);
    frame->buffer = NO_BUFFER;
    frame->forked = false;
    frame->ledger->standby_pages--;
    policy_set_modified(pages->policy, frame->slot, false);
    stamp(frame, 0); // A forked child gets the copy alone.
}

bool page_choose(struct pages *pages, uint32_t slot, unsigned victim_class, bool leads)
{
    struct frame *const frame = slot_take(pages, slot);
    if (!frame)
        return false;
    frame->victim_class = (uint8_t)victim_class;
    frame->leads = leads;
    pages->counts.units_chosen += leads;
    if (frame->state == PAGE_PACKED) {
        page_evict(frame->ledger, frame);
        return true;
    }
    become(frame, FROM_MAPPED | FROM_ARMING | FROM_STANDBY,
           frame_is_mapped(frame) ? PAGE_VICTIM : PAGE_DETACHED);
    // Each sharer's agent has to take the page out of its own mapping.
    struct ledger *ledger = frame->sharers == 1 ? frame->ledger : LIST_FIRST(&pages->ledgers);
    for (unsigned left = frame->sharers; left > 0 && frame->state == PAGE_VICTIM; left--) {
        ledger = next_sharer(frame, ledger);
        page_requeue(ledger, frame);
        ledger = LIST_NEXT(ledger, peers);
    }
    return true;
}

void page_reprieve(const struct frame *spared)
{
    struct frame *const frame = frame_to_change(spared);
    become(frame, FROM_ARMING | FROM_CHOSEN, frame_is_mapped(frame) ? PAGE_MAPPED : PAGE_STANDBY);
    if (frame->slot == NO_SLOT)
        return_to_slot(frame);
}

void page_evict(struct ledger *ledger, const struct frame *frame)
{
    struct pages *const pages = ledger->pages;
    struct upager_stats *const stats = &pages->context->stats;
    assert(is_among(frame->state, FROM_CHOSEN | FROM_PACKED));
    if (frame->leads && frame->sharers == 1) {
        stats->evictions_by_class[frame->victim_class]++;
        stats->last_victim = context_unit(pages->context, frame->address).start;
    }
    ledger_observe(ledger, (struct event){.kind = EVENT_EVICTION,
                                          .address = frame->address,
                                          .page_class = frame->victim_class});
    stamp(frame, frame->victim_class);
    store_retain(pages->store, frame->copy);
    set_entry(ledger, frame->address, frame->copy);
    drop_sharer(ledger, frame_to_change(frame));
}

void page_forget(struct ledger *ledger, uint64_t address)
{
    const struct page page = look_up(ledger, address);
    if (page.state == PAGE_ZEROS)
        return;
    set_entry(ledger, address, NO_COPY);
    if (page.frame)
        drop_sharer(ledger, frame_to_change(page.frame));
    else
        store_release(ledger->pages->store, page.copy);
}

void page_forget_range(struct ledger *ledger, struct range range)
{
    for_each_page(address, ledger, range)
        page_forget(ledger, address);
}

void page_share(const struct ledger *parent, struct ledger *child, uint64_t address)
{
    const struct page page = page_find(parent, address);
    if (!set_entry(child, address, page.frame ? entry_of(page.frame) : page.copy))
        return;
    if (!page.frame) {
        store_retain(child->pages->store, page.copy);
        return;
    }
    struct frame *const frame = frame_to_change(page.frame);
    frame->forked = true;
    frame->sharers++;
    child->pages->counts.extra_sharers++;
    ++*count_of(child, frame);
    if (frame->pins & PIN_KEPT) // It is never write-protected, so its copy is counted now.
        page_unshare(child, frame);
    else if (frame->state == PAGE_VICTIM)
        page_requeue(child, frame);
}

const struct frame *page_unshare(struct ledger *ledger, const struct frame *shared)
{
    struct pages *const pages = ledger->pages;
    if (shared->sharers == 1)
        return shared;
    struct frame *const frame = create(ledger, shared->address, shared->copy);
    if (!frame)
        return NULL;
    store_retain(pages->store, frame->copy);
    frame->forked = shared->forked;
    frame->fresh = shared->fresh;
    frame->victim_class = (uint8_t)frame_class(shared);
    if (shared->state == PAGE_VICTIM)
        become(frame, FROM_MAPPED, PAGE_VICTIM);
    else
        return_to_slot(frame);
    if (!frame_is_mapped(shared))
        page_to_standby(frame, pages_bytes(shared));
    drop_sharer(ledger, frame_to_change(shared));
    return context_failed(pages->context) ? NULL : frame;
}

void page_move(struct ledger *ledger, uint64_t from, uint64_t to)
{
    const struct page page = look_up(ledger, from);
    const struct frame *const frame = page.frame ? page_unshare(ledger, page.frame) : NULL;
    if ((page.frame && !frame) || !set_entry(ledger, to, frame ? entry_of(frame) : page.copy))
        return;
    set_entry(ledger, from, NO_COPY);
    if (!frame)
        return;
    frame_to_change(frame)->address = to;
    regroup(frame_to_change(frame));
    page_requeue(ledger, frame);
}

void page_requeue(struct ledger *ledger, const struct frame *frame)
{
    if (frame->state == PAGE_VICTIM)
        ledger_enqueue(ledger, QUEUE_VICTIMS, frame->address);
    else if (frame->state == PAGE_ARMING)
        ledger_enqueue(ledger, QUEUE_ARMING, frame->address);
}

unsigned page_note_refusal(const struct frame *refused)
{
    struct frame *const frame = frame_to_change(refused);
    frame->forked = true;
    return frame->state == PAGE_VICTIM ? ++frame->refusals : 0;
}

void page_keep(struct ledger *ledger, const struct frame *frame)
{
    frame = page_unshare(ledger, frame);
    if (!frame)
        return;
    // Where its whole unit is kept, it can stay in its slot.
    const struct range unit = context_unit(ledger->pages->context, frame->address);
    if (frame->slot != NO_SLOT) {
        bool apart = false;
        for_each_sibling(sibling, ledger->pages, frame->slot)
            apart |= sibling->ledger != ledger || sibling->sharers > 1;
        if (apart || !range_is_empty(ranges_first_outside(&ledger->kept, unit)))
            regroup(frame_to_change(frame));
    }
    if (is_among(frame->state, FROM_ARMING | FROM_CHOSEN))
        page_reprieve(frame);
    frame_set_pins(frame, PIN_KEPT, true);
}
