// Makes real references through libupager, and checks every word that it reads.
#include "tools/lab/trial.h"

#include <stdlib.h>
#include <string.h>

#include "pager/policy/random.h"
#include "wire.h"

struct trial trial_begin(struct lab *lab, struct setup setup)
{
    struct trial trial = {.lab = lab, .setup = setup};
    if (lab->failed)
        return trial;
    if (!setup.page_bytes)
        trial.setup.page_bytes = PAGE_BYTES;
    // With no compression, a major fault is a read from the device.
    const char *options[MOST_TRIAL_OPTIONS + 2] = {"--compress=none"};
    memcpy(options + 1, setup.options, sizeof setup.options);
    const struct upager_config config = {.bytes = (size_t)setup.pages * trial.setup.page_bytes,
                                         .frames = setup.frames,
                                         .page_bytes = trial.setup.page_bytes,
                                         .policy = setup.policy,
                                         .tracker = setup.tracker,
                                         .swap_dir = lab->swap_dir,
                                         .exact = !setup.background,
                                         .options = options};
    trial.versions = calloc(setup.pages, sizeof *trial.versions);
    if (!trial.versions)
        lab_fail(lab, "there is not enough memory for the experiment");
    else if (upager_create(&config, &trial.region, &lab->error) < 0)
        lab->failed = true;
    return trial;
}

void trial_end(struct trial *trial)
{
    if (trial->wrong_reads)
        lab_fail(trial->lab, "a page came back with the wrong bytes; please report this");
    upager_destroy(trial->region);
    free(trial->versions);
}

static void check(struct trial *trial, int result)
{
    if (result < 0)
        lab_fail(trial->lab, "the region's pager failed: %s", strerror(-result));
}

static volatile uint64_t *words_of(const struct trial *trial, uint32_t page)
{
    return (uint64_t *)((char *)upager_base(trial->region) +
                        (size_t)page * trial->setup.page_bytes);
}

// A write is one store with no load before it, so it is one reference, as in the simulator.
void trial_touch(struct trial *trial, uint32_t page, bool write)
{
    if (trial->lab->failed)
        return;
    if (write)
        *words_of(trial, page) = ++trial->versions[page];
    else
        trial->wrong_reads += *words_of(trial, page) != trial->versions[page];
}

void trial_play(struct trial *trial, struct script script)
{
    for (size_t i = 0; i < script.count; i++)
        trial_touch(trial, script.uses[i].page, script.uses[i].write);
}

void trial_fill(struct trial *trial)
{
    uint64_t random = 0;
    for (uint32_t page = 0; page < trial->setup.pages && !trial->lab->failed; page++) {
        trial_touch(trial, page, true);
        volatile uint64_t *const words = words_of(trial, page);
        for (size_t i = 1; i < trial->setup.page_bytes / sizeof *words; i++)
            words[i] = random_next(&random);
    }
    trial_evict_all(trial);
}

void trial_evict_all(struct trial *trial)
{
    if (!trial->lab->failed)
        check(trial,
              upager_evict(trial->region, upager_base(trial->region), upager_size(trial->region)));
}

struct upager_stats trial_stats(struct trial *trial)
{
    struct upager_stats stats = {0};
    if (!trial->lab->failed)
        check(trial, upager_stats(trial->region, &stats));
    return stats;
}

struct tally trial_tally(struct trial *trial)
{
    const struct upager_stats stats = trial_stats(trial);
    struct tally tally = {
        .faults = stats.zero_faults + stats.major_faults,
        .soft_faults = stats.soft_faults,
        .writebacks = stats.evictions_by_class[CLASS_MODIFIED] +
                      stats.evictions_by_class[CLASS_REFERENCED | CLASS_MODIFIED],
        .cleanings = stats.pages_cleaned,
        .bytes_written = stats.pages_stored * PAGE_BYTES,
        .frames_scanned = stats.frames_scanned,
        .last_victim = NO_PAGE,
    };
    memcpy(tally.evictions_by_class, stats.evictions_by_class, sizeof tally.evictions_by_class);
    if (stats.last_victim)
        tally.last_victim = (uint32_t)((stats.last_victim - (uintptr_t)upager_base(trial->region)) /
                                       trial->setup.page_bytes);
    return tally;
}

struct tally measure(struct lab *lab, struct setup setup, struct script script)
{
    struct trial trial = trial_begin(lab, setup);
    trial_play(&trial, script);
    const struct tally tally = trial_tally(&trial);
    trial_end(&trial);
    return tally;
}

struct simulation *prediction_begin(struct lab *lab, struct setup setup,
                                    const struct machine *machine)
{
    if (lab->failed)
        return NULL;
    struct simulation *const simulation = simulation_create(
        setup.policy, setup.frames, machine, lab->error.message, sizeof lab->error.message);
    lab->failed = !simulation;
    return simulation;
}

struct tally prediction_play(struct lab *lab, struct simulation *simulation, struct setup setup,
                             struct script script)
{
    if (simulation && simulation_run(simulation, script.uses, script.count, setup.pages))
        return simulation_tally(simulation);
    lab_fail(lab, "there is not enough memory for the prediction");
    return (struct tally){.last_victim = NO_PAGE};
}

struct tally predict(struct lab *lab, struct setup setup, struct script script)
{
    struct simulation *const simulation = prediction_begin(lab, setup, &(struct machine){0});
    const struct tally tally = prediction_play(lab, simulation, setup, script);
    simulation_destroy(simulation);
    return tally;
}
