// Follows streams of faults, and keeps reading and mapping ahead of them.
//
//     ... last .. trigger ... next ... goal ... read_next
//         used | mapped ahead | to map | being read
//
// A mapped page gives no sign of being used, so one page of each window, the trigger, is left out.
// Its fault opens the next window, twice as large, while the program still has this one to work on.
// A stream that the program leaves thus wastes at most about as much as it has saved.
//
// The trigger is also a sample of its window. If the program passes it by, it is skipping other
// pages too, so the next window is half as large. That ends a stream whose pages are mostly unused.
#include "pager/engine/fault/prefetch.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/queue.h>

#include "pager/engine/fault/write_runs.h"

enum {
    STREAMS = 16,
    FIRST_WINDOW = 4,
    FIRST_ZERO_WINDOW = 16,
    MOST_WINDOW = 2 * ORDER_PAGES,
    MOST_JITTER = 16,
    MOST_STRIDE = 1024,
    WINDOWS_IN_MEMORY = 12,    // Streams hold three windows each, and get a quarter of memory.
    STALE_FAULTS = 256,        // A stream that has had none of this many faults is over.
    STALE_TURNS = 2 * STREAMS, // So is one that other streams have overtaken this often.
    RECOUNT_PERIOD = 32,
    TRUST_PERIOD = 32,
    MOST_DISTRUST = 6,
    STRAY_FAULT_PAGES = 16, // A stray fault takes as long as a stream does over this many pages.
    MOST_STREAMING = 8 * ORDER_PAGES,
    REWRITING_WINDOW = 4, // Three write faults in a row.
};

// A run of faults at a steady stride. Positions are page numbers.
struct stream {
    int64_t last; // The latest fault.
    int64_t stride;
    int64_t next;      // The next page to map.
    int64_t goal;      // Where mapping stops.
    int64_t trigger;   // Left unmapped: its fault says that the program has come this far.
    int64_t read_next; // The next page to ask the store for.
    uint64_t used_at;  // On the address space's count of faults.
    uint64_t turn;     // On its count of those that fell in streams.
    uint32_t window;   // 0 while the stream is only a guess.
    uint32_t repeats;
    uint8_t below; // How many pages on each side came in with a guess's latest fault.
    uint8_t above;
    bool write;
    bool rewritten; // The program reads each page and then writes it.
    bool confirmed;
    bool outrun; // The program has faulted before its window was all mapped.
};

struct streams {
    struct prefetcher *prefetcher;
    LIST_ENTRY(streams) peers;
    struct layout *layout;
    struct ledger *ledger;
    uint64_t faults;
    uint64_t turns;
    struct stream all[STREAMS];
    struct write_runs write_runs;
};

struct prefetcher {
    const struct budget *budget;
    struct filler *filler;
    struct deliveries *deliveries;
    bool enabled;
    LIST_HEAD(, streams) spaces;
    uint32_t stream_count; // Streams in use, and the sum and the largest of their windows.
    uint32_t stream_pages;
    uint32_t stream_window;
    uint32_t stray_faults;  // Since the last one in a stream.
    int32_t streaming;      // Above zero, streams have lately cost more than stray faults.
    uint32_t streams_begun; // Lately; and how many of those the program went on to follow.
    uint32_t streams_confirmed;
    uint32_t distrust; // Further faults that a stream has to show before it begins.
};

static uint64_t address_of(int64_t page)
{
    return (uint64_t)page << PAGE_SHIFT;
}

// How many strides lie between two positions; negative if `to` is behind.
static int64_t steps(const struct stream *stream, int64_t from, int64_t to)
{
    return (to - from) / stream->stride;
}

static bool is_mapped(const struct streams *streams, int64_t page)
{
    return frame_is_mapped(frame_at(streams->ledger, address_of(page)));
}

static bool is_live(const struct streams *streams, const struct stream *stream)
{
    return stream->window > 0 && streams->faults < stream->used_at + STALE_FAULTS &&
           streams->turns < stream->turn + STALE_TURNS;
}

// A stream gets its equal share, or what the others leave if that is more.
static uint32_t most_window(const struct prefetcher *prefetcher, const struct stream *stream)
{
    const int64_t all = budget_levels(prefetcher->budget)->capacity / WINDOWS_IN_MEMORY;
    const int64_t left = all - EXCESS(prefetcher->stream_pages, stream->window);
    return (uint32_t)MIN(MAX(all / MAX(prefetcher->stream_count, 1), left), MOST_WINDOW);
}

static void count_streams(struct prefetcher *prefetcher)
{
    prefetcher->stream_count = prefetcher->stream_pages = prefetcher->stream_window = 0;
    const struct streams *streams;
    LIST_FOREACH(streams, &prefetcher->spaces, peers) {
        for (const struct stream *stream = streams->all; stream < streams->all + STREAMS;
             stream++) {
            if (!is_live(streams, stream))
                continue;
            prefetcher->stream_count++;
            prefetcher->stream_pages += stream->window;
            prefetcher->stream_window = MAX(prefetcher->stream_window, stream->window);
        }
    }
}

static int64_t room_left(const struct streams *streams)
{
    return fill_room(streams->prefetcher->filler, streams->ledger);
}

static void read_ahead(struct streams *streams, struct stream *stream)
{
    const int64_t horizon =
        stream->goal + (stream->confirmed ? stream->window * stream->stride : 0);
    if (steps(stream, stream->read_next, stream->next) > 0)
        stream->read_next = stream->next;
    for (bool ready; steps(stream, stream->read_next, horizon) > 0 && room_left(streams) > 0;
         stream->read_next += stream->stride)
        fill_prepare(streams->ledger, page_at(address_of(stream->read_next)), true, &ready);
}

// Zeros need no read, so a wrong guess at them costs a fraction as much.
static bool is_over_zeros(const struct streams *streams, const struct stream *stream)
{
    return llabs(stream->stride) == 1 &&
           page_find(streams->ledger, address_of(stream->last)).state == PAGE_ZEROS;
}

// With nothing mapped ahead, a trigger at the start of the window would fault at once.
static void restart(struct stream *stream)
{
    stream->trigger = stream->next + stream->window / 2 * stream->stride;
    stream->goal = stream->next + stream->window * stream->stride;
}

// Where most streams end before their first trigger, a stream has to show more before it begins.
static void review_trust(struct prefetcher *prefetcher)
{
    if (prefetcher->streams_confirmed < TRUST_PERIOD / 2)
        prefetcher->distrust = MIN(prefetcher->distrust + 1, MOST_DISTRUST);
    else if (prefetcher->streams_confirmed > TRUST_PERIOD * 3 / 4)
        prefetcher->distrust = EXCESS(prefetcher->distrust, 1);
    prefetcher->streams_begun = prefetcher->streams_confirmed = 0;
}

static bool runs_beside(const struct streams *streams, const struct stream *other,
                        const struct stream *stream)
{
    return is_live(streams, other) && other->stride == stream->stride &&
           steps(other, stream->last, other->last) < other->window &&
           steps(other, other->goal, stream->last) < other->window;
}

// A scan that began with gaps is taken for a strided stream, and the pages between for others. Each
// would read and map its pages one by one, so when they leave no page out, they become one.
static void join_if_dense(struct streams *streams, struct stream *stream)
{
    int64_t count = 1;
    for (const struct stream *other = streams->all; other < streams->all + STREAMS; other++)
        count += runs_beside(streams, other, stream);
    if (count == 1 || count != llabs(stream->stride))
        return;
    for (struct stream *other = streams->all; other < streams->all + STREAMS; other++)
        if (runs_beside(streams, other, stream))
            *other = (struct stream){0};
    stream->stride /= count;
}

static void begin(struct streams *streams, struct stream *stream)
{
    struct prefetcher *const prefetcher = streams->prefetcher;
    join_if_dense(streams, stream);
    const uint32_t window = is_over_zeros(streams, stream) ? FIRST_ZERO_WINDOW : FIRST_WINDOW;
    stream->window =
        MIN(MAX(window, stream->below + stream->above + 1U), most_window(prefetcher, stream));
    stream->next = stream->read_next = stream->last + stream->stride;
    restart(stream);
    if (++prefetcher->streams_begun == TRUST_PERIOD)
        review_trust(prefetcher);
}

static void grow(struct streams *streams, struct stream *stream)
{
    struct prefetcher *const prefetcher = streams->prefetcher;
    prefetcher->streams_confirmed += !stream->confirmed;
    stream->confirmed = true;
    const uint32_t growth = is_over_zeros(streams, stream) ? 4 : 2;
    stream->window = MAX(MIN(growth * stream->window, most_window(prefetcher, stream)), 1);
}

static void extend(struct streams *streams, struct stream *stream, int64_t page)
{
    // Behind the front, only the trigger should be missing. If another is, the rest may be gone
    // too.
    const bool behind = steps(stream, stream->next, page) < 0;
    const bool lost = behind && page != stream->trigger;
    if (lost)
        stream->read_next = page;
    if (!behind || page != stream->trigger)
        stream->next = page + stream->stride;
    // The porter gives up at the first obstacle, so the daemon itself goes over lost pages.
    stream->outrun = !lost && steps(stream, stream->next, stream->goal) > 0;
    if (steps(stream, stream->trigger, page) < 0)
        return;
    if (page == stream->trigger || is_mapped(streams, stream->trigger)) {
        grow(streams, stream);
    } else if ((stream->window /= 2) < FIRST_WINDOW) {
        *stream = (struct stream){.last = page};
        return;
    }
    if (steps(stream, stream->goal, stream->next) >= 0) {
        restart(stream);
        return;
    }
    // Triggers at equal distances could all fall on the few pages that a strided scan uses.
    const uint32_t jitter =
        context_draw(ledger_context(streams->ledger), MIN(stream->window / 4 + 1, MOST_JITTER));
    stream->trigger = stream->goal;
    stream->goal += (stream->window - jitter) * stream->stride;
}

// The program has had its use of the last fault's page. Pinned, it would be left behind when its
// neighbours are evicted, and split their move, their write and every later read.
static void leave_behind(struct streams *streams, struct stream *stream, int64_t page)
{
    const struct frame *const frame = frame_at(streams->ledger, address_of(stream->last));
    if (frame && steps(stream, stream->last, page) > FIRST_WINDOW)
        frame_set_pins(frame, PIN_RECENT, false);
    stream->last = page;
}

static struct stream *stream_through(struct streams *streams, int64_t page)
{
    for (struct stream *stream = streams->all; stream < streams->all + STREAMS; stream++)
        if (stream->window > 0 && (page - stream->last) % stream->stride == 0 &&
            steps(stream, stream->last, page) >= 0 &&
            steps(stream, stream->goal, page) < stream->window)
            return stream;
    return NULL;
}

// A scan whose faults bring their neighbours along skips those pages, but its stride is still one.
static struct stream *guess_beside(struct streams *streams, int64_t page)
{
    for (struct stream *stream = streams->all; stream < streams->all + STREAMS; stream++) {
        if (stream->window > 0 || stream->below + stream->above == 0 ||
            (page != stream->last + stream->above + 1 && page != stream->last - stream->below - 1))
            continue;
        stream->last = page > stream->last ? page - 1 : page + 1;
        return stream;
    }
    return NULL;
}

// The guess that `page` bears out or lies nearest to, or else a new one in the stalest place.
static struct stream *guess_for(struct streams *streams, int64_t page)
{
    struct stream *nearest = guess_beside(streams, page);
    if (nearest)
        return nearest;
    struct stream *stalest = streams->all;
    for (struct stream *stream = streams->all; stream < streams->all + STREAMS; stream++) {
        const int64_t distance = llabs(page - stream->last);
        if (stream->window == 0 && distance > 0 && page - stream->last == stream->stride)
            return stream;
        if (stream->window == 0 && distance > 0 && distance <= MOST_STRIDE &&
            (!nearest || distance < llabs(page - nearest->last)))
            nearest = stream;
        // Stray faults push out one another before they push out a stream.
        if (stream->used_at + (stream->confirmed ? STALE_FAULTS : 0) <
            stalest->used_at + (stalest->confirmed ? STALE_FAULTS : 0))
            stalest = stream;
    }
    if (nearest && llabs(page - nearest->last) == 1)
        return nearest;
    // A stride is a bolder guess: the old position stays, in case it begins a stream of its own.
    *stalest = (struct stream){.last = nearest ? nearest->last : page};
    return stalest;
}

static uint32_t repeats_needed(const struct prefetcher *prefetcher, const struct stream *stream)
{
    return (llabs(stream->stride) == 1 ? 1U : 2U) + prefetcher->distrust;
}

static void weigh(struct prefetcher *prefetcher, int64_t streamed_pages)
{
    prefetcher->streaming =
        (int32_t)CLAMP(prefetcher->streaming + streamed_pages, -MOST_STREAMING, MOST_STREAMING);
}

bool streams_are_enabled(const struct streams *streams)
{
    return streams->prefetcher->enabled;
}

bool streams_follow(struct streams *streams, uint64_t address, bool write)
{
    if (!streams->prefetcher->enabled)
        return false;
    const int64_t page = (int64_t)(address >> PAGE_SHIFT);
    struct stream *stream = stream_through(streams, page);
    if (stream) {
        leave_behind(streams, stream, page);
        extend(streams, stream, page);
    } else {
        stream = guess_for(streams, page);
        stream->repeats = page - stream->last == stream->stride ? stream->repeats + 1 : 1;
        stream->stride = page - stream->last;
        stream->last = page;
        if (stream->stride != 0 && stream->repeats >= repeats_needed(streams->prefetcher, stream))
            begin(streams, stream);
    }
    stream->write = write || stream->rewritten;
    stream->used_at = streams->faults;
    stream->below = stream->above = 0;
    if (stream->window > 0) {
        stream->turn = streams->turns++;
        read_ahead(streams, stream);
    }
    streams->prefetcher->stray_faults =
        stream->window > 0 ? 0 : streams->prefetcher->stray_faults + 1;
    if (streams->prefetcher->stray_faults % RECOUNT_PERIOD == 0)
        count_streams(streams->prefetcher);
    weigh(streams->prefetcher, stream->window > 0 ? 0 : -STRAY_FAULT_PAGES);
    return stream->window > 0;
}

void streams_widen(struct streams *streams, uint64_t address, struct range span)
{
    for (struct stream *stream = streams->all; stream < streams->all + STREAMS; stream++) {
        if (stream->window == 0 && address_of(stream->last) == address) {
            stream->below = (uint8_t)pages_in((struct range){span.start, address});
            stream->above = (uint8_t)(pages_in((struct range){address, span.end}) - 1);
        }
    }
}

void streams_forget(struct streams *streams, struct range range)
{
    for (struct stream *stream = streams->all; stream < streams->all + STREAMS; stream++)
        if (range_holds(range, address_of(stream->last)))
            *stream = (struct stream){0};
}

// How many of the next pages can be mapped together now.
static int64_t count_mappable(struct streams *streams, struct stream *stream)
{
    const struct range adopted =
        ranges_around(layout_adopted(streams->layout), address_of(stream->next));
    const bool before_trigger = steps(stream, stream->next, stream->trigger) > 0;
    int64_t most = steps(stream, stream->next, before_trigger ? stream->trigger : stream->goal);
    most = MIN(most, llabs(stream->stride) == 1 ? FILL_PAGES : 1);
    if (range_is_empty(adopted))
        stream->trigger = stream->goal = stream->next;
    int64_t count = 0;
    for (bool ready; count < most; count++) {
        const uint64_t address = address_of(stream->next + count * stream->stride);
        if (!range_holds(adopted, address))
            break;
        fill_prepare(streams->ledger, page_at(address), true, &ready);
        if (!ready)
            break;
    }
    return count;
}

// A program that outruns its stream is waiting, so the porter can have its processor.
static int map_ahead(const struct streams *streams, const struct stream *stream, struct range range)
{
    const struct prefetcher *const prefetcher = streams->prefetcher;
    const struct filling filling = {.write = stream->write, .guessed = true};
    if (stream->outrun)
        range.start = deliveries_send(prefetcher->deliveries, streams->layout, range, filling);
    int result;
    fill_range(prefetcher->filler, streams->layout, range, filling, &result);
    return result;
}

static bool advance(struct streams *streams, struct stream *stream)
{
    for (; steps(stream, stream->next, stream->goal) > 0; stream->next += stream->stride) {
        const bool mapped = is_mapped(streams, stream->next);
        if (stream->next == stream->trigger && mapped)
            stream->trigger += stream->stride;
        else if (stream->next != stream->trigger && !mapped)
            break;
    }
    if (steps(stream, stream->next, stream->goal) <= 0)
        return false;
    int64_t count = count_mappable(streams, stream);
    count = MIN(count, room_left(streams) - 1); // A fault may need the last frame.
    if (count <= 0)
        return false;

    const int64_t far = stream->next + (count - 1) * stream->stride;
    struct range range = {address_of(MIN(stream->next, far)),
                          address_of(MAX(stream->next, far) + 1)};
    int result = layout_clip(streams->layout, address_of(stream->last), &range);
    if (result == 0)
        result = map_ahead(streams, stream, range);
    if (result == -EAGAIN || result == -EBUSY)
        return false;
    const int64_t passed =
        range_is_empty(range) ? 0 : (int64_t)((range.end - range.start) / PAGE_BYTES);
    stream->next += passed * stream->stride;
    weigh(streams->prefetcher, passed);
    if (result < 0 || passed < count)
        stream->trigger = stream->goal = stream->next;
    return true;
}

void streams_catch_up(struct streams *streams, uint64_t address)
{
    const int64_t page = (int64_t)(address >> PAGE_SHIFT);
    for (struct stream *stream = streams->all; stream < streams->all + STREAMS; stream++)
        if (stream->window > 0 && stream->next == page + stream->stride)
            advance(streams, stream);
}

bool streams_advance(struct streams *streams)
{
    const struct budget *const budget = streams->prefetcher->budget;
    bool progress = false;
    if (streams->prefetcher->stream_count == 0 || ledger_is_provisional(streams->ledger) ||
        budget_levels(budget)->wanted > 0)
        return false;
    for (struct stream *stream = streams->all; stream < streams->all + STREAMS; stream++) {
        if (!is_live(streams, stream))
            continue;
        progress |= advance(streams, stream);
        if (room_left(streams) > budget_levels(budget)->batch) // Less would make small requests.
            read_ahead(streams, stream);
    }
    return progress;
}

struct range streams_write_window(struct streams *streams, uint64_t address)
{
    const struct range adopted = ranges_around(layout_adopted(streams->layout), address);
    if (!streams->prefetcher->enabled || range_is_empty(adopted))
        return layout_unit(streams->layout, address);
    const uint32_t window = write_runs_follow(&streams->write_runs, address, streams->faults);
    for (struct stream *stream = streams->all; stream < streams->all + STREAMS; stream++)
        if (window >= REWRITING_WINDOW && is_live(streams, stream) &&
            llabs((int64_t)(address >> PAGE_SHIFT) - stream->last) <= stream->window)
            stream->write = stream->rewritten = true;
    return range_overlap((struct range){address, address + (uint64_t)window * PAGE_BYTES}, adopted);
}

void streams_tick(struct streams *streams)
{
    streams->faults++;
}

struct streams *streams_create(struct prefetcher *prefetcher, struct layout *layout)
{
    struct streams *const streams = memory_allocate(sizeof *streams);
    if (!streams)
        return NULL;
    streams->prefetcher = prefetcher;
    streams->layout = layout;
    streams->ledger = layout_ledger(layout);
    LIST_INSERT_HEAD(&prefetcher->spaces, streams, peers);
    return streams;
}

void streams_destroy(struct streams *streams)
{
    if (!streams)
        return;
    LIST_REMOVE(streams, peers);
    count_streams(streams->prefetcher);
    free(streams);
}

struct prefetcher *prefetcher_create(const struct context *context, const struct budget *budget,
                                     struct filler *filler, struct deliveries *deliveries)
{
    struct prefetcher *const prefetcher = memory_allocate(sizeof *prefetcher);
    if (prefetcher)
        *prefetcher =
            (struct prefetcher){budget, filler, deliveries,
                                .enabled = context->settings.prefetch && context->unit_pages == 1};
    return prefetcher;
}

void prefetcher_describe(const struct prefetcher *prefetcher, struct demand *demand)
{
    demand->stray_faults = prefetcher->stray_faults;
    // Room that is kept free for a stream causes stray faults, so it is kept only while they are
    // few.
    demand->stream_window = prefetcher->streaming >= 0 ? prefetcher->stream_window : 0;
    demand->stream_pages = prefetcher->stream_pages;
}
