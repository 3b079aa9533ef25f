// What the cleaner is worth, and how far ahead it must be.
#include <math.h>

#include "pager/os/bounds.h"
#include "pager/policy/model.h"
#include "tools/lab/scripts.h"

enum { FRAMES = 1024, PAGES = 2560, LOW_WATER = 32, HIGH_WATER = 64, WRITE_US = 1000 };

static const struct setup clock_setup = {
    .policy = "two-handed", .frames = FRAMES, .pages = PAGES, .background = true};

static double dirty_share(const struct tally *tally)
{
    return (double)tally->writebacks / (double)tally_evictions(tally);
}

// A lead of 0 turns the cleaner off, and its watermarks with it. Times only the faults that come
// once memory is full, and gives the seconds for each.
static double time_faults(struct lab *lab, struct script script, uint32_t lead, struct tally *tally)
{
    const struct label options[] = {
        label("--emulate-device=100,%d", WRITE_US),
        lead ? label("--clean-lead=%u", lead) : label("--cleaner=off"),
        label("--low-water=%d", LOW_WATER),
        label("--high-water=%d", HIGH_WATER),
    };
    struct setup setup = clock_setup;
    setup.options[0] = "--prefetch=off";
    for (size_t i = 0; i < LENGTH_OF(options); i++)
        setup.options[i + 1] = options[i].text;
    struct trial trial = trial_begin(lab, setup);
    trial_play(&trial, (struct script){script.uses, FRAMES});
    const double began = lab_seconds();
    trial_play(&trial, (struct script){script.uses + FRAMES, script.count - FRAMES});
    const double seconds = lab_seconds() - began;
    *tally = trial_tally(&trial);
    trial_end(&trial);
    return seconds / (double)(script.count - FRAMES);
}

static double predict_dirty_share(struct lab *lab, struct script script, uint32_t lead)
{
    const struct machine cleaning = {.cleaner = true,
                                     .cleaning = {.lead_frames = lead, .age_limit = UINT32_MAX},
                                     .low_water = LOW_WATER,
                                     .high_water = HIGH_WATER};
    struct simulation *const simulation =
        prediction_begin(lab, clock_setup, lead ? &cleaning : &(struct machine){0});
    const struct tally tally = prediction_play(lab, simulation, clock_setup, script);
    simulation_destroy(simulation);
    return dirty_share(&tally);
}

static bool run(struct lab *lab)
{
    static const uint32_t leads[] = {0, 4, 16, 64, 128};
    json_t *const dirty = lab_table(lab, "dirty_victims", "Victims that are still dirty",
                                    CELL_PERCENT, "the simulator");
    json_t *const latency =
        lab_table(lab, "latency", "Mean time for a fault", CELL_SECONDS, "the throughput model");
    json_t *const rate = lab_table(lab, "victims_per_second", "Victims a second", CELL_COUNT,
                                   "the throughput model");

    // Pages that are only read need no write, so they give the rate of the faults alone.
    struct use uses[PAGES];
    struct tally tally;
    const double fault_rate =
        1 / time_faults(lab, script_loop(uses, PAGES, PAGES, false), HIGH_WATER, &tally);

    const struct script script = script_loop(uses, PAGES, PAGES, true);
    double shares[LENGTH_OF(leads)];
    for (size_t i = 0; i < LENGTH_OF(leads); i++) {
        const struct label name = leads[i] ? label("lead %u", leads[i]) : label("off");
        const double seconds = time_faults(lab, script, leads[i], &tally);
        const double in_flight = leads[i] ? HIGH_WATER - LOW_WATER : 1;
        const double predicted =
            model_throughput(fault_rate, 0, 1, in_flight, (double)WRITE_US / SECOND_US);
        shares[i] = dirty_share(&tally);
        lab_row(dirty, name.text, predict_dirty_share(lab, script, leads[i]), shares[i]);
        lab_row(latency, name.text, 1 / predicted, seconds);
        lab_row(rate, name.text, round(predicted), round(1 / seconds));
    }
    lab_note(lab, "The device is emulated: every write request takes at least 1 ms.");
    return shares[0] == 1 && shares[LENGTH_OF(leads) - 1] < fmin(shares[1], 0.5);
}

const struct experiment experiment_cleaner = {
    .name = "cleaner",
    .summary = "writing ahead of the hand",
    .setup =
        "A two-handed clock serves writes to 2,560 new pages in 1,024 frames. With the cleaner "
        "on, victims are taken in bursts of 32.",
    .claim = "With no cleaner every victim is dirty. Once the cleaning hand leads by more than a "
             "burst, most are clean when they are chosen.",
    .run = run,
};
