// Three ways in which the clock loses its one advantage over FIFO.
#include <math.h>

#include "pager/os/bounds.h"
#include "tools/lab/scripts.h"

enum { FRAMES = 48, HOT_PAGES = 12, PAGES = 1000, REFERENCES = 2000 };

static bool run(struct lab *lab)
{
    struct use reusing_uses[REFERENCES];
    struct use scanning_uses[PAGES];
    const struct script reusing = script_hot_and_loop(reusing_uses, REFERENCES, PAGES, HOT_PAGES);
    const struct script scanning = script_loop(scanning_uses, PAGES, PAGES, false);
    const struct setup fifo = {.policy = "fifo", .frames = FRAMES, .pages = PAGES};
    struct setup clock = fifo;
    clock.policy = "clock";

    json_t *const table =
        lab_table(lab, "faults", "Faults", CELL_COUNT,
                  "simulating the clock for the first case, and FIFO for the rest");
    const double seeing = (double)measure(lab, clock, reusing).faults;
    lab_row(table, "clock", (double)predict(lab, clock, reusing).faults, seeing);
    bool holds = seeing < 0.95 * (double)predict(lab, fifo, reusing).faults;

    const struct {
        const char *label;
        const char *policy;
        const char *option;
        struct script script;
    } cases[] = {
        {"fifo", "fifo", NULL, reusing},
        {"R suppressed", "clock", "--miss-references=100", reusing},
        {"R reset too often", "two-handed:spread=1", NULL, reusing},
        {"no reuse", "clock", NULL, scanning},
    };
    for (size_t i = 0; i < LENGTH_OF(cases); i++) {
        struct setup setup = fifo;
        setup.policy = cases[i].policy;
        setup.options[0] = cases[i].option;
        const double predicted = (double)predict(lab, fifo, cases[i].script).faults;
        const double measured = (double)measure(lab, setup, cases[i].script).faults;
        lab_row(table, cases[i].label, predicted, measured);
        holds = holds && fabs(measured - predicted) <= 0.03 * predicted;
    }
    return holds;
}

const struct experiment experiment_blind = {
    .name = "blind",
    .summary = "the clock becomes FIFO when R says nothing",
    .setup = "In 48 frames, references alternate between 12 hot pages and a long scan. Then the "
             "tracker drops every reference; then R is reset just one frame ahead of the hand, as "
             "if by a very fast timer; then only the scan is left.",
    .claim = "The clock beats FIFO only while R records reuse. Without that, its faults are within "
             "3% of FIFO's.",
    .run = run,
};
