// Gathers runs of pages, has the port map them, and books them.
#include "pager/engine/fault/fill.h"

#include <errno.h>

#include "pager/engine/pages/intact.h"

enum {
    PROTECTION_HISTORY = 4096,
    PROTECTION_SAMPLE = 32,
    // A write fault costs as much as hashing and writing about this many pages in a batch.
    PAGES_A_WRITE_FAULT = 8,
};

// A clean page is mapped write-protected, so that its first write sets M.
struct filler {
    struct budget *budget;
    uint32_t protected_pages; // Lately, and the faults that came of it.
    uint32_t write_faults;
    uint32_t sample_turn;
    uint8_t *room; // FILLER_BYTES of `storage` that start on a page.
    uint8_t storage[FILLER_BYTES + PAGE_BYTES];
};

struct filler *filler_create(struct budget *budget)
{
    struct filler *const filler = memory_allocate(sizeof *filler);
    if (!filler)
        return NULL;
    filler->budget = budget;
    filler->room = filler->storage + -(uintptr_t)filler->storage % PAGE_BYTES;
    return filler;
}

void filler_note_write_fault(struct filler *filler)
{
    filler->write_faults++;
}

// Whether the policy can do with an M that is set before any write.
static bool may_presume_writes(const struct ledger *ledger)
{
    const struct context *const context = ledger_context(ledger);
    return policy_is_adaptive(pages_policy(ledger_pages(ledger))) &&
           !context->settings.scope.exact && !context->tracker->scan;
}

// Where most protected pages get written, it is cheaper to take them all for dirty, but for a
// sample.
static bool should_protect(struct filler *filler, const struct ledger *ledger)
{
    if (filler->protected_pages > PROTECTION_HISTORY) {
        filler->protected_pages /= 2;
        filler->write_faults /= 2;
    }
    return !may_presume_writes(ledger) ||
           filler->write_faults * PAGES_A_WRITE_FAULT <=
               filler->protected_pages + PROTECTION_HISTORY / 4 ||
           ++filler->sample_turn % PROTECTION_SAMPLE == 0;
}

int64_t fill_room(const struct filler *filler, const struct ledger *ledger)
{
    return budget_room_beside(filler->budget, store_usage(pages_store(ledger_pages(ledger))).pages);
}

uint32_t fill_prepare(const struct ledger *ledger, struct range range, bool guessed, bool *ready)
{
    struct store *const store = pages_store(ledger_pages(ledger));
    uint32_t frames = 0;
    *ready = true;
    for (uint64_t address = range.start; address < range.end; address += PAGE_BYTES) {
        const struct page page = page_find(ledger, address);
        frames += !page.frame || (!frame_is_mapped(page.frame) && page.frame->sharers > 1);
        if (page.state != PAGE_STORED || store_is_ready(store, page.copy))
            continue;
        *ready = false;
        const int result = store_request(store, page.copy);
        if (result == -ENOMEM && !guessed)
            context_allocated(ledger_context(ledger), false);
        else if (result < 0 && !guessed)
            context_blame_store(ledger_context(ledger), TROUBLE_READ);
    }
    return frames;
}

// Whether the page counts as modified once it is mapped. A unit has one M bit for all its pages.
// A page that loses its stored copy as it comes in is as good as modified.
static bool arrives_modified(const struct ledger *ledger, uint64_t address, struct page page,
                             bool write)
{
    const struct frame *frame = page.frame;
    if (!frame && address > context_unit(ledger_context(ledger), address).start)
        frame = frame_at(ledger, address - PAGE_BYTES);
    return write || (frame && (frame_class(frame) & CLASS_MODIFIED)) ||
           ranges_hold(ledger_kept(ledger), address) ||
           (page.state == PAGE_STORED && !ledger_context(ledger)->settings.scope.exact &&
            !store_is_worth_keeping(pages_store(ledger_pages(ledger)), page.copy));
}

// A run is all zeros or none, and all `modified` or none. Returns 0, or -EBADMSG for a damaged
// first page.
static int gather_bytes(const struct ledger *ledger, struct range range, bool write, uint8_t *room,
                        struct fill *fill, bool *modified)
{
    struct store *const store = pages_store(ledger_pages(ledger));
    *fill = (struct fill){.address = range.start};
    for (uint64_t address = range.start; address < range.end && fill->pages < FILL_PAGES;
         address += PAGE_BYTES, fill->pages++) {
        const struct page page = page_find(ledger, address);
        if (frame_is_mapped(page.frame) ||
            (page.state == PAGE_STORED && !store_is_ready(store, page.copy)))
            break;
        const uint8_t *const source = page.state == PAGE_ZEROS ? NULL : room;
        const bool arrives = arrives_modified(ledger, address, page, write);
        if (fill->pages > 0 && (source != fill->bytes || arrives != *modified))
            break;
        fill->bytes = source;
        *modified = arrives;
        uint8_t *const bytes = room + (size_t)fill->pages * PAGE_BYTES;
        if (page.frame)
            memcpy(bytes, pages_bytes(page.frame), PAGE_BYTES);
        else if (page.state == PAGE_STORED && !store_get(store, page.copy, bytes))
            return fill->pages > 0 ? 0 : -EBADMSG;
    }
    return 0;
}

static enum marker_risk marker_risk(const struct fill *fill, const struct filling *filling)
{
    if (fill->pages == 1 && fill->address == filling->faulted)
        return MARKERS_NONE;
    return filling->requested ? MARKERS_PLACED : MARKERS_PLACING;
}

int fill_gather(struct filler *filler, const struct ledger *ledger, struct range range,
                uint8_t *room, struct fill *fill, struct filling *filling)
{
    struct context *const context = ledger_context(ledger);
    bool modified = false;
    const int result = gather_bytes(ledger, range, filling->write, room, fill, &modified);
    if (fill->pages == 0)
        return result;
    const bool protectable = context->tracker->write_protects && !modified;
    fill->write_protect = protectable && should_protect(filler, ledger);
    fill->awaited = filling->faulted != 0;
    fill->markers = marker_risk(fill, filling);
    const bool missed =
        modified && context_chance(context, context->settings.missed_writes_percent);
    filling->write = (modified && !missed) || (protectable && !fill->write_protect);
    return 0;
}

static const struct frame *book_absent(const struct filler *filler, struct ledger *ledger,
                                       uint64_t address, struct page page, struct filling filling)
{
    const struct policy_load load = {
        .write = filling.write,
        .prefetched = filling.guessed,
        .stray = filling.stray,
        .fresh = page.state == PAGE_ZEROS,
        .left_referenced = pages_left_referenced(ledger_pages(ledger), page),
        .refault_distance = pages_refault_distance(ledger_pages(ledger), page)};
    if (page.state == PAGE_STORED)
        store_used(pages_store(ledger_pages(ledger)), page.copy, !filling.guessed);
    if (page_is_evicted(page) && filling.guessed) {
        ledger_context(ledger)->stats.pages_prefetched++;
        budget_note_refault(filler->budget, load.refault_distance, true);
        ledger_observe(ledger, (struct event){.kind = EVENT_PREFETCH,
                                              .address = address,
                                              .refault_distance = load.refault_distance});
    }
    return page_admit(ledger, address, &load);
}

static void book(const struct filler *filler, struct ledger *ledger, uint64_t address,
                 bool protected, struct filling filling)
{
    const struct page page = page_find(ledger, address);
    const struct frame *frame = page.frame;
    if (!frame) {
        frame = book_absent(filler, ledger, address, page, filling);
        if (frame && protected && page.state == PAGE_STORED)
            intact_note_protection(frame);
    } else if ((frame = page_unshare(ledger, frame))) {
        if (frame->state == PAGE_DETACHED)
            page_reprieve(frame);
        page_from_standby(frame);
        frame_touch(frame, filling.write);
    }
    if (frame && filling.guessed && !filling.write && ledger_context(ledger)->tracker->protections)
        page_arm(frame);
}

void fill_book(struct filler *filler, struct ledger *ledger, const struct fill *fill,
               uint32_t pages, struct filling filling)
{
    for (uint64_t i = 0; i < pages && !context_failed(ledger_context(ledger)); i++)
        book(filler, ledger, fill->address + i * PAGE_BYTES, fill->write_protect, filling);
    filler->protected_pages += fill->write_protect ? pages : 0;
}

// Maps as much of the run as it can. Returns how many pages it is past, or a negative errno.
static int map_run(struct filler *filler, struct ledger *ledger, const struct fill *run,
                   struct filling filling)
{
    uint32_t done = 0;
    for (uint32_t most = run->pages;
         done < run->pages && !context_failed(ledger_context(ledger));) {
        struct fill fill = *run;
        fill.address += (uint64_t)done * PAGE_BYTES;
        fill.pages = MIN(most, run->pages - done);
        fill.bytes = run->bytes ? run->bytes + (size_t)done * PAGE_BYTES : NULL;
        const int result = port_fill(ledger_port(ledger), &fill);
        if (result == -ENOENT && fill.pages > 1) { // The run crosses the edge of a mapping.
            most = fill.pages / 2;
            continue;
        }
        if (result == -ENXIO) // A guard marker has taken the place of the page's bytes.
            page_forget(ledger, fill.address);
        // A page that is there already stays as it is. It may be about to be discarded, so booking
        // it is left to a survey.
        if (result == -EEXIST || result == -ENXIO)
            return (int)done + 1;
        if (result < 0)
            return done > 0 ? (int)done : result;
        fill_book(filler, ledger, &fill, (uint32_t)result, filling);
        done += (uint32_t)result;
    }
    return (int)done;
}

uint64_t fill_range(struct filler *filler, struct layout *layout, struct range range,
                    struct filling filling, int *result)
{
    struct ledger *const ledger = layout_ledger(layout);
    struct context *const context = ledger_context(ledger);
    *result = layout_settle(layout) ? 0 : -EAGAIN;
    while (*result == 0 && !range_is_empty(range) && !context_failed(context)) {
        if (frame_is_mapped(frame_at(ledger, range.start))) {
            range.start += PAGE_BYTES;
            continue;
        }
        struct fill run;
        struct filling booking = filling;
        *result = fill_gather(filler, ledger, range, filler->room, &run, &booking);
        if (*result == -EBADMSG && !filling.guessed)
            context_blame_store(context, TROUBLE_CHANGED);
        if (run.pages == 0)
            break;
        const int pages = map_run(filler, ledger, &run, booking);
        *result = MIN(pages, 0);
        range.start += (uint64_t)MAX(pages, 0) * PAGE_BYTES;
    }
    return range.start;
}

int fill_allow_writes(struct ledger *ledger, struct range range)
{
    struct context *const context = ledger_context(ledger);
    const int result = intact_lift_protection(ledger, range);
    if (result < 0 || context_chance(context, context->settings.missed_writes_percent))
        return result;
    for_each_page(address, ledger, range) {
        const struct frame *frame = frame_at(ledger, address);
        if (frame_is_mapped(frame) && (frame = page_unshare(ledger, frame)))
            frame_touch(frame, true);
    }
    return 0;
}
