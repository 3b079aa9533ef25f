// How many clearing sweeps are worth making before settling for a page in use.
#include "pager/os/bounds.h"
#include "tools/lab/scripts.h"

enum { FRAMES = 48, HOT_PAGES = 12, PAGES = 800, REFERENCES = 1500, READS = 1000 };

struct outcome {
    uint64_t hot_victims;
    struct tally tally;
};

static void follow(struct outcome *outcome, struct tally tally)
{
    outcome->hot_victims +=
        tally_evictions(&tally) > tally_evictions(&outcome->tally) && tally.last_victim < HOT_PAGES;
    outcome->tally = tally;
}

static double scan_length(const struct outcome *outcome)
{
    return (double)outcome->tally.frames_scanned / (double)tally_evictions(&outcome->tally);
}

static bool run(struct lab *lab)
{
    static const unsigned rounds[] = {0, 1, 2, 4, 8};
    struct use uses[REFERENCES];
    script_hot_and_loop(uses, REFERENCES, PAGES, HOT_PAGES);
    for (size_t i = READS; i < REFERENCES; i++)
        uses[i].write = true;
    json_t *const hot =
        lab_table(lab, "hot_victims", "Hot pages evicted", CELL_COUNT, "the simulator");
    json_t *const scans =
        lab_table(lab, "scan_length", "Frames scanned for a victim", CELL_REAL, "the simulator");
    struct outcome measured[LENGTH_OF(rounds)] = {0};
    bool holds = true;
    for (size_t i = 0; i < LENGTH_OF(rounds); i++) {
        const struct label policy = label("esc-escalate:rounds=%u", rounds[i]);
        const struct setup setup = {.policy = policy.text, .frames = FRAMES, .pages = PAGES};
        struct simulation *const simulation = prediction_begin(lab, setup, &(struct machine){0});
        struct trial trial = trial_begin(lab, setup);
        struct outcome predicted = {0};
        for (size_t step = 0; step < REFERENCES; step++) {
            const struct script one = {&uses[step], 1};
            follow(&predicted, prediction_play(lab, simulation, setup, one));
            trial_play(&trial, one);
            follow(&measured[i], trial_tally(&trial));
        }
        trial_end(&trial);
        simulation_destroy(simulation);
        const struct label name = label("S = %u", rounds[i]);
        lab_row(hot, name.text, (double)predicted.hot_victims, (double)measured[i].hot_victims);
        lab_row(scans, name.text, scan_length(&predicted), scan_length(&measured[i]));
        if (i > 0)
            holds = holds && scan_length(&measured[i]) > scan_length(&measured[i - 1]) &&
                    measured[i].hot_victims == measured[1].hot_victims;
    }
    return holds && measured[1].hot_victims < measured[0].hot_victims;
}

const struct experiment experiment_escalation = {
    .name = "escalation",
    .summary = "longer searches against hot pages lost",
    .setup =
        "esc-escalate makes S clearing sweeps for class 00 before it takes a page in use. In "
        "48 frames, 1,500 references alternate between 12 hot pages and a scan; the last third "
        "are writes.",
    .claim = "The first sweep saves hot pages. Later ones only lengthen the scan, since no bit "
             "changes while the program waits.",
    .run = run,
};
