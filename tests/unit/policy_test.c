// Each policy's own rule, the cleaner's hand and the reading of parameters, on small fixed tables.
#include <stdio.h>
#include <string.h>

#include "pager/policy/policy.h"
#include "tests/unit/unit.h"

enum { RM00, RM01, RM10, RM11 };

static const struct policy_host simulator = {.simulated = true};

static struct policy *create(const char *spec, uint32_t frames)
{
    char error[400];
    struct policy *const policy = policy_create(spec, frames, &simulator, error, sizeof error);
    ck_assert_msg(policy, "%s", error);
    return policy;
}

static void load(struct policy *policy, uint32_t frame, bool write)
{
    policy_admit(policy, frame,
                 &(struct policy_load){.write = write, .refault_distance = POLICY_NEVER});
}

// One frame for each digit of `classes`. The spec must have young=off.
static struct policy *with_classes(const char *spec, const char *classes)
{
    struct policy *const policy = create(spec, (uint32_t)strlen(classes));
    for (uint32_t frame = 0; classes[frame]; frame++) {
        load(policy, frame, (classes[frame] - '0') & CLASS_MODIFIED);
        if ((classes[frame] - '0') & CLASS_REFERENCED)
            policy_touch(policy, frame, false, 0);
    }
    return policy;
}

static uint32_t evict(struct policy *policy)
{
    unsigned victim_class;
    return policy_evict(policy, &victim_class);
}

static void assert_laundry(struct policy *policy, struct policy_cleaning cleaning, size_t most,
                           const char *expected)
{
    uint32_t frames[10];
    char listed[11] = "";
    const size_t count = policy_launder(policy, &cleaning, frames, most);
    for (size_t i = 0; i < count; i++)
        listed[i] = (char)('0' + frames[i]);
    ck_assert_str_eq(listed, expected);
}

START_TEST(four_pass_takes_the_old_dirty_page_and_then_the_page_just_loaded)
{
    struct policy *const policy = with_classes("esc-four-pass:young=off", "3212");
    unsigned victim_class;
    ck_assert_uint_eq(policy_evict(policy, &victim_class), 2);
    ck_assert_uint_eq(victim_class, RM01);
    ck_assert_uint_eq(policy_hands(policy).evicting, 3);
    load(policy, 2, false);
    ck_assert_uint_eq(evict(policy), 2);
    policy_destroy(policy);
}
END_TEST

static const struct {
    const char *spec;
    const char *classes;
    uint32_t victim;
    uint64_t scanned;
} first_victims[] = {
    {"fifo:young=off", "3210", 0, 1},
    {"clock:young=off", "3210", 2, 3},
    {"esc:young=off", "3210", 3, 4},
    {"esc:young=off", "3212", 0, 5},
    {"esc-textbook:young=off", "3212", 2, 7},
    {"esc-textbook:young=off", "3323", 2, 11},
    {"esc-clean-first:young=off", "3122", 2, 7},
    {"esc-escalate:rounds=0:young=off", "3120", 2, 3},
    {"esc-escalate:rounds=1:young=off", "3120", 3, 4},
    {"esc-escalate:rounds=3,young=off", "3131", 0, 17},
    {"two-handed:spread=2:young=off", "2222", 2, 6},
    {"two-handed:spread=0:young=off", "2200", 0, 2},
};

START_TEST(sweeps_stop_where_the_table_says)
{
    struct policy *const policy = with_classes(first_victims[_i].spec, first_victims[_i].classes);
    ck_assert_uint_eq(evict(policy), first_victims[_i].victim);
    ck_assert_uint_eq(policy_frames_scanned(policy), first_victims[_i].scanned);
    policy_destroy(policy);
}
END_TEST

START_TEST(nru_draws_from_the_lowest_class_and_resets_r_each_period)
{
    unsigned drawn = 0;
    for (int seed = 0; seed < 20; seed++) {
        char spec[64];
        snprintf(spec, sizeof spec, "nru:young=off:period=2:seed=%d", seed);
        struct policy *const policy = with_classes(spec, "312312");
        drawn |= 1U << evict(policy);
        ck_assert_uint_eq(policy_class_count(policy, RM11), 2);
        evict(policy);
        ck_assert_uint_eq(policy_class_count(policy, RM11) + policy_class_count(policy, RM10), 0);
        policy_destroy(policy);
    }
    ck_assert_uint_eq(drawn, 1 << 1 | 1 << 4);
}
END_TEST

START_TEST(aging_remembers_earlier_passes)
{
    struct policy *const policy = with_classes("aging:young=off:period=1", "2222");
    ck_assert_uint_eq(evict(policy), 0);
    policy_touch(policy, 1, false, 0);
    policy_touch(policy, 2, false, 0);
    ck_assert_uint_eq(evict(policy), 3);
    policy_touch(policy, 1, false, 0);
    ck_assert_uint_eq(evict(policy), 2);
    policy_destroy(policy);
}
END_TEST

START_TEST(wsclock_passes_an_old_dirty_page_and_queues_it)
{
    struct policy *const policy = with_classes("wsclock:young=off:window=0", "01200");
    ck_assert_uint_eq(evict(policy), 0);
    ck_assert_uint_eq(evict(policy), 2);
    assert_laundry(policy, (struct policy_cleaning){0, 1000}, 10, "1");
    assert_laundry(policy, (struct policy_cleaning){0, 1000}, 10, "");
    policy_destroy(policy);
}
END_TEST

START_TEST(a_reference_saves_an_inactive_page)
{
    struct policy *const policy = with_classes("active-inactive:young=off:inactive=2", "222222");
    ck_assert_uint_eq(evict(policy), 0);
    ck_assert_uint_eq(policy_class(policy, 1), RM00);
    ck_assert_uint_eq(policy_class(policy, 3), RM10);
    policy_touch(policy, 1, false, 0);
    ck_assert_uint_eq(evict(policy), 2);
    ck_assert_uint_eq(evict(policy), 3);
    policy_destroy(policy);
}
END_TEST

START_TEST(the_cleaner_keeps_its_lead_and_offers_each_frame_once)
{
    struct policy *const policy = with_classes("clock:young=off", "01311111");
    const struct policy_cleaning cleaning = {.lead_frames = 5, .age_limit = 30000};
    policy_set_pinned(policy, 3, true);
    assert_laundry(policy, cleaning, 1, "1");
    assert_laundry(policy, cleaning, 10, "4");
    assert_laundry(policy, cleaning, 10, "");
    ck_assert_uint_eq(policy_hands(policy).cleaning, 5);
    ck_assert_uint_eq(evict(policy), 0);
    assert_laundry(policy, cleaning, 10, "5");
    policy_destroy(policy);
}
END_TEST

START_TEST(the_cleaner_takes_a_used_page_only_past_the_age_limit_and_leaves_r)
{
    struct policy *const policy = with_classes("clock:young=off", "322");
    const struct policy_cleaning cleaning = {.lead_frames = 3, .age_limit = 30000};
    policy_set_time(policy, 20000);
    policy_touch(policy, 0, true, 0);
    policy_touch(policy, 1, true, 0);
    assert_laundry(policy, cleaning, 10, "");
    policy_set_time(policy, 31000);
    assert_laundry(policy, cleaning, 10, "0");
    policy_set_modified(policy, 0, false);
    ck_assert_uint_eq(policy_class(policy, 0), RM10);
    policy_destroy(policy);
}
END_TEST

static const char *const refusals[][2] = {
    {"", "no policy ''; choose from fifo, clock"},
    {"clok", "no policy 'clok'"},
    {"opt", "only in `upager sim`"},
    {"lru", "only in `upager sim`"},
    {"clock:", "no parameter ''; it takes young"},
    {"nru:spread=1", "it takes period, seed, young"},
    {"clock:young=maybe", "give on or off"},
    {"esc-escalate:rounds", "rounds cannot be ''"},
    {"esc-escalate:rounds=1001", "from 0 to 1000"},
    {"esc-escalate:rounds=5%", "cannot be '5%'"},
    {"two-handed:spread=-1", "cannot be '-1'"},
    {"two-handed:spread=18446744073709551617", "a whole number"},
    {"aging:period=0", "from 1 to"},
};

START_TEST(a_bad_spec_is_refused_with_the_fix)
{
    char error[400];
    ck_assert_ptr_null(policy_create(refusals[_i][0], 4, NULL, error, sizeof error));
    ck_assert_msg(strstr(error, refusals[_i][1]), "%s", error);
}
END_TEST

START_TEST(no_policy_takes_more_than_fifteen_bytes_a_frame)
{
    enum { FRAMES = 1 << 20 };
    for (size_t i = 0; policy_describe(i); i++) {
        if (policy_describe(i)->yardstick)
            continue;
        struct policy *const policy = create(policy_describe(i)->name, FRAMES);
        ck_assert_uint_le(policy_memory_bytes(policy), 15 * FRAMES);
        policy_destroy(policy);
    }
}
END_TEST

#define COUNT(array) ((int)(sizeof(array) / sizeof((array)[0])))

Suite *test_suite(void)
{
    TCase *const rules = tcase_create("rules");
    tcase_add_test(rules, four_pass_takes_the_old_dirty_page_and_then_the_page_just_loaded);
    tcase_add_loop_test(rules, sweeps_stop_where_the_table_says, 0, COUNT(first_victims));
    tcase_add_test(rules, nru_draws_from_the_lowest_class_and_resets_r_each_period);
    tcase_add_test(rules, aging_remembers_earlier_passes);
    tcase_add_test(rules, wsclock_passes_an_old_dirty_page_and_queues_it);
    tcase_add_test(rules, a_reference_saves_an_inactive_page);
    tcase_add_test(rules, the_cleaner_keeps_its_lead_and_offers_each_frame_once);
    tcase_add_test(rules, the_cleaner_takes_a_used_page_only_past_the_age_limit_and_leaves_r);
    tcase_add_loop_test(rules, a_bad_spec_is_refused_with_the_fix, 0, COUNT(refusals));
    tcase_add_test(rules, no_policy_takes_more_than_fifteen_bytes_a_frame);
    Suite *const suite = suite_create("policy");
    suite_add_tcase(suite, rules);
    return suite;
}
