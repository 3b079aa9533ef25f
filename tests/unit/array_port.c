// The three tables of the array port.
#include "tests/unit/array_port.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "demos/scramble.h"
#include "pager/os/memory.h"
#include "tests/unit/unit.h"

#define OWNER(pointer, member) \
    ((struct array_process *)((const char *)(pointer)-offsetof(struct array_process, member)))

// NOLINTBEGIN(bugprone-macro-parentheses): `cell` is a declarator.
#define for_each_cell(cell, process, within)                                   \
    for (struct cell *cell = &(process)->cells[array_cell_of((within).start)]; \
         cell < &(process)->cells[array_cell_of((within).end)]; cell++)
// NOLINTEND(bugprone-macro-parentheses)

enum { LOAD_PROTECTS = 1, LOAD_SPARES_MARKERS = 2 };

const struct port_traits claiming_traits = {.unmaps_are_claims = true,
                                            .events_overtake = true,
                                            .protects_present = true,
                                            .writes_wait = true,
                                            .needs_unsharing = true,
                                            .can_drop = true};
const struct port_traits factual_traits = {.writes_wait = true, .copies_out = true};

size_t array_cell_of(uint64_t address)
{
    return MIN(EXCESS(address, ARRAY_BASE) / PAGE_BYTES, CELLS);
}

// An odd number gives a page that compresses well, and an even one a page that does not.
void array_write_bytes(uint64_t value, uint8_t *bytes)
{
    uint64_t words[PAGE_BYTES / sizeof(uint64_t)];
    for (size_t i = 0; i < LENGTH_OF(words); i++)
        words[i] = i == 0 || value % 2 || value == 0 ? value : scramble(value << 10 | i);
    memcpy(bytes, words, PAGE_BYTES);
}

static uint64_t read_bytes(const uint8_t *bytes)
{
    uint64_t value;
    uint8_t whole[PAGE_BYTES];
    memcpy(&value, bytes, sizeof value);
    array_write_bytes(value, whole);
    REQUIRE(memcmp(whole, bytes, PAGE_BYTES) == 0, "a page was filled with a mixture");
    return value;
}

void array_tell(struct array_process *process, struct news news)
{
    REQUIRE(process->news_count < MOST_QUEUED_NEWS, "the news is not being read");
    process->news[process->news_count++] = news;
}

bool array_has_event(const struct array_process *process)
{
    for (size_t i = 0; i < process->news_count; i++)
        if (process->news[i].kind != NEWS_FAULT)
            return true;
    return false;
}

size_t array_count_present(const struct array_process *process)
{
    size_t count = 0;
    for (size_t i = 0; i < CELLS; i++)
        count += process->cells[i].present;
    return count;
}

// The port

static int open_port(struct port *port, int epoll_fd)
{
    (void)port;
    (void)epoll_fd;
    return 0;
}

static void destroy(struct port *port)
{
    REQUIRE(OWNER(port, port)->loads == 0, "a port was destroyed before its load came back");
    OWNER(port, port)->destroyed = true;
}

static int attach(struct port *port, pid_t pid, const struct wire_attachment *attachment)
{
    port->view->pid = pid;
    port->link->connected = true;
    port->link->block = (struct range){attachment->block, attachment->block + AGENT_BLOCK_BYTES};
    return 0;
}

static bool has_news(struct port *port)
{
    return OWNER(port, port)->news_count > 0;
}

// As with the kernel, faults come first, whatever their true order.
static int read_news(struct port *port, struct news *items, size_t most)
{
    struct array_process *const process = OWNER(port, port);
    REQUIRE(process->order_state != ORDER_POSTED && process->order_state != ORDER_DONE,
            "news was read across an order");
    REQUIRE(process->order_state != ORDER_RUNNING || port->link->interrupted,
            "news was read while pages were being moved");
    const bool only_faults = port->link->interrupted && !port->traits.unmaps_are_claims;
    REQUIRE(!port->traits.unmaps_are_claims || process->notices[NOTICE_UNSETTLED],
            "news was read without warning the hooks");
    size_t count = 0;
    for (int faults = 1; faults >= only_faults; faults--) {
        size_t left = 0;
        for (size_t i = 0; i < process->news_count; i++) {
            if ((process->news[i].kind == NEWS_FAULT) == faults && count < most)
                items[count++] = process->news[i];
            else
                process->news[left++] = process->news[i];
        }
        process->news_count = left;
    }
    return (int)count;
}

static int check(struct port *port)
{
    const struct array_process *const process = OWNER(port, port);
    if (process->exited)
        return -ESRCH;
    return process->lingering || array_has_event(process) ? -EAGAIN : 0;
}

static int probe(struct port *port, struct range range)
{
    struct array_process *const process = OWNER(port, port);
    process->probes++;
    if (check(port) < 0)
        return check(port);
    if (range.start < ARRAY_BASE || range.end > array_address(CELLS))
        return -ENOENT;
    for_each_cell(cell, process, range)
        if (!cell->adopted ||
            (cell->starts_mapping && cell != &process->cells[array_cell_of(range.start)]))
            return -ENOENT;
    return 0;
}

// Like the kernel's, it does not wait for events.
static int adopt(struct port *port, struct range range)
{
    struct array_process *const process = OWNER(port, port);
    for_each_cell(cell, process, range)
        cell->adopted = cell->mapped;
    for (size_t i = 1; i < CELLS; i++)
        process->cells[i].starts_mapping |=
            process->cells[i].adopted != process->cells[i - 1].adopted;
    return 0;
}

static void wake(struct port *port, struct range range)
{
    for (size_t i = array_cell_of(range.start); i < array_cell_of(range.end); i++)
        OWNER(port, port)->waiting[i] = false;
}

static int carry(const struct load *load)
{
    struct array_process *const process = OWNER(load->owner, port);
    struct port *const port = &process->port;
    int done = probe(port, load->range);
    if (done < 0)
        return done;
    REQUIRE(!context_failed(port->context), "a page was filled after the job had failed");
    REQUIRE(port->traits.unmaps_are_claims || !port->link->connected ||
                range_is_empty(ranges_first_outside(&process->published, load->range)),
            "a page was filled before it was published");
    for_each_cell(cell, process, load->range) {
        if (cell->present || (cell->marked && (load->mode & LOAD_SPARES_MARKERS)))
            return done > 0 ? done : cell->present ? -EEXIST : -ENXIO;
        cell->value = load->bytes ? read_bytes(load->bytes + (size_t)done * PAGE_BYTES) : 0;
        REQUIRE(!cell->marked, "a guard marker was overwritten");
        REQUIRE(cell->value == cell->expected, "a page was filled with the wrong bytes");
        cell->present = true;
        cell->shared = false;
        cell->write_protected = load->mode & LOAD_PROTECTS;
        process->waiting[cell - process->cells] = false;
        done++;
    }
    return done;
}

// Where changes wait for a load, one that has been made already refuses it.
static int dispatch(struct port *port, const struct fill *fill, struct load *load)
{
    if (!port->traits.events_overtake && check(port) < 0)
        return check(port);
    *load = (struct load){.carry = carry,
                          .mode = (fill->write_protect ? LOAD_PROTECTS : 0U) |
                                  (fill->markers != MARKERS_NONE ? LOAD_SPARES_MARKERS : 0U),
                          .bytes = fill->bytes,
                          .range = range_of_fill(fill, fill->pages)};
    OWNER(port, port)->loads++;
    OWNER(port, port)->latest_load = load->range;
    return 0;
}

static int receive(struct port *port, const struct fill *fill, int result)
{
    struct array_process *const process = OWNER(port, port);
    REQUIRE(process->loads-- > 0, "a load was received twice");
    process->delivered_pages += fill->by_porter ? (uint32_t)MAX(result, 0) : 0;
    return result;
}

static int protect(struct port *port, struct range range, bool on)
{
    REQUIRE(!on || port->traits.protects_present, "this port cannot protect a present page");
    REQUIRE(on || !port_is_expecting(port, range),
            "pages were unprotected before they were booked");
    int result = check(port) < 0 ? check(port) : -ENOENT;
    if (result != -ENOENT)
        return result;
    for_each_cell(cell, OWNER(port, port), range) {
        if (cell->mapped && !cell->adopted)
            return -ENOENT;
        result = cell->mapped ? 0 : result;
        cell->write_protected = on && cell->present;
    }
    if (!on && result == 0)
        wake(port, range);
    return result;
}

static int introduce(struct port *port)
{
    OWNER(port, port)->introduced |= check(port) == 0;
    return check(port);
}

static int list_inherited(struct port *port, struct inheritance *inheritance)
{
    const struct array_process *const process = OWNER(port, port);
    for (size_t i = 0; i < CELLS; i++) {
        if (process->cells[i].adopted)
            ranges_include(&inheritance->present, array_range(i, 1));
        if (process->cells[i].adopted && process->cells[i].wiped_on_fork)
            ranges_include(&inheritance->wiped, array_range(i, 1));
    }
    return check(port);
}

#define COMMON_FUNCTIONS                                                                     \
    .open = open_port, .destroy = destroy, .attach = attach, .has_news = has_news,           \
    .read = read_news, .check = check, .probe = probe, .adopt = adopt, .dispatch = dispatch, \
    .receive = receive, .protect = protect, .wake = wake, .list_inherited = list_inherited

static const struct port_type claiming_type = {COMMON_FUNCTIONS, .introduce = introduce};
static const struct port_type factual_type = {COMMON_FUNCTIONS};

// The link

static void advance(struct link *link, enum order_state from, enum order_state to)
{
    REQUIRE(OWNER(link, link)->order_state == from, "an order skipped a state");
    OWNER(link, link)->order_state = to;
}

static void post(struct link *link, const struct batch *batch)
{
    advance(link, ORDER_IDLE, ORDER_POSTED);
    OWNER(link, link)->batch = *batch;
    OWNER(link, link)->orders++;
    OWNER(link, link)->pages_done = 0;
    OWNER(link, link)->floor_closed = false;
}

static enum pause pause_order(struct link *link)
{
    if (OWNER(link, link)->order_state != ORDER_POSTED)
        return OWNER(link, link)->order_state == ORDER_DROPPING ? PAUSE_NEEDLESS : PAUSE_REFUSED;
    advance(link, ORDER_POSTED, ORDER_HELD);
    return PAUSE_GRANTED;
}

static void resume(struct link *link)
{
    advance(link, ORDER_HELD, ORDER_POSTED);
}

static bool interrupt(struct link *link)
{
    return link->interrupted = OWNER(link, link)->order_state == ORDER_RUNNING;
}

static void end_interruption(struct link *link, bool go_on)
{
    link->interrupted = false;
    OWNER(link, link)->floor_closed |= !go_on;
}

static void withdraw(struct link *link)
{
    advance(link, ORDER_HELD, ORDER_IDLE);
}

static void conclude(struct link *link)
{
    advance(link, ORDER_DONE, ORDER_IDLE);
}

static void trim(struct link *link, uint32_t kept_pages)
{
    REQUIRE(OWNER(link, link)->order_state == ORDER_IDLE, "an order's buffer was trimmed");
    OWNER(link, link)->trimmed_to = kept_pages;
}

static void ignore(struct link *link)
{
    (void)link;
}

static bool is_done(const struct link *link)
{
    return OWNER(link, link)->order_state == ORDER_DONE;
}

static enum outcome outcome(const struct link *link, uint32_t page)
{
    return OWNER(link, link)->outcomes[page];
}

static const uint8_t *bytes_of(const struct link *link, uint32_t page)
{
    return OWNER(link, link)->transfer[page];
}

static void notify(struct link *link, enum notice notice, bool on)
{
    OWNER(link, link)->notices[notice] = on;
}

static void publish(struct link *link, const struct range_set *ranges)
{
    ranges_copy(&OWNER(link, link)->published, ranges);
}

static void answer(struct link *link, const struct answer *reply)
{
    OWNER(link, link)->answered = true;
    OWNER(link, link)->answer = reply->value;
}

static void set_awake(struct link *link, bool awake)
{
    (void)link;
    (void)awake;
}

static bool take_knock(struct link *link)
{
    return OWNER(link, link)->knocking;
}

static void disconnect(struct link *link)
{
    link->connected = false;
}

static const struct link_type array_link_type = {
    .post = post,
    .pause = pause_order,
    .resume = resume,
    .interrupt = interrupt,
    .end_interruption = end_interruption,
    .withdraw = withdraw,
    .cut_short = ignore,
    .is_done = is_done,
    .outcome = outcome,
    .bytes = bytes_of,
    .conclude = conclude,
    .trim = trim,
    .notify = notify,
    .publish = publish,
    .answer = answer,
    .dismiss = ignore,
    .set_awake = set_awake,
    .take_knock = take_knock,
    .disconnect = disconnect,
};

// The view

static int condition(struct view *view, struct condition *found)
{
    *found = (struct condition){0};
    return view->pid == 0 || OWNER(view, view)->exited ? -ESRCH : 0;
}

static int mappings(struct view *view, const struct range_set *known, mapping_visitor *visit,
                    void *context)
{
    (void)known;
    const struct cell *const cells = OWNER(view, view)->cells;
    visit(context, &(struct mapping){.range = page_at(PAGE_BYTES), .from_file = true});
    int count = 1;
    for (size_t first = 0, past = 1; first < CELLS; first = past++) {
        if (!cells[first].mapped)
            continue;
        while (past < CELLS && cells[past].mapped && !cells[past].starts_mapping)
            past++;
        count++;
        visit(context,
              &(struct mapping){.range = array_range(first, past - first),
                                .protection = PROT_READ | (cells[first].read_only ? 0 : PROT_WRITE),
                                .anonymous = true});
    }
    return count;
}

static int present(struct view *view, struct range range, run_visitor *visit, void *context)
{
    for (size_t i = array_cell_of(range.start); i < array_cell_of(range.end); i++)
        if (OWNER(view, view)->cells[i].present && !visit(context, array_range(i, 1)))
            return -ECANCELED;
    return 0;
}

static int threads(struct view *view, thread_visitor *visit, void *context)
{
    (void)view;
    visit(context, 0, true);
    return 0;
}

static bool read_page(struct view *view, uint64_t address, uint8_t bytes[PAGE_BYTES])
{
    const struct cell *const cell = &OWNER(view, view)->cells[array_cell_of(address)];
    array_write_bytes(cell->value, bytes);
    return view->pid != 0 && cell->present;
}

static const struct view_type array_view_type = {
    .condition = condition,
    .mappings = mappings,
    .present = present,
    .threads = threads,
    .read = read_page,
};

struct array_process *array_create(struct port_traits traits, pid_t pid)
{
    struct array_process *const process = calloc(1, sizeof *process);
    REQUIRE(process != NULL, "out of memory");
    process->pid = pid;
    process->link = (struct link){&array_link_type, .most_ranges = CELLS};
    process->view.type = &array_view_type;
    process->port = (struct port){.type = traits.unmaps_are_claims ? &claiming_type : &factual_type,
                                  .link = &process->link,
                                  .view = &process->view,
                                  .traits = traits,
                                  .cookie = (uint64_t)pid,
                                  .anchor = ARRAY_BASE / 2};
    return process;
}

void array_free(struct array_process *process)
{
    ranges_destroy(&process->published);
    free(process);
}
