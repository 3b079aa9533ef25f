// The wording of figures and of the user's bytes, and the verdict on thrashing.
#include "tests/unit/unit.h"
#include "tools/status/status.h"
#include "tools/status/text.h"

// The result of `call` must outlive the assertion's own statements.
#define ASSERT_TEXT(call, expected)              \
    do {                                         \
        const __auto_type result = call;         \
        ck_assert_str_eq(result.text, expected); \
    } while (0)

START_TEST(figures_round_into_the_next_unit)
{
    ASSERT_TEXT(text_count(999), "999");
    ASSERT_TEXT(text_count(UINT64_MAX), "18,446,744,073,709,551,615");
    ASSERT_TEXT(text_rate(0), "0");
    ASSERT_TEXT(text_rate(7.46), "7.5");
    ASSERT_TEXT(text_rate(999.6), "1k");
    ASSERT_TEXT(text_rate(4561000), "4.56M");
    ASSERT_TEXT(text_duration(999), "999 us");
    ASSERT_TEXT(text_duration(999600), "1.0 s");
    ASSERT_TEXT(text_duration(59960000), "1 min 00 s");
    ASSERT_TEXT(text_duration(UINT64_C(7500000000)), "2 h 05 min");
}
END_TEST

START_TEST(the_users_bytes_stay_text)
{
    ASSERT_TEXT(text_printable("é\x1b[2J\xc2\x9b\n\xff\xed\xa0\x80\xc0\xaf"), "é?[2J? ??????");
    ASSERT_TEXT(text_shell_word("runs/a.rec"), "runs/a.rec");
    ASSERT_TEXT(text_shell_word("it's $HOME"), "'it'\\''s $HOME'");
    json_t *const string = text_to_json("é\n\xe2\x82");
    ck_assert_str_eq(json_string_value(string), "é\n��");
    json_decref(string);
}
END_TEST

START_TEST(only_waiting_for_returning_pages_is_thrashing)
{
    const struct upager_stats scattered = {.elapsed_us = 10000000,
                                           .stalled_us = 8000000,
                                           .limit_bytes = 10000 * PAGE_BYTES,
                                           .peak_swap_bytes = 40000 * PAGE_BYTES,
                                           .major_faults = 50000,
                                           .pages_read = 80000,
                                           .evictions_by_class = {120000}};
    ck_assert(status_is_thrashing(&scattered));
    struct upager_stats stats = scattered;
    stats.stalled_us = 2000000;
    ck_assert_msg(!status_is_thrashing(&stats), "it mostly computes");
    stats.major_faults = 400000;
    ck_assert_msg(status_is_thrashing(&stats), "its faults are quick, but it does little else");
    stats = scattered;
    stats.major_faults = 1500;
    ck_assert_msg(!status_is_thrashing(&stats), "it scans twice");
    stats.pages_read = stats.evictions_by_class[0] = 800000;
    ck_assert_msg(status_is_thrashing(&stats), "it scans twenty times");
    ck_assert(!status_is_thrashing(&(struct upager_stats){0}));
}
END_TEST

Suite *test_suite(void)
{
    Suite *const suite = suite_create("status");
    TCase *const cases = tcase_create("status");
    tcase_add_test(cases, figures_round_into_the_next_unit);
    tcase_add_test(cases, the_users_bytes_stay_text);
    tcase_add_test(cases, only_waiting_for_returning_pages_is_thrashing);
    suite_add_tcase(suite, cases);
    return suite;
}
