// The agent of an array process.
#include "tests/unit/array_port.h"
#include "tests/unit/unit.h"

static enum outcome take_page(struct array_process *process, const struct order_run *run, size_t at,
                              uint8_t *bytes)
{
    const struct port_traits *const traits = &process->port.traits;
    struct cell *const cell = &process->cells[at];
    REQUIRE(traits->unmaps_are_claims || ranges_hold(&process->published, array_address(at)),
            "a page was ordered out before it was published");
    if (process->batch.kind == ORDER_DROP && cell->refusal != OUTCOME_RETRY)
        return cell->refusal;
    if (process->batch.kind == ORDER_DROP) {
        array_tell(process, (struct news){.kind = NEWS_DISCARD, .range = array_range(at, 1)});
    } else {
        cell->shared &= !run->unshare || cell->write_protected || cell->read_only;
        if (!cell->present)
            return OUTCOME_UNPAGEABLE;
        if (cell->read_only && traits->can_drop)
            return OUTCOME_UNWRITABLE;
        if (cell->refusal != OUTCOME_RETRY)
            return cell->refusal;
        if (cell->shared && traits->needs_unsharing)
            return OUTCOME_BUSY;
        REQUIRE(!run->intact || cell->write_protected || process->loses_protection,
                "a page that may be written was called intact");
        if (run->intact && cell->write_protected && at % 4 != 3) { // It may always send the bytes.
            cell->present = cell->write_protected = false;
            process->intact_pages++;
            return OUTCOME_INTACT;
        }
        array_write_bytes(cell->value, bytes);
        if (traits->copies_out) {
            cell->write_protected = cell->copied = true;
            return OUTCOME_DONE;
        }
    }
    cell->present = cell->write_protected = false;
    return OUTCOME_DONE;
}

static bool is_changing(struct array_process *process)
{
    return process->floor_closed || process->port.type->check(&process->port) < 0;
}

static void take_pages(struct array_process *process, uint32_t end, enum outcome refusal,
                       uint32_t period)
{
    const bool changing = is_changing(process);
    const struct batch *const batch = &process->batch;
    uint32_t index = 0;
    for (const struct order_run *run = batch->runs; run < batch->runs + batch->run_count; run++) {
        for (uint32_t page = 0; page < run->pages && index < end; page++, index++) {
            if (index < process->pages_done)
                continue;
            const size_t at = array_cell_of(run->address) + page;
            const bool refused = period > 0 && (index + process->orders) % period == 0;
            process->outcomes[index] = changing ? OUTCOME_RETRY
                                       : refused
                                           ? refusal
                                           : take_page(process, run, at, process->transfer[index]);
        }
    }
    process->pages_done = index;
}

static bool has_order(const struct array_process *process)
{
    return !process->exited &&
           (process->order_state == ORDER_POSTED || process->order_state == ORDER_RUNNING);
}

void array_begin_order(struct array_process *process, uint32_t pages)
{
    if (!has_order(process) || process->batch.kind != ORDER_DETACH)
        return;
    process->order_state = ORDER_RUNNING;
    take_pages(process, process->pages_done + pages, OUTCOME_RETRY, 0);
}

void array_run_agent(struct array_process *process, enum outcome refusal, uint32_t period)
{
    if (process->order_state == ORDER_DROPPING && !array_has_event(process))
        process->order_state = ORDER_DONE;
    if (!has_order(process))
        return;
    const bool dropping = process->batch.kind == ORDER_DROP && !is_changing(process);
    take_pages(process, ORDER_PAGES, refusal, period);
    for (struct cell *cell = process->cells; cell < process->cells + CELLS; cell++)
        if (cell->copied)
            cell->present = cell->write_protected = cell->copied = false;
    process->order_state = dropping ? ORDER_DROPPING : ORDER_DONE;
}
