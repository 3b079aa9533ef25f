// Hands each record of a recording to the parts of the report.
#include "tools/report/analysis.h"

#include <stdlib.h>
#include <string.h>

#include "tools/report/sites.h"
#include "tools/status/status.h"

static uint64_t larger(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

// Its own entry, else a free one, else that of the process with the fewest faults if it has fewer.
static struct wire_process *place_for(struct wire_status *all, const struct wire_process *process)
{
    struct wire_process *least = all->processes;
    for (uint32_t i = 0; i < all->process_count; i++) {
        if (all->processes[i].pid == process->pid)
            return &all->processes[i];
        if (all->processes[i].faults < least->faults)
            least = &all->processes[i];
    }
    if (all->process_count < WIRE_PROCESSES)
        least = &all->processes[all->process_count++];
    else if (least->faults >= process->faults)
        return NULL;
    *least = *process;
    return least;
}

// Processes come and go, so the report lists each with the most that it ever had.
static void add_sample(struct analysis *analysis, const struct wire_status *sample)
{
    struct wire_status *const last = &analysis->last;
    struct wire_status merged = *sample;
    merged.process_count = last->process_count;
    memcpy(merged.processes, last->processes, sizeof merged.processes);
    for (uint32_t i = 0; i < status_listed_processes(sample); i++) {
        const struct wire_process *const process = &sample->processes[i];
        struct wire_process *const entry = place_for(&merged, process);
        if (!entry)
            continue;
        if (process->name[0])
            memcpy(entry->name, process->name, sizeof entry->name);
        entry->resident_bytes = larger(entry->resident_bytes, process->resident_bytes);
        entry->evicted_bytes = larger(entry->evicted_bytes, process->evicted_bytes);
        entry->faults = larger(entry->faults, process->faults);
    }
    *last = merged;
    timeline_add(&analysis->timeline, sample);
}

static bool add_record(struct analysis *analysis, const struct record *record)
{
    switch (record->kind) {
    case RECORD_EVENT:
        analysis->events++;
        return heat_add(&analysis->heat, record) &&
               curve_add(&analysis->curve, record, &analysis->last.stats);
    case RECORD_SAMPLE:
        add_sample(analysis, record->sample);
        return true;
    case RECORD_STACK:
        analysis->stack_samples++;
        return sites_add(analysis->sites, analysis->symbols, record->stack);
    }
    return false;
}

static int compare_faults(const void *left, const void *right)
{
    const struct wire_process *const a = left;
    const struct wire_process *const b = right;
    return (a->faults < b->faults) - (a->faults > b->faults);
}

struct analysis *analysis_read(struct recording *recording, struct symbols *symbols)
{
    struct analysis *const analysis = calloc(1, sizeof *analysis);
    if (!analysis)
        return NULL;
    analysis->symbols = symbols;
    analysis->sites = json_object();
    for (struct record record; recording_next(recording, &record);) {
        if (!add_record(analysis, &record)) {
            analysis_free(analysis);
            return NULL;
        }
    }
    analysis->outcome = *recording_outcome(recording);
    heat_finish(&analysis->heat, analysis->last.stats.elapsed_us);
    qsort(analysis->last.processes, analysis->last.process_count, sizeof(struct wire_process),
          compare_faults);
    return analysis;
}

void analysis_free(struct analysis *analysis)
{
    if (!analysis)
        return;
    heat_free(&analysis->heat);
    curve_free(&analysis->curve);
    json_decref(analysis->sites);
    free(analysis);
}
