// The engine's small structures, each against a plain model.
#include <stdlib.h>

#include "pager/engine/budget/budget.h"
#include "pager/engine/budget/sizing.h"
#include "pager/engine/fault/stagger.h"
#include "pager/engine/latency.h"
#include "pager/os/bounds.h"
#include "pager/os/head_start.h"
#include "pager/os/memory.h"
#include "pager/os/size.h"
#include "pager/os/table.h"
#include "pager/os/vacancies.h"
#include "pager/policy/random.h"
#include "tests/unit/unit.h"

enum { POINTS = 200 };

START_TEST(a_range_set_agrees_with_a_bitmap)
{
    struct range_set set = {0};
    bool model[POINTS] = {0};
    uint64_t state = 1;
    for (unsigned step = 0; step < 3000; step++) {
        const uint64_t start = random_below(&state, POINTS - 12);
        const struct range range = {start, start + random_below(&state, 12)};
        ck_assert((step % 2 ? ranges_include : ranges_exclude)(&set, range));
        memset(model + range.start, (int)(step % 2), range.end - range.start);

        const struct range within = {random_below(&state, 50), POINTS - random_below(&state, 50)};
        bool seen[POINTS];
        uint64_t covered = 0;
        ranges_for_each_inside(part, &set, within) {
            memset(seen + part.start, true, part.end - part.start);
            covered += part.end - part.start;
        }
        ranges_for_each_outside(part, &set, within) {
            memset(seen + part.start, false, part.end - part.start);
            covered += part.end - part.start;
        }
        ck_assert_uint_eq(covered, within.end - within.start);
        ck_assert_mem_eq(seen + within.start, model + within.start, covered);
        bool apart = true;
        for (size_t i = 1; i < set.count; i++)
            apart &= set.ranges[i - 1].end < set.ranges[i].start;
        ck_assert(apart);
    }
    ranges_destroy(&set);
}
END_TEST

// Spread over every level of the tree, in rising order.
static uint64_t address_of(uint64_t point)
{
    return (point / 50 << 45 | point / 10 % 5 << 31 | point / 2 % 5 << 21) + point % 2 * PAGE_BYTES;
}

START_TEST(a_page_table_agrees_with_an_array_and_frees_what_it_empties)
{
    struct table table = {0};
    uint32_t model[POINTS] = {0};
    uint64_t state = 2;
    for (uint32_t step = 1; step < 2000; step++) {
        const uint32_t point = random_below(&state, POINTS);
        model[point] = step % 2 ? step : 0;
        ck_assert(table_set(&table, address_of(point), model[point]));
        uint64_t expected = TABLE_END;
        bool agrees = true;
        for (uint32_t i = POINTS; i-- > 0;) {
            expected = model[i] ? address_of(i) : expected;
            agrees &= table_get(&table, address_of(i)) == model[i] &&
                      table_next(&table, address_of(i), TABLE_END) == expected;
        }
        ck_assert(agrees);
    }
    for (uint64_t address = table_next(&table, 0, TABLE_END); address < TABLE_END;
         address = table_next(&table, address + PAGE_BYTES, TABLE_END))
        table_set(&table, address, 0);
    ck_assert_uint_eq(table.count, 0);
    ck_assert_uint_eq(table.bytes, 0);
}
END_TEST

START_TEST(a_fifo_keeps_its_order_as_it_grows)
{
    struct fifo fifo = {0};
    uint64_t popped = 0;
    bool ordered = true;
    for (uint64_t pushed = 0; pushed < 20000; pushed++)
        ordered &= fifo_push(&fifo, pushed) && (pushed % 3 != 0 || fifo_pop(&fifo) == popped++);
    while (fifo.count > 0)
        ordered &= fifo_pop(&fifo) == popped++;
    ck_assert(ordered);
    ck_assert_uint_eq(popped, 20000);
    fifo_destroy(&fifo);
}
END_TEST

START_TEST(vacancies_are_given_out_in_turn_round_the_table)
{
    enum { PLACES = 20000, STEPS = 20000 };
    static bool vacant[PLACES];
    struct vacancies vacancies = {0};
    unsigned seed = (unsigned)_i;
    for (uint32_t step = 0, next = 0; step < STEPS; step++) {
        // The first round keeps few vacancies, and the second many.
        for (int count = rand_r(&seed) % (2 + 2 * _i); count > 0; count--) {
            const uint32_t place = (uint32_t)rand_r(&seed) % MIN(PLACES, 2 * step + 1);
            ck_assert(vacant[place] || vacancies_add(&vacancies, place));
            vacant[place] = true;
        }
        if (vacancies.count == 0)
            continue;
        while (!vacant[next])
            next = (next + 1) % PLACES;
        ck_assert_uint_eq(vacancies_take(&vacancies), next);
        vacant[next] = false;
        next = (next + 1) % PLACES;
    }
    vacancies_destroy(&vacancies);
    memset(vacant, 0, sizeof vacant);
}
END_TEST

START_TEST(percentiles_are_within_an_eighth)
{
    struct latency latency = {0};
    ck_assert_uint_eq(latency_percentile(&latency, 50), 0);
    for (uint32_t microseconds = 1; microseconds <= 1000; microseconds++)
        latency_add(&latency, microseconds);
    ck_assert_uint_eq(latency_percentile(&latency, 50), 480);
    ck_assert_uint_eq(latency_percentile(&latency, 99), 960);
    latency_add(&latency, UINT32_MAX);
    uint64_t buckets[WIRE_LATENCY_BUCKETS];
    latency_by_powers(&latency, buckets);
    ck_assert_uint_eq(buckets[7], 64);
    ck_assert_uint_eq(buckets[WIRE_LATENCY_BUCKETS - 1], 1);
}
END_TEST

START_TEST(typical_latencies_are_medians_by_kind)
{
    struct typical_latency typical = typical_latency_assume(0);
    for (uint32_t i = 0; i < 3000; i++) {
        typical_latency_add(&typical, EVENT_MAJOR_FAULT, true, i % 5 == 0 ? 90000 : 199);
        typical_latency_add(&typical, EVENT_MAJOR_FAULT, false, 19);
        typical_latency_add(&typical, EVENT_SOFT_FAULT, false, 9);
        typical_latency_add(&typical, EVENT_ZERO_FAULT, false, 5000);
    }
    ck_assert_double_eq_tol(typical.device_us, 200, 10);
    ck_assert_double_eq_tol(typical.pool_us, 20, 1);
    ck_assert_double_eq_tol(typical.soft_us, 10, 0.5);
}
END_TEST

// A thread that is woken sooner than `least_ns` has to be woken again, which takes long.
static uint32_t settled_head_start(uint32_t least_ns)
{
    struct head_start head_start;
    head_start_init(&head_start);
    for (unsigned i = 0; i < 5000; i++) {
        const bool too_soon = head_start.foretold_ns < least_ns;
        // Wakes that were not foretold show what a repeat in vain takes.
        head_start_note(&head_start, 3000, 800, false);
        head_start_note(&head_start, 3000, too_soon ? 5000 : 800, true);
    }
    ck_assert_double_eq_tol((double)head_start_in_call_ns(&head_start), 500, 100);
    return head_start.foretold_ns;
}

START_TEST(a_foretold_wake_settles_just_after_the_soonest_that_works)
{
    ck_assert_uint_eq(settled_head_start(0), 0);
    ck_assert_double_eq_tol(settled_head_start(1200), 1250, 60);
    ck_assert_double_eq_tol(settled_head_start(4000), 4050, 60);
    ck_assert_uint_eq(settled_head_start(UINT32_MAX), 8000);
}
END_TEST

// Uniform faults over twice the memory, on pages that pack `packing` to one.
static uint32_t settled_pool_shares(double packing, double packed_share, uint32_t most_pool_pages)
{
    enum { CAPACITY = 16000 };
    struct sizing sizing = {.pool_shares = SIZING_FIRST_SHARES};
    struct store_usage usage = {.packing = packing, .packed_share = packed_share};
    uint64_t state = 3;
    for (unsigned i = 0; i < 200000; i++) {
        const uint32_t needed = random_below(&state, 2 * CAPACITY);
        if (needed >= CAPACITY * (SIZING_SHARES - sizing.pool_shares) / SIZING_SHARES)
            sizing_count(&sizing, needed, CAPACITY, false);
        usage.pool_pages = MIN(CAPACITY * sizing.pool_shares / SIZING_SHARES, most_pool_pages);
        sizing_review(&sizing, CAPACITY, &usage,
                      &(struct typical_latency){.pool_us = 25, .device_us = 125});
    }
    return sizing.pool_shares;
}

// Of AWAY pages, one comes back at random and another leaves. Far more than that many are evicted
// while some are away, but no rank can be higher, and the mean is half of it.
START_TEST(a_rank_counts_each_page_that_is_away_once)
{
    enum { CAPACITY = 1600, AWAY = 800, ROUNDS = 40000 };
    struct sizing sizing = {0};
    uint64_t left_at[AWAY];
    uint64_t evicted = 0, state = 5, sum = 0, highest = 0;
    for (size_t i = 0; i < AWAY; i++)
        left_at[i] = ++evicted;
    for (unsigned i = 0; i < ROUNDS; i++) {
        uint64_t *const page = &left_at[random_below(&state, AWAY)];
        const uint64_t rank = sizing_rank(&sizing, evicted, evicted - *page, CAPACITY);
        sum += rank;
        highest = MAX(highest, rank);
        *page = ++evicted;
    }
    ck_assert_uint_le(highest, AWAY + CAPACITY / SIZING_SHARES);
    ck_assert_int_le(labs((long)(sum / ROUNDS) - AWAY / 2), AWAY / 20);
}
END_TEST

START_TEST(the_pool_grows_only_where_it_saves_reads)
{
    ck_assert_uint_ge(settled_pool_shares(4, 1, UINT32_MAX), 6);
    ck_assert_uint_le(settled_pool_shares(4, 1, UINT32_MAX), 9);
    ck_assert_uint_eq(settled_pool_shares(2, 0, UINT32_MAX), 0);
    ck_assert_uint_le(settled_pool_shares(4, 1, 1000), 3); // Nor beyond what it has to hold.
}
END_TEST

// Both machines' reads take as many faults' time, so the pool is worth as much on each.
START_TEST(a_quicker_processor_makes_the_whole_fault_cheaper)
{
    const struct store_usage usage = {.pool_pages = 1000, .packing = 3};
    const uint32_t slow =
        sizing_pool_patience(&usage, &(struct typical_latency){.pool_us = 20, .device_us = 105});
    ck_assert_uint_eq(
        sizing_pool_patience(&usage, &(struct typical_latency){.pool_us = 10, .device_us = 45}),
        slow);
    // Time that a fault has spent behind a stream is not counted twice.
    ck_assert_uint_eq(
        sizing_pool_patience(&usage, &(struct typical_latency){.pool_us = 60, .device_us = 245}),
        slow);
}
END_TEST

static size_t admit_in_one_turn(struct stagger *stagger, size_t waiting, size_t delivered)
{
    size_t admitted = 0;
    stagger_begin_turn(stagger, waiting);
    for (; admitted < delivered && stagger_admits(stagger, &(bool){false}); admitted++)
        stagger_take_place(stagger);
    return admitted;
}

START_TEST(only_the_tail_of_a_crowd_is_put_off_and_never_for_long)
{
    struct stagger stagger = {0};
    for (size_t waiting = 1; waiting < 4; waiting++)
        ck_assert_uint_eq(admit_in_one_turn(&stagger, waiting, waiting), waiting);
    ck_assert_uint_eq(admit_in_one_turn(&stagger, 8, 6), 6); // The device still has work.
    for (unsigned round = 0; round < 3; round++) {
        ck_assert_uint_eq(admit_in_one_turn(&stagger, 8, 8), 6);
        ck_assert_uint_eq(admit_in_one_turn(&stagger, 8, 8), 0);
    }
    ck_assert_uint_eq(admit_in_one_turn(&stagger, 2, 2), 2);
    ck_assert(!stagger.holding);
}
END_TEST

// Its process comes last in every turn, behind one whose threads fault again at once.
START_TEST(a_fault_behind_an_endless_crowd_is_served_within_three_turns)
{
    struct stagger stagger = {0};
    bool passed_over = false;
    for (unsigned turn = 1; turn <= 3; turn++) {
        admit_in_one_turn(&stagger, 8, 7);
        ck_assert_int_eq(stagger_admits(&stagger, &passed_over), turn == 3);
    }
}
END_TEST

// Reclaim works only while more is wanted than there is, so anything else would be a hang.
START_TEST(whoever_is_refused_room_leaves_more_wanted_than_there_is)
{
    enum { CAPACITY = 1000, WAITERS = 4 };
    const struct settings settings = {
        .limit_bytes = CAPACITY * PAGE_BYTES, .page_bytes = PAGE_BYTES, .scope.frames_only = true};
    struct page_counts counts = {0};
    struct budget *const budget = budget_create(&settings, &counts);
    uint64_t state = 4;
    bool sound = true;
    for (unsigned turn = 0; turn < 10000; turn++) {
        counts.frames = CAPACITY - random_below(&state, CAPACITY / 2);
        budget_update(budget, &(struct holdings){0});
        budget_forget_wants(budget);
        for (unsigned waiter = 0; waiter < WAITERS; waiter++)
            sound &= budget_grant(budget, 1 + random_below(&state, CAPACITY / 2)) ||
                     budget_levels(budget)->wanted > budget_room(budget);
    }
    free(budget);
    ck_assert(sound);
}
END_TEST

START_TEST(sizes_are_read_as_people_write_them)
{
    static const char *const spellings[] = {"64M",  "64m",     "64MiB",   "64 MB",
                                            "64Mi", "0.0625G", "67108864"};
    static const char *const refused[] = {"",     " ",   "-1M",  "M",         "1e3",
                                          "0x10", "64Q", "101%", "9999999T9", "99999999999T"};
    uint64_t bytes = 0;
    for (size_t i = 0; i < sizeof spellings / sizeof *spellings; i++) {
        ck_assert_pstr_eq(size_parse(spellings[i], &bytes), NULL);
        ck_assert_uint_eq(bytes, 64 * MIB);
    }
    for (size_t i = 0; i < sizeof refused / sizeof *refused; i++)
        ck_assert_msg(size_parse(refused[i], &bytes) != NULL, "'%s' was taken", refused[i]);
    ck_assert_str_eq(size_format(3 * GIB / 2).text, "1.5 GiB");
}
END_TEST

Suite *test_suite(void)
{
    Suite *const suite = suite_create("structures");
    TCase *const tests = tcase_create("structures");
    tcase_add_test(tests, a_range_set_agrees_with_a_bitmap);
    tcase_add_test(tests, a_page_table_agrees_with_an_array_and_frees_what_it_empties);
    tcase_add_test(tests, a_fifo_keeps_its_order_as_it_grows);
    tcase_add_loop_test(tests, vacancies_are_given_out_in_turn_round_the_table, 0, 2);
    tcase_add_test(tests, percentiles_are_within_an_eighth);
    tcase_add_test(tests, typical_latencies_are_medians_by_kind);
    tcase_add_test(tests, a_foretold_wake_settles_just_after_the_soonest_that_works);
    tcase_add_test(tests, a_rank_counts_each_page_that_is_away_once);
    tcase_add_test(tests, the_pool_grows_only_where_it_saves_reads);
    tcase_add_test(tests, a_quicker_processor_makes_the_whole_fault_cheaper);
    tcase_add_test(tests, only_the_tail_of_a_crowd_is_put_off_and_never_for_long);
    tcase_add_test(tests, a_fault_behind_an_endless_crowd_is_served_within_three_turns);
    tcase_add_test(tests, whoever_is_refused_room_leaves_more_wanted_than_there_is);
    tcase_add_test(tests, sizes_are_read_as_people_write_them);
    suite_add_tcase(suite, tests);
    return suite;
}
