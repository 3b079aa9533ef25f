// Follows streams of faults, and keeps reading and mapping ahead of them.
//
//     ... last ... marker ... next ... goal ... read_next
//         used | mapped ahead | to map | being read
//
// A mapped page gives no sign of being used, so one page of each window, the marker, is left out.
// Its fault opens the next window, twice as large, while the program still has this one to work on.
// A stream that the program leaves thus wastes at most about as much as it has saved.
#include <errno.h>
#include <stdlib.h>

#include "pager/engine/internal.h"

enum {
    FIRST_WINDOW = 4,
    MOST_WINDOW = ORDER_PAGES,
    MOST_STRIDE = 1024,
    WINDOWS_IN_MEMORY = 12, // Streams hold three windows each, and get a quarter of memory.
    STALE_FAULTS = 256,     // A stream that has had none of this many faults is over.
    RECOUNT_PERIOD = 32,
    TRUST_HISTORY = 64,
    REWRITING_WINDOW = 4, // Three write faults in a row.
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

static bool is_live(const struct space *space, const struct stream *stream)
{
    return stream->window > 0 && space->fault_total < stream->used_at + STALE_FAULTS;
}

static bool is_enabled(const struct engine *engine)
{
    return engine->settings.prefetch && unit_pages(engine) == 1;
}

static uint32_t most_window(const struct engine *engine)
{
    const int64_t share =
        engine->budget.capacity / WINDOWS_IN_MEMORY / MAX(engine->stream_count, 1);
    return (uint32_t)MIN(share, MOST_WINDOW);
}

void prefetch_count_streams(struct engine *engine)
{
    engine->stream_count = engine->stream_pages = engine->stream_window = 0;
    for_each_space(space, engine) {
        for (const struct stream *stream = space->streams; stream < space->streams + STREAMS;
             stream++) {
            if (!is_live(space, stream))
                continue;
            engine->stream_count++;
            engine->stream_pages += stream->window;
            engine->stream_window = MAX(engine->stream_window, stream->window);
        }
    }
}

static void read_ahead(struct space *space, struct stream *stream)
{
    const int64_t horizon = stream->goal + stream->window * stream->stride;
    if (steps(stream, stream->read_next, stream->next) > 0)
        stream->read_next = stream->next;
    for (bool ready; steps(stream, stream->read_next, horizon) > 0;
         stream->read_next += stream->stride)
        fill_prepare(space, page_at(address_of(stream->read_next)), true, &ready);
}

static void begin(struct space *space, struct stream *stream)
{
    struct engine *const engine = space->engine;
    stream->window = MIN(FIRST_WINDOW, most_window(engine));
    stream->next = stream->read_next = stream->last + stream->stride;
    stream->marker = stream->next + stream->window / 2 * stream->stride;
    stream->goal = stream->next + stream->window * stream->stride;
    if (++engine->streams_begun == TRUST_HISTORY) {
        engine->streams_begun /= 2;
        engine->streams_confirmed /= 2;
    }
}

static void extend(struct space *space, struct stream *stream, int64_t page)
{
    struct engine *const engine = space->engine;
    // Behind the front, only the marker should be missing. If another is, the rest may be gone too.
    const bool behind = steps(stream, stream->next, page) < 0;
    if (behind && page != stream->marker)
        stream->read_next = page;
    if (!behind || page != stream->marker)
        stream->next = page + stream->stride;
    if (steps(stream, stream->marker, page) < 0)
        return;
    engine->streams_confirmed += !stream->confirmed;
    stream->confirmed = true;
    stream->window = MAX(MIN(2 * stream->window, most_window(engine)), 1);
    stream->marker = steps(stream, stream->goal, stream->next) > 0 ? stream->next : stream->goal;
    stream->goal = stream->marker + stream->window * stream->stride;
}

static struct stream *stream_through(struct space *space, int64_t page)
{
    for (struct stream *stream = space->streams; stream < space->streams + STREAMS; stream++)
        if (stream->window > 0 && (page - stream->last) % stream->stride == 0 &&
            steps(stream, stream->last, page) >= 0 &&
            steps(stream, stream->goal, page) < stream->window)
            return stream;
    return NULL;
}

// The guess that `page` bears out or lies nearest to, or else a new one in the stalest place.
static struct stream *guess_for(struct space *space, int64_t page)
{
    struct stream *nearest = NULL;
    struct stream *stalest = space->streams;
    for (struct stream *stream = space->streams; stream < space->streams + STREAMS; stream++) {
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

static uint32_t repeats_needed(const struct engine *engine, const struct stream *stream)
{
    const bool trusted = 2 * engine->streams_confirmed + TRUST_HISTORY / 8 >= engine->streams_begun;
    return (llabs(stream->stride) == 1 ? 1U : 2U) + !trusted;
}

void prefetch_follow(struct space *space, const struct fault *fault)
{
    if (!is_enabled(space->engine))
        return;
    const int64_t page = (int64_t)(fault->address >> PAGE_SHIFT);
    struct stream *stream = stream_through(space, page);
    if (stream) {
        stream->last = page;
        extend(space, stream, page);
    } else {
        stream = guess_for(space, page);
        stream->repeats = page - stream->last == stream->stride ? stream->repeats + 1 : 1;
        stream->stride = page - stream->last;
        stream->last = page;
        if (stream->stride != 0 && stream->repeats >= repeats_needed(space->engine, stream))
            begin(space, stream);
    }
    stream->write = fault->write || stream->rewritten;
    stream->used_at = space->fault_total;
    if (stream->window > 0)
        read_ahead(space, stream);
    space->engine->stray_faults = stream->window > 0 ? 0 : space->engine->stray_faults + 1;
    if (space->engine->stray_faults % RECOUNT_PERIOD == 0)
        prefetch_count_streams(space->engine);
}

static bool is_mapped(const struct space *space, int64_t page)
{
    return frame_is_mapped(frame_at(space, address_of(page)));
}

// How many of the next pages can be mapped together now.
static int64_t count_mappable(struct space *space, struct stream *stream)
{
    const struct range adopted = ranges_around(&space->adopted, address_of(stream->next));
    const bool before_marker = steps(stream, stream->next, stream->marker) > 0;
    int64_t most = steps(stream, stream->next, before_marker ? stream->marker : stream->goal);
    most = MIN(most, llabs(stream->stride) == 1 ? FILL_PAGES : 1);
    if (range_is_empty(adopted))
        stream->goal = stream->next;
    int64_t count = 0;
    for (bool ready; count < most; count++) {
        const uint64_t address = address_of(stream->next + count * stream->stride);
        if (!range_holds(adopted, address))
            break;
        fill_prepare(space, page_at(address), true, &ready);
        if (!ready)
            break;
    }
    return count;
}

static bool advance(struct space *space, struct stream *stream, int64_t spare_room)
{
    struct budget *const budget = &space->engine->budget;
    for (; steps(stream, stream->next, stream->goal) > 0; stream->next += stream->stride) {
        const bool mapped = is_mapped(space, stream->next);
        if (stream->next == stream->marker && mapped)
            stream->marker += stream->stride;
        else if (stream->next != stream->marker && !mapped)
            break;
    }
    if (steps(stream, stream->next, stream->goal) <= 0)
        return false;
    int64_t count = count_mappable(space, stream);
    count = MIN(count, budget->room - spare_room);
    if (count <= 0)
        return false;

    const int64_t far = stream->next + (count - 1) * stream->stride;
    const struct range range = {address_of(MIN(stream->next, far)),
                                address_of(MAX(stream->next, far) + 1)};
    int result;
    fill_range(space, range, (struct filling){stream->write, true}, &result);
    if (result == -EAGAIN)
        return false;
    stream->next = far + stream->stride;
    if (result < 0)
        stream->goal = stream->next;
    return true;
}

void prefetch_catch_up(struct space *space, uint64_t address)
{
    const int64_t page = (int64_t)(address >> PAGE_SHIFT);
    for (struct stream *stream = space->streams; stream < space->streams + STREAMS; stream++)
        if (stream->window > 0 && stream->next == page + stream->stride)
            advance(space, stream, 1);
}

bool prefetch_advance(struct space *space)
{
    bool progress = false;
    if (space->engine->stream_count == 0 || space->engine->budget.wanted > 0)
        return false;
    for (struct stream *stream = space->streams; stream < space->streams + STREAMS; stream++)
        if (is_live(space, stream))
            progress |= advance(space, stream, 1);
    return progress;
}

struct range prefetch_write_window(struct space *space, uint64_t address)
{
    const struct range adopted = ranges_around(&space->adopted, address);
    if (!is_enabled(space->engine) || range_is_empty(adopted))
        return space_unit(space, address);
    struct write_run *run = space->write_runs;
    while (run < space->write_runs + WRITE_RUNS && run->next != address)
        run++;
    if (run == space->write_runs + WRITE_RUNS) {
        run = &space->write_runs[space->fault_total % WRITE_RUNS];
        run->window = 0;
    }
    run->window = CLAMP(2 * run->window, 1, FILL_PAGES);
    for (struct stream *stream = space->streams; stream < space->streams + STREAMS; stream++)
        if (run->window >= REWRITING_WINDOW && is_live(space, stream) &&
            llabs((int64_t)(address >> PAGE_SHIFT) - stream->last) <= stream->window)
            stream->write = stream->rewritten = true;
    run->next = address + (uint64_t)run->window * PAGE_BYTES;
    return range_overlap((struct range){address, run->next}, adopted);
}
