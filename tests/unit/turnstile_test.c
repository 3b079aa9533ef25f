// The turnstile admits one side, and never keeps the other out for good.
#include "tests/unit/unit.h"
#include "turnstile.h"

static const enum passer sides[] = {PASSER_DAEMON, PASSER_PROCESS};

START_TEST(a_side_holds_it_until_it_leaves)
{
    struct turnstile turnstile = {PASSER_NONE};
    turnstile_enter(&turnstile, sides[_i]);
    ck_assert_uint_eq(turnstile.passer, sides[_i]);
    turnstile_leave(&turnstile, sides[_i]);
    ck_assert_uint_eq(turnstile.passer, PASSER_NONE);
}
END_TEST

START_TEST(a_side_that_stays_loses_its_place_and_cannot_give_up_the_others)
{
    struct turnstile turnstile = {PASSER_NONE};
    turnstile_enter(&turnstile, sides[!_i]);
    turnstile_enter(&turnstile, sides[_i]);
    turnstile_leave(&turnstile, sides[!_i]);
    ck_assert_uint_eq(turnstile.passer, sides[_i]);
}
END_TEST

START_TEST(nonsense_from_the_process_does_not_keep_the_daemon_out)
{
    struct turnstile turnstile = {UINT32_MAX};
    turnstile_enter(&turnstile, PASSER_DAEMON);
    turnstile_leave(&turnstile, PASSER_DAEMON);
    ck_assert_uint_eq(turnstile.passer, PASSER_NONE);
}
END_TEST

Suite *test_suite(void)
{
    Suite *const suite = suite_create("turnstile");
    TCase *const cases = tcase_create("turnstile");
    tcase_add_loop_test(cases, a_side_holds_it_until_it_leaves, 0, 2);
    tcase_add_loop_test(cases, a_side_that_stays_loses_its_place_and_cannot_give_up_the_others, 0,
                        2);
    tcase_add_test(cases, nonsense_from_the_process_does_not_keep_the_daemon_out);
    suite_add_tcase(suite, cases);
    return suite;
}
