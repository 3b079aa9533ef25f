// Reads memory in the pattern that its argument names, for the prefetcher to follow or give up on.
#include "tests/programs/paged.h"

enum { PAGES = BIG / PAGE, LANES = 4, SHORT_RUN = 3, GAPS = 16, BREAK_STEP_PAGES = 33 };
enum { PATCH = 16, FAR = 101, DENSE_RUN = 64 };
enum { STRIDE = 7 }; // At a stride of 3, the pages between are about worth reading too.

#define VAST (4 * BIG) // More than the limit, so that it is adopted however little of it is used.

static size_t page_at_step(const char *pattern, size_t step)
{
    if (!strcmp(pattern, "forward"))
        return step;
    if (!strcmp(pattern, "backward"))
        return PAGES - 1 - step;
    if (!strcmp(pattern, "strided"))
        return step * STRIDE % PAGES;
    if (!strcmp(pattern, "interleaved"))
        return step % LANES * (PAGES / LANES) + step / LANES;
    if (!strcmp(pattern, "gaps-at-first"))
        return (PAGES / 4 + step + (step < GAPS ? step : GAPS)) % PAGES;
    if (!strcmp(pattern, "thinning")) // A dense scan that goes on at a stride.
        return step < DENSE_RUN ? step
                                : DENSE_RUN + (step - DENSE_RUN) * STRIDE % (PAGES - DENSE_RUN);
    if (!strcmp(pattern, "patches")) // Each patch in turn, in no order within it or among them.
        return step / PATCH * FAR % (PAGES / PATCH) * PATCH +
               (step ^ scramble(step / PATCH)) * 7 % PATCH;
    if (!strcmp(pattern, "scattered"))
        return scramble(step) % PAGES;
    REQUIRE(!strcmp(pattern, "short-runs"));
    return (scramble(step / SHORT_RUN) + step % SHORT_RUN) % PAGES;
}

// In the steps that malloc takes.
static char *grow_heap(void)
{
    char *const start = sbrk(0);
    for (size_t at = 0; at < BIG; at += BREAK_STEP_PAGES * PAGE) {
        REQUIRE(sbrk(BREAK_STEP_PAGES * PAGE) == start + at);
        fill_part(start, at, BREAK_STEP_PAGES * PAGE, 1);
    }
    return start;
}

// As a transposed matrix is written. A row is no whole number of pages, so the stride wavers.
static void fill_columns(char *memory)
{
    enum { ROW_BYTES = 32000, ROWS = BIG / ROW_BYTES, TILE_BYTES = 1000 };
    for (size_t column = 0; column < ROW_BYTES; column += TILE_BYTES)
        for (size_t row = 0; row < ROWS; row++)
            fill_part(memory, row * ROW_BYTES + column, TILE_BYTES, 1);
    verify(memory, (size_t)ROWS * ROW_BYTES, 1);
}

static void fill_here_and_there(char *memory)
{
    for (size_t step = 0; step < PAGES / 4; step++)
        fill_part(memory, scramble(step) % (VAST / PAGE) * PAGE, PAGE, 1);
    for (size_t step = 0; step < PAGES / 4; step++)
        verify_part(memory, scramble(step) % (VAST / PAGE) * PAGE, PAGE, 1);
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    if (!strcmp(argv[1], "growing")) {
        verify(grow_heap(), BIG, 1);
        return 0;
    }
    if (!strcmp(argv[1], "columns")) {
        fill_columns(map(VAST));
        return 0;
    }
    if (!strcmp(argv[1], "sprinkled")) {
        fill_here_and_there(map(VAST));
        return 0;
    }
    const char *const memory = fill(aligned_alloc(PAGE, BIG), BIG, 1);
    for (size_t step = 0; step < PAGES; step++)
        verify_part(memory, page_at_step(argv[1], step) * PAGE, PAGE, 1);
}
