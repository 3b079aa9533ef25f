// The report's parts against plain models: the curve against LRU itself, and grids against sums.
#include <math.h>
#include <stdlib.h>

#include "pager/os/size.h"
#include "pager/policy/policy.h"
#include "pager/policy/random.h"
#include "tests/unit/unit.h"
#include "tools/report/advice.h"
#include "tools/report/heat.h"
#include "tools/report/sites.h"
#include "tools/report/timeline.h"

enum { PAGES = 16384, FRAMES = 4096, REFERENCES = 300000 };

static uint32_t skewed_page(uint64_t *seed, unsigned index)
{
    (void)index;
    return (uint32_t)pow(PAGES, random_below(seed, 1 << 30) / 0x1p30);
}

// NOLINTNEXTLINE(readability-non-const-parameter): it shares a type with skewed_page.
static uint32_t looping_page(uint64_t *seed, unsigned index)
{
    (void)seed;
    return index % (PAGES / 2);
}

static struct upager_stats latest = {.limit_bytes = FRAMES * PAGE_BYTES};

static void tell(struct curve *curve, enum event_kind kind, uint32_t page, unsigned thinning)
{
    const struct record record = {.thinning = thinning,
                                  .event = {kind, .address = (uint64_t)page << PAGE_SHIFT}};
    if (curve && !curve_add(curve, &record, &latest))
        ck_abort();
}

// Returns the major faults of LRU. From a quarter of the way on, events are thinned.
static double run_lru(uint32_t (*next)(uint64_t *, unsigned), uint32_t frames, struct curve *curve,
                      unsigned thinning)
{
    struct policy *const lru =
        policy_create("lru", frames, &(struct policy_host){.simulated = true}, NULL, 0);
    uint32_t page_in[PAGES] = {0};
    uint32_t frame_of[PAGES] = {0};
    bool touched[PAGES] = {0};
    uint32_t used = 0;
    double faults = 0;
    uint64_t seed = 7;
    for (unsigned i = 0; i < REFERENCES; i++) {
        const unsigned level = i < REFERENCES / 4 ? 0 : thinning;
        const uint32_t page = next(&seed, i);
        if (touched[page] && page_in[frame_of[page]] == page) {
            policy_touch(lru, frame_of[page], false, POLICY_NEVER);
            continue;
        }
        faults += touched[page];
        tell(curve, touched[page] ? EVENT_MAJOR_FAULT : EVENT_ZERO_FAULT, page, level);
        const bool full = used == frames;
        frame_of[page] = full ? policy_evict(lru, &(unsigned){0}) : used++;
        if (full)
            tell(curve, EVENT_EVICTION, page_in[frame_of[page]], level);
        policy_admit(lru, frame_of[page], &(struct policy_load){0});
        page_in[frame_of[page]] = page;
        touched[page] = true;
    }
    policy_destroy(lru);
    return faults;
}

static double limit_with(uint32_t frames)
{
    return (FRAMES + (frames - FRAMES) * CURVE_FRAME_COST) * PAGE_BYTES;
}

START_TEST(the_curve_predicts_lru)
{
    const unsigned thinning = _i ? 3 : 0;
    static struct curve curve;
    const double recorded = run_lru(skewed_page, FRAMES, &curve, thinning);
    for (uint32_t frames = FRAMES; frames <= 3 * FRAMES; frames += FRAMES / 2) {
        const double real = run_lru(skewed_page, frames, NULL, 0);
        const double share =
            curve_share_at(&curve, CURVE_MAJOR_FAULTS, (uint64_t)limit_with(frames));
        ck_assert_double_eq_tol(recorded * share, real, real * (thinning ? 0.1 : 0.02));
    }
    curve_free(&curve);
}
END_TEST

START_TEST(the_advice_for_a_loop_is_just_above_its_size)
{
    static struct curve curve;
    struct upager_stats stats = {
        .elapsed_us = 100000000, .stalled_us = 90000000, .evictions_by_class = {1}};
    stats.major_faults = (uint64_t)run_lru(looping_page, FRAMES, &curve, 0);
    ck_assert_uint_eq(advice_major_faults(&curve, &stats, 31 * MIB), 291808);
    ck_assert_str_eq(advice_give(&curve, &stats).sentence,
                     "A limit of 36 MiB would stop the thrashing: major faults would fall from "
                     "291,808 to none.");
    curve_free(&curve);
}
END_TEST

START_TEST(a_job_that_fits_needs_no_pool)
{
    static struct curve curve;
    latest.pool_bytes = latest.swap_bytes = 6 * MIB;
    latest.stored_bytes = 16 * MIB;
    latest.limit_bytes += latest.pool_bytes;
    run_lru(looping_page, FRAMES, &curve, 0);
    ck_assert_double_eq_tol((double)curve_limit_for(&curve, 0.1), limit_with(PAGES / 2),
                            0.25 * MIB);
    curve_free(&curve);
}
END_TEST

START_TEST(a_job_that_fits_needs_frames_for_its_packed_pages)
{
    static struct curve curve;
    latest.pool_bytes = latest.swap_bytes = 6 * MIB;
    latest.stored_bytes = 16 * MIB;
    latest.packed_bytes = 4 * MIB;
    latest.limit_bytes += latest.pool_bytes;
    run_lru(looping_page, FRAMES, &curve, 0);
    ck_assert_double_eq_tol((double)curve_limit_for(&curve, 0.1), limit_with(PAGES / 2) + 4 * MIB,
                            0.25 * MIB);
    curve_free(&curve);
}
END_TEST

static json_int_t integer_at(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

START_TEST(the_heat_map_keeps_every_page_as_it_coarsens)
{
    enum { EVENTS = 100000 };
    static struct heat heat;
    for (uint64_t i = 0; i < EVENTS; i++)
        heat_add(&heat, &(struct record){.event = {EVENT_MAJOR_FAULT, .time_us = i * 100,
                                                   .address = i * PAGE_BYTES}});
    heat_finish(&heat, EVENTS * 100);
    json_t *const map = heat_to_json(&heat, EVENTS * 100);
    ck_assert_int_eq(integer_at(map, "row_bytes"), 4 * MIB);
    ck_assert_int_eq(integer_at(map, "column_us"), 64000);
    const json_t *const rows = json_object_get(map, "rows");
    json_int_t total = 0;
    for (size_t row = 0; row < json_array_size(rows); row++) {
        const json_t *const pages = json_object_get(json_array_get(rows, row), "pages");
        ck_assert_int_gt(json_integer_value(json_array_get(pages, row * 1024 / 640)), 0);
        for (size_t column = 0; column < json_array_size(pages); column++)
            total += json_integer_value(json_array_get(pages, column));
    }
    ck_assert_int_eq(total, EVENTS);
    json_decref(map);
    heat_free(&heat);
}
END_TEST

START_TEST(the_timeline_spans_a_long_run_evenly)
{
    enum { LAST_US = 2000000000 };
    static struct timeline timeline;
    for (struct wire_status sample = {0}; sample.stats.elapsed_us <= LAST_US;
         sample.stats.elapsed_us += 100000)
        timeline_add(&timeline, &sample);
    ck_assert_uint_ge(timeline.length, TIMELINE_MOMENTS / 2);
    ck_assert_uint_eq(timeline.moments[0].stats.elapsed_us, 0);
    ck_assert_uint_eq(timeline.moments[timeline.length - 1].stats.elapsed_us, LAST_US);
    const uint64_t middle_us = timeline.moments[timeline.length / 2].stats.elapsed_us;
    ck_assert_double_eq_tol((double)middle_us, LAST_US / 2.0, LAST_US / 100.0);
}
END_TEST

START_TEST(a_name_cannot_break_a_folded_stack)
{
    static const struct stack stack = {
        .process_name = "a;b\nc\xff",
        .faults = 3,
        .depth = 4,
        .module_count = 1,
        .frames = {{0x10, 0}, {0x20, 0}, {0x30, 0}, {0x40, STACK_NO_MODULE}},
        .modules = {{.path = "/no/such/lib;x"}}};
    json_t *const sums = json_object();
    struct symbols *const symbols = symbols_create();
    ck_assert(sites_add(sums, symbols, &stack) && sites_add(sums, symbols, &stack));
    ck_assert_int_eq(
        integer_at(sums, "a:b c?;[outer calls missing];[generated code];[lib:x];lib:x+0x10"), 6);
    json_t *const ranked = sites_ranked_by_function(sums);
    ck_assert_str_eq(json_string_value(json_object_get(json_array_get(ranked, 0), "stack")),
                     "a:b c?;lib:x+0x10");
    json_decref(ranked);
    ck_assert_uint_eq(json_array_size(symbols_unusable_files(symbols)), 1);
    symbols_destroy(symbols);
    json_decref(sums);
}
END_TEST

Suite *test_suite(void)
{
    Suite *const suite = suite_create("report");
    TCase *const cases = tcase_create("report");
    tcase_add_loop_test(cases, the_curve_predicts_lru, 0, 2);
    tcase_add_test(cases, the_advice_for_a_loop_is_just_above_its_size);
    tcase_add_test(cases, a_job_that_fits_needs_no_pool);
    tcase_add_test(cases, a_job_that_fits_needs_frames_for_its_packed_pages);
    tcase_add_test(cases, the_heat_map_keeps_every_page_as_it_coarsens);
    tcase_add_test(cases, the_timeline_spans_a_long_run_evenly);
    tcase_add_test(cases, a_name_cannot_break_a_folded_stack);
    suite_add_tcase(suite, cases);
    return suite;
}
