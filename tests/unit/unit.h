// What a Check suite shares with the main function that runs it.
#ifndef UPAGER_TESTS_UNIT_H
#define UPAGER_TESTS_UNIT_H

#include <check.h>

// Each NAME_test.c defines this.
Suite *test_suite(void);

// Check has no skips, so a skip is a failure whose message begins with this.
#define SKIP_PREFIX "skipped: "

// Ends the current test as skipped. The reason is a printf format and its arguments.
#define SKIP(...) ck_abort_msg(SKIP_PREFIX __VA_ARGS__)

#endif
