// Reads a process's mappings, adopts the new ones, and books the pages that are in them.
#include "pager/engine/mappings/survey.h"

#include <errno.h>
#include <sys/mman.h>

enum {
    MOST_GUARD_BYTES = 64 << 10,
    LEAST_BSS_BYTES = 256 << 10,
    // How far glibc's thread control block reaches around the head of the robust list, and how
    // near the top of a thread's stack that lies.
    CONTROL_BLOCK_BELOW = 1024,
    CONTROL_BLOCK_ABOVE = 2048,
    STACK_TOP_BYTES = 16 << 10,
};

// One survey under way.
struct findings {
    struct surveyor *surveyor;
    struct layout *layout;
    struct ledger *ledger;
    struct port *port;
    struct mapping previous;
    struct range_set found;
    struct range_set guarded; // Those that start just above a guard page, as stacks do.
    struct fifo newcomers;  // The start and the end of each part of a mapping that is not adopted.
    struct range piecemeal; // What adopt_mapping is working on.
    bool complete;
};

static struct findings begin(struct surveyor *surveyor)
{
    struct layout *const layout = surveyor->lineage->layout;
    struct ledger *const ledger = layout_ledger(layout);
    return (struct findings){surveyor, layout, ledger, ledger_port(ledger), .complete = true};
}

static bool is_guard(const struct mapping *mapping)
{
    return mapping->protection == PROT_NONE &&
           mapping->range.end - mapping->range.start <= MOST_GUARD_BYTES;
}

static void note_mapping(void *context, const struct mapping *mapping)
{
    struct findings *const findings = context;
    const struct mapping previous = findings->previous;
    const struct range range = mapping->range;
    const bool adjoins = previous.range.end == range.start;
    findings->previous = *mapping;
    if (!mapping->anonymous || range.end > TABLE_END)
        return;
    // A tracker that uses protections must not open those that the program set unseen, nor close a
    // library's own state, which goes to system calls from where no hook can see.
    const bool small_bss = adjoins && previous.from_file && (previous.protection & PROT_WRITE) &&
                           range.end - range.start < LEAST_BSS_BYTES;
    if (findings->port->context->tracker->protections &&
        (small_bss || !(mapping->protection & PROT_WRITE)))
        return;
    findings->complete &= ranges_include(&findings->found, range);
    ranges_for_each_outside(part, layout_adopted(findings->layout), range)
        findings->complete &= fifo_push(&findings->newcomers, part.start) &&
                              fifo_push(&findings->newcomers, part.end);
    if (adjoins && is_guard(&previous))
        findings->complete &= ranges_include(&findings->guarded, range);
}

// An exiting thread's last writes, to its control block, do not wait for a missing page.
static void spare_thread(void *context, uint64_t head, bool is_first)
{
    struct findings *const findings = context;
    if (!ranges_hold(&findings->found, head) || ranges_hold(layout_adopted(findings->layout), head))
        return;
    const struct range stack = ranges_around(&findings->guarded, head);
    const struct range block =
        range_of_pages(head - CONTROL_BLOCK_BELOW, CONTROL_BLOCK_BELOW + CONTROL_BLOCK_ABOVE);
    // The first thread's control block is not on its stack, and may adjoin any mapping.
    if (!is_first && !range_is_empty(stack) && stack.end - head < STACK_TOP_BYTES)
        findings->complete &= ranges_exclude(&findings->found, stack);
    else
        findings->complete &= ledger_set_kept(findings->ledger, block, true);
}

// A page that is present wins over whatever the books say of it.
static void book_present(const struct findings *findings, struct range pages)
{
    const struct policy_load load = {.write = true, .refault_distance = POLICY_NEVER};
    // The survey may stop halfway, and such a port's agent acts only on what has been published.
    if (!findings->port->traits.unmaps_are_claims)
        layout_set_adopted(findings->layout, pages, true);
    for (uint64_t address = pages.start; address < pages.end; address += PAGE_BYTES)
        if (!frame_at(findings->ledger, address) && layout_may_book(findings->layout, address) &&
            page_admit(findings->ledger, address, &load))
            budget_note_outside(findings->surveyor->budget, -1);
}

// Adopting skips a hole, and the program may have mapped it since. A page that is taken out of a
// mapping which is not adopted would come back as zeros. Returns false if any had to be left out.
static bool book_adopted(void *context, struct range pages)
{
    const struct findings *const findings = context;
    bool all = true;
    for (uint64_t most = pages_in(pages); !range_is_empty(pages);) {
        const struct range piece = {pages.start, MIN(pages.start + most * PAGE_BYTES, pages.end)};
        const int result = port_probe(findings->port, piece);
        if (result == -ENOENT && pages_in(piece) > 1) {
            most = pages_in(piece) / 2;
            continue;
        }
        if (result == 0)
            book_present(findings, piece);
        else if (result != -ENOENT)
            return false;
        all &= result == 0;
        pages.start = piece.end;
        most = MIN(2 * most, pages_in(pages));
    }
    return all;
}

// Books a range that the port has just adopted.
static bool take_stock(struct findings *findings, struct range range)
{
    struct view *const view = findings->port->view;
    if (view->type->present(view, range, book_adopted, findings) < 0 ||
        !layout_is_quiet(findings->layout))
        return false;
    layout_set_adopted(findings->layout, range, true);
    return !context_failed(findings->port->context);
}

// The program may be mapping something new over pages that are on the books. Were that adopted, its
// unmap would look like that of a call which failed. So this adopts only the gaps between the
// mappings that have such pages, which are adopted already.
static int adopt_gaps(const struct findings *findings, struct range range)
{
    struct port *const port = findings->port;
    while (!range_is_empty(range)) {
        const uint64_t page = ledger_next(findings->ledger, range);
        int result = page < range.end ? port_probe(port, page_at(page)) : 0;
        if (result == -ENOENT && layout_is_quiet(findings->layout)) {
            page_forget(findings->ledger, page);
            continue;
        }
        if (result == 0 && page > range.start)
            result = port->type->adopt(port, (struct range){range.start, page});
        if (result < 0 || page == range.end)
            return result;
        const int64_t following = port_count_in_mapping(
            port, page, 1, pages_in((struct range){page + PAGE_BYTES, range.end}));
        if (following < 0)
            return (int)following;
        range.start = page + (uint64_t)(following + 1) * PAGE_BYTES;
    }
    return 0;
}

static void adopt_mapping(void *context, const struct mapping *mapping)
{
    struct findings *const findings = context;
    const struct range part = range_overlap(findings->piecemeal, mapping->range);
    if (!range_is_empty(part) && adopt_gaps(findings, part) == 0)
        findings->complete &= take_stock(findings, part);
}

static bool adopt(struct findings *findings, struct range range)
{
    // What was read may be out of date by now, so a refusal is no failure.
    const int result = adopt_gaps(findings, range);
    if (result != -EBUSY && result != -EINVAL)
        return result == 0 && take_stock(findings, range);
    // The program serves part of it with a userfaultfd of its own, or part is MAP_DROPPABLE.
    struct view *const view = findings->port->view;
    findings->piecemeal = range;
    return view->type->mappings(view, NULL, adopt_mapping, findings) > 0 && findings->complete;
}

// A mapping that went while it was being adopted must not stay on the books, or the next one at its
// address would never be adopted. The probe also gives each piece of a mapping its neighbour's
// anon_vma, without which the pieces could not join up again.
static bool confirm_newcomers(struct findings *findings)
{
    bool all = true;
    while (findings->newcomers.count > 0 && findings->port->traits.unmaps_are_claims) {
        struct range newcomer;
        newcomer.start = fifo_pop(&findings->newcomers);
        newcomer.end = fifo_pop(&findings->newcomers);
        ranges_for_each_inside(part, layout_adopted(findings->layout), newcomer) {
            if (port_probe(findings->port, part) == 0)
                continue;
            all = false;
            layout_set_adopted(findings->layout, part, false);
        }
    }
    return all;
}

static bool has_news(const struct findings *findings)
{
    const struct range_set *const adopted = layout_adopted(findings->layout);
    for (size_t i = 0; i < findings->found.count; i++)
        if (!range_is_empty(ranges_first_outside(adopted, findings->found.ranges[i])))
            return true;
    return false;
}

static bool adopt_found(struct findings *findings, bool thorough)
{
    struct view *const view = findings->port->view;
    if (!thorough && !has_news(findings))
        return true;
    if (view->type->threads(view, spare_thread, findings) < 0 || !findings->complete ||
        !survey_follow_forks(findings->surveyor))
        return false;
    if (thorough)
        layout_begin_rescan(findings->layout);
    const struct range_set nothing = {0};
    const struct range_set *const known = thorough ? &nothing : layout_adopted(findings->layout);
    bool done = true;
    for (size_t i = 0; i < findings->found.count; i++)
        ranges_for_each_outside(part, known, findings->found.ranges[i])
            done &= adopt(findings, part);
    done &= confirm_newcomers(findings);
    if (thorough && !done)
        layout_ask_for_rescan(findings->layout);
    return done;
}

static bool find_mappings(struct findings *findings, enum survey_depth depth)
{
    const struct port *const port = findings->port;
    struct view *const view = port->view;
    // Adopted mappings do not join up as others do, so a large job has thousands. Reading them all
    // at each step of its growth would take quadratic time.
    const struct range_set *const known =
        depth == SURVEY_ADOPT ? layout_adopted(findings->layout) : NULL;
    struct condition condition;
    return view->type->condition(view, &condition) == 0 && layout_is_quiet(findings->layout) &&
           view->type->mappings(view, known, note_mapping, findings) > 0 && findings->complete &&
           ranges_exclude(&findings->found, port->link->block) &&
           ranges_exclude(&findings->found, page_at(port->anchor));
}

bool survey(struct surveyor *surveyor, enum survey_depth depth)
{
    struct findings findings = begin(surveyor);
    if (depth != SURVEY_COUNT) // A thread that starts after this asks for its own stack to be kept.
        survey_announce(surveyor);
    bool done = fork_verify(surveyor->lineage) && find_mappings(&findings, depth);
    if (done && depth == SURVEY_COUNT)
        layout_publish(findings.layout, &findings.found);
    else if (done)
        done = adopt_found(&findings, depth == SURVEY_THOROUGH);
    ranges_destroy(&findings.found);
    ranges_destroy(&findings.guarded);
    fifo_destroy(&findings.newcomers);
    surveyor->failures = done || depth == SURVEY_COUNT ? 0 : surveyor->failures + 1;
    return done;
}

bool survey_adopt(struct surveyor *surveyor, struct range range)
{
    struct findings findings = begin(surveyor);
    return adopt(&findings, range);
}

void survey_announce(struct surveyor *surveyor)
{
    struct link *const link = begin(surveyor).port->link;
    surveyor->paging = true;
    link->type->notify(link, NOTICE_PAGING, true);
}

bool survey_follow_forks(const struct surveyor *surveyor)
{
    struct port *const port = ledger_port(layout_ledger(surveyor->lineage->layout));
    return !port->type->follow_forks || port->type->follow_forks(port) == 0;
}
