// Counts the pages that come into memory, by address and time, in a grid of bounded size.
#ifndef UPAGER_REPORT_HEAT_H
#define UPAGER_REPORT_HEAT_H

#include <jansson.h>

#include "pager/record/record.h"

enum { HEAT_COLUMNS = 256, HEAT_GATHERED_ROWS = 2048 };

struct heat_row;

// Starts as zeros. Only ranges in which something happened have a row.
struct heat {
    unsigned row_shift;    // A row covers 2^row_shift pages.
    unsigned column_shift; // A column covers 2^column_shift milliseconds.
    size_t row_count;
    struct heat_row *rows[HEAT_GATHERED_ROWS]; // By rising address.
};

// False if memory runs out.
bool heat_add(struct heat *heat, const struct record *record);

// Merges rows until they suit a picture; call it once, before heat_to_json with the same time.
void heat_finish(struct heat *heat, uint64_t elapsed_us);

json_t *heat_to_json(const struct heat *heat, uint64_t elapsed_us);
void heat_free(struct heat *heat);

#endif
