// What `esc-adaptive` promises, as counts against the clock on patterns that trouble one or the
// other.
#include <math.h>
#include <stdlib.h>

#include "pager/policy/random.h"
#include "tests/unit/unit.h"
#include "tools/sim/simulation.h"

enum { FRAMES = 2000, PAGES = 4 * FRAMES, REFERENCES = 100 * FRAMES };

typedef uint32_t pattern(uint32_t index);

static uint32_t draw(uint64_t seed, uint32_t bound)
{
    return random_below(&seed, bound);
}

static uint32_t skewed(uint32_t index)
{
    return (uint32_t)pow(PAGES, draw(index, 1 << 30) / 0x1p30) * 4999 % PAGES;
}

static uint32_t hot_set_and_scan(uint32_t index)
{
    const uint32_t hot = FRAMES / 2;
    return index % 4 ? PAGES - 1 - draw(index, hot) : index / 4 % (PAGES - hot);
}

static uint32_t loop_just_over(uint32_t index)
{
    return index % (FRAMES * 6 / 5);
}

static uint32_t whole_passes(uint32_t index)
{
    return index % PAGES;
}

static uint32_t phases(uint32_t index)
{
    return index / (10 * FRAMES) % 5 * (FRAMES * 4 / 5) + draw(index, FRAMES * 7 / 10);
}

static uint32_t just_fits(uint32_t index)
{
    return FRAMES + draw(index, FRAMES * 19 / 20);
}

// Each page is read once more, half a memory after its first use, as in a merge.
static uint32_t two_streams(uint32_t index)
{
    return (index / 2 + index % 2 * (FRAMES / 4)) % PAGES;
}

// The most faults, as a share of the clock's, and the most soft faults for each of the clock's
// faults.
static const struct {
    pattern *next;
    double faults;
    double soft_faults;
} promises[] = {
    {skewed, 0.92, 0.25},         {hot_set_and_scan, 0.85, 0.1},
    {loop_just_over, 0.33, 0.05}, {whole_passes, 0.8, 0.025},
    {phases, 1.3, 0.3},           {just_fits, 1.5, 0.5},
    {two_streams, 1.1, 0.1},
};

// The counts leave out a first pass that writes every page.
static struct tally run(const char *spec, pattern *next)
{
    const struct machine batched = {.low_water = 1, .high_water = 16};
    struct simulation *const simulation = simulation_create(spec, FRAMES, &batched, NULL, 0);
    bool ran = simulation;
    for (uint32_t i = 0; ran && i < PAGES + REFERENCES; i++) {
        const struct use use = {.page = i < PAGES ? i : next(i - PAGES), .write = i < PAGES};
        ran = simulation_run(simulation, &use, 1, PAGES);
    }
    ck_assert(ran);
    struct tally tally = simulation_tally(simulation);
    tally.faults -= PAGES;
    simulation_destroy(simulation);
    return tally;
}

START_TEST(it_keeps_its_promise_against_the_clock)
{
    const double clock_faults = (double)run("clock", promises[_i].next).faults;
    const struct tally adaptive = run("esc-adaptive", promises[_i].next);
    ck_assert_double_le((double)adaptive.faults / clock_faults, promises[_i].faults);
    ck_assert_double_le((double)adaptive.soft_faults / clock_faults, promises[_i].soft_faults);
}
END_TEST

// The daemon reads ahead and takes victims in bursts; a page must outlast both.
START_TEST(a_burst_of_victims_spares_the_pages_just_read_ahead)
{
    enum { WINDOW = FRAMES / 20 };
    struct policy *const policy = policy_create("esc-adaptive", FRAMES, NULL, NULL, 0);
    const struct policy_load ahead = {.prefetched = true, .refault_distance = POLICY_NEVER};
    for (uint32_t frame = 0; frame < FRAMES; frame++)
        policy_admit(policy, frame, &ahead);
    unsigned victim_class;
    for (uint32_t i = 0; i < FRAMES / 4; i++)
        policy_evict(policy, &victim_class);
    for (uint32_t frame = FRAMES - WINDOW; frame < FRAMES; frame++)
        ck_assert(policy_holds(policy, frame));
    policy_destroy(policy);
}
END_TEST

// Makes PAGES new pages, and after every `period` of them has an old one back. Returns how many of
// the FRAMES / 4 pages from `first` on are held at the end.
static uint32_t held_after_filling(uint32_t period, uint32_t first)
{
    struct policy *const policy = policy_create("esc-adaptive", FRAMES, NULL, NULL, 0);
    const struct policy_load fresh = {.fresh = true, .refault_distance = POLICY_NEVER};
    const struct policy_load old = {.refault_distance = 2 * FRAMES};
    uint32_t pages[FRAMES];
    unsigned victim_class;
    for (uint32_t page = 0; page < PAGES; page++) {
        const uint32_t frame = page < FRAMES ? page : policy_evict(policy, &victim_class);
        policy_admit(policy, frame, page > FRAMES && page % period == 0 ? &old : &fresh);
        pages[frame] = page;
    }
    uint32_t held = 0;
    for (uint32_t frame = 0; frame < FRAMES; frame++)
        held += pages[frame] - first < FRAMES / 4;
    policy_destroy(policy);
    return held;
}

// A program nearly always comes back to what it has just made.
START_TEST(fresh_memory_outlasts_what_was_there_before)
{
    ck_assert_uint_gt(held_after_filling(FRAMES / 16, PAGES - FRAMES / 4), FRAMES / 4 * 9 / 10);
}
END_TEST

START_TEST(a_fill_that_never_looks_back_leaves_its_beginning_in_place)
{
    ck_assert_uint_gt(held_after_filling(PAGES, 0), FRAMES / 4 * 9 / 10);
}
END_TEST

START_TEST(a_brief_pin_does_not_end_probation)
{
    struct policy *const policy = policy_create("esc-adaptive", FRAMES, NULL, NULL, 0);
    unsigned victim_class;
    for (uint32_t page = 0; page < PAGES; page++) {
        const uint32_t frame = page < FRAMES ? page : policy_evict(policy, &victim_class);
        policy_admit(policy, frame, &(struct policy_load){.refault_distance = POLICY_NEVER});
        policy_set_pinned(policy, frame, true);
        policy_set_pinned(policy, frame, false);
        ck_assert(page < FRAMES || frame > FRAMES / 2);
    }
    policy_destroy(policy);
}
END_TEST

// Pages in frames, for loads that the simulator does not make.
struct memory {
    struct policy *policy;
    uint32_t held;
    uint64_t evictions;
    uint32_t pages[FRAMES];
    uint32_t frames[PAGES];
    uint64_t evicted_at[PAGES]; // 0 if never.
};

static struct memory *memory_create(void)
{
    struct memory *const memory = calloc(1, sizeof *memory);
    ck_assert_ptr_nonnull(memory);
    memory->policy = policy_create("esc-adaptive", FRAMES, NULL, NULL, 0);
    for (uint32_t page = 0; page < PAGES; page++)
        memory->frames[page] = POLICY_NO_FRAME;
    return memory;
}

static void memory_destroy(struct memory *memory)
{
    policy_destroy(memory->policy);
    free(memory);
}

static uint32_t evict(struct memory *memory)
{
    unsigned victim_class;
    const uint32_t frame = policy_evict(memory->policy, &victim_class);
    memory->frames[memory->pages[frame]] = POLICY_NO_FRAME;
    memory->evicted_at[memory->pages[frame]] = ++memory->evictions;
    memory->held--;
    return frame;
}

// Returns whether the page was held. Memory grows only until the first eviction.
static bool use(struct memory *memory, uint32_t page, struct policy_load load)
{
    if (memory->frames[page] != POLICY_NO_FRAME) {
        policy_touch(memory->policy, memory->frames[page], false, POLICY_NEVER);
        return true;
    }
    const uint32_t frame =
        memory->held < FRAMES && !memory->evictions ? memory->held : evict(memory);
    load.refault_distance =
        memory->evicted_at[page] ? memory->evictions - memory->evicted_at[page] : POLICY_NEVER;
    policy_admit(memory->policy, frame, &load);
    memory->pages[frame] = page;
    memory->frames[page] = frame;
    memory->held++;
    return false;
}

// Losing frames forces out kept pages. If those are the next that a loop needs, each refault
// evicts the one after it, and nothing is kept.
START_TEST(a_loop_keeps_what_it_can_when_memory_shrinks)
{
    enum { LEFT = FRAMES * 3 / 4 };
    struct memory *const memory = memory_create();
    for (uint32_t page = 0; page < PAGES; page++)
        use(memory, page, (struct policy_load){0});
    while (memory->held > LEFT)
        evict(memory);
    for (unsigned lap = 0; lap < 3; lap++) {
        uint32_t hits = 0;
        for (uint32_t page = 0; page < PAGES; page++)
            hits += use(memory, page, (struct policy_load){0});
        ck_assert_uint_gt(hits, LEFT * 8 / 10);
    }
    memory_destroy(memory);
}
END_TEST

// Each of a few pages is used only once in two laps of a stream, but would cost a whole fault.
START_TEST(stray_pages_outlast_a_stream)
{
    enum { STRAYS = FRAMES / 10, STREAM = PAGES - STRAYS, PERIOD = 2 * STREAM / STRAYS, LAPS = 16 };
    struct memory *const memory = memory_create();
    uint32_t hits = 0;
    for (uint32_t step = 0; step < LAPS * STREAM; step++) {
        use(memory, step % STREAM, (struct policy_load){.prefetched = true});
        if (step % PERIOD == 0)
            hits +=
                use(memory, STREAM + step / PERIOD % STRAYS, (struct policy_load){.stray = true});
    }
    ck_assert_uint_gt(hits, LAPS / 2 * STRAYS / 2);
    memory_destroy(memory);
}
END_TEST

// A buffer that is allocated and freed over and over, beside a scan.
START_TEST(freed_pages_let_no_scanned_page_past_probation)
{
    enum { BUFFER = 8 };
    struct policy *const policy = policy_create("esc-adaptive", FRAMES + BUFFER, NULL, NULL, 0);
    const struct policy_load first_use = {.refault_distance = POLICY_NEVER};
    for (uint32_t frame = 0; frame < FRAMES; frame++)
        policy_admit(policy, frame, &first_use);
    unsigned victim_class;
    for (uint32_t page = 0; page < PAGES; page++) {
        for (uint32_t frame = FRAMES; frame < FRAMES + BUFFER; frame++)
            policy_admit(policy, frame, &first_use);
        for (uint32_t frame = FRAMES; frame < FRAMES + BUFFER; frame++)
            policy_remove(policy, frame);
        const uint32_t victim = policy_evict(policy, &victim_class);
        ck_assert_uint_gt(victim, FRAMES * 9 / 10);
        policy_admit(policy, victim, &first_use);
    }
    policy_destroy(policy);
}
END_TEST

// Pages that are side by side lie in frames that are far apart.
static uint32_t scattered_neighbour(void *context, uint32_t frame, bool above)
{
    enum { STEP = 777 };
    (void)context;
    return (frame + (above ? STEP : FRAMES - STEP)) % FRAMES;
}

// Runs refaults of random pages, and leaves the front hand at its spread.
static struct policy *after_random_refaults(const struct policy_host *host, double read_us)
{
    struct policy *const policy = policy_create("esc-adaptive", FRAMES, host, NULL, 0);
    policy_set_costs(policy, &(struct policy_costs){.read_us = read_us, .soft_fault_us = 25});
    uint64_t state = 1;
    unsigned victim_class;
    for (uint32_t page = 0; page < PAGES; page++)
        policy_admit(policy, page < FRAMES ? page : policy_evict(policy, &victim_class),
                     &(struct policy_load){.refault_distance = random_below(&state, FRAMES / 2)});
    return policy;
}

START_TEST(neighbours_are_watched_together)
{
    struct policy *const policy =
        after_random_refaults(&(struct policy_host){.neighbour = scattered_neighbour}, 100);
    uint32_t runs = 0;
    for (uint32_t frame = 0; frame < FRAMES; frame++)
        runs += policy_class(policy, frame) == 0 &&
                policy_class(policy, scattered_neighbour(NULL, frame, true)) != 0;
    ck_assert_uint_gt(policy_class_count(policy, 0), 8 * runs);
    policy_destroy(policy);
}
END_TEST

START_TEST(fewer_pages_are_watched_where_a_read_is_as_cheap_as_a_soft_fault)
{
    struct policy *const behind_device = after_random_refaults(NULL, 100);
    struct policy *const behind_pool = after_random_refaults(NULL, 35);
    ck_assert_uint_gt(policy_class_count(behind_device, 0), FRAMES / 6);
    ck_assert_uint_lt(policy_class_count(behind_pool, 0), policy_class_count(behind_device, 0) / 2);
    policy_destroy(behind_device);
    policy_destroy(behind_pool);
}
END_TEST

// How often one of a few frames, which are written all the time, loses its page.
static uint32_t written_victims(bool scanned)
{
    enum { WRITTEN = 100 };
    struct policy *const policy = policy_create("esc-adaptive", FRAMES, NULL, NULL, 0);
    uint64_t state = 1;
    uint32_t count = 0;
    unsigned victim_class;
    for (uint32_t page = 0; page < REFERENCES; page++) {
        const uint32_t frame = page < FRAMES ? page : policy_evict(policy, &victim_class);
        count += page >= FRAMES && frame < WRITTEN;
        policy_admit(policy, frame,
                     &(struct policy_load){.write = true,
                                           .refault_distance = random_below(&state, FRAMES / 2)});
        if (scanned && page >= WRITTEN)
            policy_note_write(policy, page % WRITTEN);
    }
    policy_destroy(policy);
    return count;
}

START_TEST(a_write_that_a_scan_finds_counts_as_a_use)
{
    ck_assert_uint_lt(written_victims(true), written_victims(false) / 10);
}
END_TEST

Suite *test_suite(void)
{
    TCase *const counts = tcase_create("counts");
    tcase_add_loop_test(counts, it_keeps_its_promise_against_the_clock, 0,
                        sizeof promises / sizeof promises[0]);
    tcase_add_test(counts, a_burst_of_victims_spares_the_pages_just_read_ahead);
    tcase_add_test(counts, fresh_memory_outlasts_what_was_there_before);
    tcase_add_test(counts, a_fill_that_never_looks_back_leaves_its_beginning_in_place);
    tcase_add_test(counts, a_brief_pin_does_not_end_probation);
    tcase_add_test(counts, a_loop_keeps_what_it_can_when_memory_shrinks);
    tcase_add_test(counts, stray_pages_outlast_a_stream);
    tcase_add_test(counts, freed_pages_let_no_scanned_page_past_probation);
    tcase_add_test(counts, neighbours_are_watched_together);
    tcase_add_test(counts, fewer_pages_are_watched_where_a_read_is_as_cheap_as_a_soft_fault);
    tcase_add_test(counts, a_write_that_a_scan_finds_counts_as_a_use);
    Suite *const suite = suite_create("adaptive");
    suite_add_tcase(suite, counts);
    return suite;
}
