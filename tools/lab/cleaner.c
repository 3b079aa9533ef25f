// What the cleaner is worth, and how far ahead it must be.
#include <math.h>

#include "pager/os/bounds.h"
#include "tools/lab/scripts.h"

enum { FRAMES = 512, PAGES = 2048, LOW_WATER = 32, HIGH_WATER = 64, WRITE_US = 1000 };

struct tables {
    json_t *dirty;
    json_t *latency;
    json_t *rate;
};

static double victims(const struct tally *tally)
{
    return (double)tally_evictions(tally);
}

// A lead of 0 turns the cleaner off, and its watermarks with it. Gives the share of dirty victims.
static double try_lead(struct lab *lab, const struct tables *tables, struct script script,
                       uint32_t lead)
{
    const struct label options[] = {
        label("--emulate-device=100,%d", WRITE_US), label("--clean-lead=%u", lead),
        label("--low-water=%d", LOW_WATER), label("--high-water=%d", HIGH_WATER)};
    const struct setup setup = {
        .policy = "two-handed",
        .frames = FRAMES,
        .pages = PAGES,
        .background = true,
        .options = {"--prefetch=off", options[0].text, lead ? options[1].text : "--cleaner=off",
                    lead ? options[2].text : NULL, options[3].text},
    };
    const struct machine machine = {.cleaner = lead,
                                    .cleaning = {lead, UINT32_MAX},
                                    .low_water = lead ? LOW_WATER : 0,
                                    .high_water = lead ? HIGH_WATER : 0};
    struct simulation *const simulation = prediction_begin(lab, setup, &machine);
    const struct tally predicted = prediction_play(lab, simulation, setup, script);
    simulation_destroy(simulation);

    struct trial trial = trial_begin(lab, setup);
    const double began = lab_seconds();
    trial_play(&trial, script);
    const double seconds = lab_seconds() - began;
    const struct tally measured = trial_tally(&trial);
    trial_end(&trial);

    const struct label name = lead ? label("lead %u", lead) : label("off");
    const double dirty_share = (double)measured.writebacks / victims(&measured);
    lab_row(tables->dirty, name.text, (double)predicted.writebacks / victims(&predicted),
            dirty_share);
    lab_row(tables->latency, name.text, NAN, seconds / PAGES);
    lab_row(tables->rate, name.text, NAN, round(victims(&measured) / seconds));
    return dirty_share;
}

static bool run(struct lab *lab)
{
    static const uint32_t leads[] = {0, 4, 16, 64, 128};
    struct use uses[PAGES];
    const struct script script = script_loop(uses, PAGES, PAGES, true);
    const struct tables tables = {
        lab_table(lab, "dirty_victims", "Victims that are still dirty", CELL_PERCENT,
                  "the simulator"),
        lab_table(lab, "latency", "Mean fault latency", CELL_SECONDS, "the throughput model"),
        lab_table(lab, "victims_per_second", "Victims a second", CELL_COUNT,
                  "the throughput model"),
    };
    double shares[LENGTH_OF(leads)];
    for (size_t i = 0; i < LENGTH_OF(leads); i++)
        shares[i] = try_lead(lab, &tables, script, leads[i]);
    lab_note(lab, "The device is emulated: every write request takes at least 1 ms.");
    return shares[0] == 1 && shares[1] > shares[4] && shares[4] < 0.5;
}

const struct experiment experiment_cleaner = {
    .name = "cleaner",
    .summary = "writing ahead of the hand",
    .setup = "A two-handed clock serves writes to 2,048 new pages in 512 frames.",
    .claim = "",
    .run = run,
};
