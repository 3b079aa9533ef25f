// A working set just over the limit.
#include "pager/os/bounds.h"
#include "tools/lab/scripts.h"

enum { FRAMES = 64, HOT_PAGES = 12, PAGES = 72, REFERENCES = 2400 };
enum { FIFO, CLOCK, TWO_HANDED, AGING, ADAPTIVE };

static bool run(struct lab *lab)
{
    static const char *const policies[] = {"fifo", "clock", "two-handed", "aging", "esc-adaptive"};
    struct use uses[REFERENCES];
    const struct script script = script_hot_and_loop(uses, REFERENCES, PAGES, HOT_PAGES);
    json_t *const table = lab_table(lab, "faults", "Faults", CELL_COUNT, "the simulator");
    uint64_t faults[LENGTH_OF(policies)];
    for (size_t i = 0; i < LENGTH_OF(policies); i++) {
        const struct setup setup = {.policy = policies[i], .frames = FRAMES, .pages = PAGES};
        faults[i] = measure(lab, setup, script).faults;
        lab_row(table, policies[i], (double)predict(lab, setup, script).faults, (double)faults[i]);
    }
    const struct setup roomy = {.policy = "clock", .frames = PAGES, .pages = PAGES};
    const uint64_t fitting = measure(lab, roomy, script).faults;
    lab_row(table, "72 frames", (double)predict(lab, roomy, script).faults, (double)fitting);
    return faults[CLOCK] > 10 * fitting && faults[TWO_HANDED] < faults[FIFO] &&
           faults[AGING] < faults[FIFO] &&
           2 * faults[ADAPTIVE] < MIN(faults[TWO_HANDED], faults[AGING]);
}

const struct experiment experiment_thrash = {
    .name = "thrash",
    .summary = "a working set just over the limit",
    .setup = "References alternate between 12 hot pages and 20 turns of a loop over 60 more. That "
             "is 72 pages in 64 frames.",
    .claim = "Eight frames too few multiply the clock's faults more than tenfold. Two hands and "
             "aging save the hot pages but still lose the loop; probation keeps most of it, and "
             "takes less than half of their faults.",
    .run = run,
};
