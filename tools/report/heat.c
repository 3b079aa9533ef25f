// Counts the pages that come into memory, by address and time, in a grid of bounded size.
//
// Neither the run's length nor its addresses are known in advance, so the grid starts fine and
// merges its columns or rows in pairs whenever it runs out of them.
#include "tools/report/heat.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "tools/status/text.h"

enum { SHOWN_ROWS = 128, US_A_MS = 1000 };

// Scattered small mappings would otherwise force rows so coarse that the large ones vanish.
static const double least_shown_share = 0.99;

struct heat_row {
    uint64_t range; // The number of its first page, shifted by row_shift.
    uint64_t total;
    uint64_t pages[HEAT_COLUMNS];
};

static void merge_columns(struct heat *heat)
{
    heat->column_shift++;
    for (size_t i = 0; i < heat->row_count; i++) {
        uint64_t *const pages = heat->rows[i]->pages;
        for (size_t column = 0; column < HEAT_COLUMNS; column++)
            pages[column] =
                2 * column < HEAT_COLUMNS ? pages[2 * column] + pages[2 * column + 1] : 0;
    }
}

static void merge_rows(struct heat *heat)
{
    const size_t count = heat->row_count;
    heat->row_shift++;
    heat->row_count = 0;
    for (size_t i = 0; i < count; i++) {
        struct heat_row *const row = heat->rows[i];
        struct heat_row *const last = heat->row_count ? heat->rows[heat->row_count - 1] : NULL;
        row->range /= 2;
        if (!last || last->range != row->range) {
            heat->rows[heat->row_count++] = row;
            continue;
        }
        last->total += row->total;
        for (size_t column = 0; column < HEAT_COLUMNS; column++)
            last->pages[column] += row->pages[column];
        free(row);
    }
}

static struct heat_row *find_row(struct heat *heat, uint64_t range)
{
    size_t low = 0;
    for (size_t high = heat->row_count; low < high;) {
        const size_t middle = (low + high) / 2;
        if (heat->rows[middle]->range == range)
            return heat->rows[middle];
        if (heat->rows[middle]->range < range)
            low = middle + 1;
        else
            high = middle;
    }
    struct heat_row *const row = calloc(1, sizeof *row);
    if (!row)
        return NULL;
    row->range = range;
    for (size_t i = heat->row_count++; i > low; i--)
        heat->rows[i] = heat->rows[i - 1];
    return heat->rows[low] = row;
}

static uint64_t column_of(const struct heat *heat, uint64_t time_us)
{
    return time_us / US_A_MS >> heat->column_shift;
}

bool heat_add(struct heat *heat, const struct record *record)
{
    const struct event *const event = &record->event;
    if (!event_brings_page(event->kind))
        return true;
    while (column_of(heat, event->time_us) >= HEAT_COLUMNS)
        merge_columns(heat);
    while (heat->row_count == HEAT_GATHERED_ROWS)
        merge_rows(heat);
    struct heat_row *const row = find_row(heat, event->address >> PAGE_SHIFT >> heat->row_shift);
    if (!row)
        return false;
    row->total += UINT64_C(1) << record->thinning;
    row->pages[column_of(heat, event->time_us)] += UINT64_C(1) << record->thinning;
    return true;
}

static int compare_falling(const void *left, const void *right)
{
    const uint64_t a = *(const uint64_t *)left;
    const uint64_t b = *(const uint64_t *)right;
    return (a < b) - (a > b);
}

// Rows with no more pages than the result are left out. Also gives the share that the rest hold.
static uint64_t find_threshold(const struct heat *heat, double *shown_share)
{
    uint64_t totals[HEAT_GATHERED_ROWS];
    for (size_t i = 0; i < heat->row_count; i++)
        totals[i] = heat->rows[i]->total;
    qsort(totals, heat->row_count, sizeof *totals, compare_falling);
    const uint64_t threshold = heat->row_count > SHOWN_ROWS ? totals[SHOWN_ROWS] : 0;
    double all = 0;
    double shown = 0;
    for (size_t i = 0; i < heat->row_count; i++) {
        all += (double)totals[i];
        shown += totals[i] > threshold ? (double)totals[i] : 0;
    }
    *shown_share = all > 0 ? shown / all : 1;
    return threshold;
}

void heat_finish(struct heat *heat, uint64_t elapsed_us)
{
    while (column_of(heat, elapsed_us) >= HEAT_COLUMNS)
        merge_columns(heat);
    double share;
    for (find_threshold(heat, &share); share < least_shown_share; find_threshold(heat, &share))
        merge_rows(heat);
}

json_t *heat_to_json(const struct heat *heat, uint64_t elapsed_us)
{
    double share;
    const uint64_t threshold = find_threshold(heat, &share);
    const unsigned shift = heat->row_shift + PAGE_SHIFT;
    json_t *const rows = json_array();
    for (size_t i = 0; i < heat->row_count; i++) {
        const struct heat_row *const row = heat->rows[i];
        if (row->total > threshold)
            json_array_append_new(
                rows,
                json_pack("{so so}", "address", json_sprintf("0x%" PRIx64, row->range << shift),
                          "pages", counts_to_json(row->pages, column_of(heat, elapsed_us) + 1)));
    }
    return json_pack("{so so so}", "row_bytes", count_to_json(UINT64_C(1) << shift), "column_us",
                     count_to_json((uint64_t)US_A_MS << heat->column_shift), "rows", rows);
}

void heat_free(struct heat *heat)
{
    for (size_t i = 0; i < heat->row_count; i++)
        free(heat->rows[i]);
}
