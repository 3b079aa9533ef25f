// In exact mode, real faults on real memory give the simulator's victims, faults and write-backs.
#include <stdio.h>

#include "pager/os/bounds.h"
#include "pager/policy/random.h"
#include "tests/unit/unit.h"
#include "tools/sim/simulation.h"
#include "upager.h"

enum { REFERENCES = 400, MOST_PAGES = 40 };

static const char *const trackers[] = {"uffd", "mprotect"};
static const char *const policies[] = {
    "fifo",          "clock",           "esc",          "esc-textbook",
    "esc-four-pass", "esc-clean-first", "esc-escalate", "esc-escalate:rounds=3",
};

static const struct shape {
    uint32_t frames;
    uint32_t pages;
    uint32_t write_percent;
    uint32_t page_bytes;
} shapes[] = {{2, 5, 50, 4096}, {7, 16, 30, 4096}, {16, MOST_PAGES, 10, 4096}, {4, 9, 40, 16384}};

struct pair {
    const struct shape *shape;
    struct upager_region *region;
    struct simulation *simulation;
    uint64_t words[MOST_PAGES]; // What each page holds.
    char label[128];
};

static volatile uint64_t *word_of(const struct pair *pair, uint32_t page)
{
    return (uint64_t *)((char *)upager_base(pair->region) + (size_t)page * pair->shape->page_bytes);
}

#define assert_same(pair, step, live, simulated)                                                   \
    ck_assert_msg((uint64_t)(live) == (uint64_t)(simulated),                                       \
                  "%s, reference %u: " #live " is %lu, and the simulator's is %lu", (pair)->label, \
                  step, (uint64_t)(live), (uint64_t)(simulated))

static void compare_counts(const struct pair *pair, unsigned step)
{
    struct upager_stats stats;
    ck_assert_int_eq(upager_stats(pair->region, &stats), 0);
    const struct tally tally = simulation_tally(pair->simulation);
    const uintptr_t victim =
        tally.last_victim == NO_PAGE ? 0 : (uintptr_t)word_of(pair, tally.last_victim);
    assert_same(pair, step, stats.zero_faults + stats.major_faults, tally.faults);
    assert_same(pair, step, stats.last_victim, victim);
    assert_same(pair, step, stats.frames_scanned, tally.frames_scanned);
    for (unsigned i = 0; i < CLASS_COUNT; i++)
        assert_same(pair, step, stats.evictions_by_class[i], tally.evictions_by_class[i]);
    // Every write changes one 4 KiB block, so each write-back stores exactly one.
    assert_same(pair, step, stats.pages_stored, tally.writebacks);
    assert_same(pair, step, stats.surprise_writebacks, 0);
}

static void replay(struct pair *pair, uint64_t seed)
{
    const struct shape *const shape = pair->shape;
    for (unsigned step = 1; step <= REFERENCES; step++) {
        // Half of the references go to a few pages, so that the R bit has something to tell.
        const uint32_t among = random_below(&seed, 2) ? shape->pages : shape->frames / 2 + 1;
        const struct use use = {.page = (uint32_t)random_below(&seed, among),
                                .write = random_below(&seed, 100) < shape->write_percent};
        if (use.write)
            *word_of(pair, use.page) = pair->words[use.page] = step;
        else
            assert_same(pair, step, *word_of(pair, use.page), pair->words[use.page]);
        ck_assert(simulation_run(pair->simulation, &use, 1, shape->pages));
        compare_counts(pair, step);
    }
    ck_assert_uint_gt(simulation_tally(pair->simulation).writebacks, 0);
}

START_TEST(real_faults_match_the_simulator)
{
    const char *const policy = policies[(size_t)_i / LENGTH_OF(trackers)];
    const char *const tracker = trackers[(size_t)_i % LENGTH_OF(trackers)];
    for (size_t i = 0; i < LENGTH_OF(shapes); i++) {
        const struct shape *const shape = &shapes[i];
        const uint64_t seed = (size_t)_i * LENGTH_OF(shapes) + i;
        struct pair pair = {.shape = shape};
        snprintf(pair.label, sizeof pair.label, "%s under %s in %u frames, seed %lu", policy,
                 tracker, shape->frames, seed);
        const struct upager_config config = {.bytes = (size_t)shape->pages * shape->page_bytes,
                                             .frames = shape->frames,
                                             .page_bytes = shape->page_bytes,
                                             .policy = policy,
                                             .tracker = tracker,
                                             .exact = true};
        struct upager_error error;
        ck_assert_msg(upager_create(&config, &pair.region, &error) == 0, "%s", error.message);
        pair.simulation = simulation_create(policy, shape->frames, &(struct machine){0},
                                            error.message, sizeof error.message);
        ck_assert_msg(pair.simulation, "%s", error.message);
        replay(&pair, seed);
        simulation_destroy(pair.simulation);
        upager_destroy(pair.region);
    }
}
END_TEST

Suite *test_suite(void)
{
    Suite *const suite = suite_create("library_exact");
    TCase *const tests = tcase_create("exact");
    tcase_add_loop_test(tests, real_faults_match_the_simulator, 0,
                        LENGTH_OF(policies) * LENGTH_OF(trackers));
    suite_add_tcase(suite, tests);
    return suite;
}
