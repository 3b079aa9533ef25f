// Finds the run that a write fault continues, and doubles its window.
#include "pager/engine/fault/write_runs.h"

#include "pager/engine/fault/fill.h"

uint32_t write_runs_follow(struct write_runs *runs, uint64_t address, uint64_t turn)
{
    struct write_run *run = runs->all;
    while (run < runs->all + WRITE_RUNS && run->next != address)
        run++;
    if (run == runs->all + WRITE_RUNS) {
        run = &runs->all[turn % WRITE_RUNS];
        run->window = 0;
    }
    run->window = CLAMP(2 * run->window, 1, FILL_PAGES);
    run->next = address + (uint64_t)run->window * PAGE_BYTES;
    return run->window;
}
