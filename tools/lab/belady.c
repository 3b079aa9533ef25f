// Bélády's anomaly, on real memory.
#include "pager/os/bounds.h"
#include "tools/lab/trial.h"

static bool run(struct lab *lab)
{
    static const uint32_t string[] = {1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 5};
    struct use uses[LENGTH_OF(string)];
    for (size_t i = 0; i < LENGTH_OF(string); i++)
        uses[i] = (struct use){.page = string[i]};
    const struct script script = {uses, LENGTH_OF(uses)};

    json_t *const table = lab_table(lab, "faults", "Faults", CELL_COUNT, "the simulator");
    uint64_t faults[6];
    for (uint32_t frames = 2; frames < LENGTH_OF(faults); frames++) {
        const struct setup setup = {.policy = "fifo", .frames = frames, .pages = 6};
        faults[frames] = measure(lab, setup, script).faults;
        lab_row(table, label("%u frames", frames).text, (double)predict(lab, setup, script).faults,
                (double)faults[frames]);
    }
    return faults[4] > faults[3];
}

const struct experiment experiment_belady = {
    .name = "belady",
    .summary = "more frames, more faults",
    .setup = "FIFO serves the references 1 2 3 4 1 2 5 1 2 3 4 5 in 2 to 5 frames.",
    .claim = "FIFO takes more faults in four frames than in three.",
    .run = run,
};
