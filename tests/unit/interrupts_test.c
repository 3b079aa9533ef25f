// Counting the disk's interrupts, and getting out of their way.
#include <sched.h>

#include "pager/os/interrupts.h"
#include "pager/os/thread.h"
#include "tests/unit/unit.h"

static const char softirqs[] = "                    CPU0       CPU2       CPU10      \n"
                               "          HI:          1          2          3\n"
                               "       BLOCK:         10 4294967295        300\n"
                               "    IRQ_POLL:          7          8          9\n";

START_TEST(a_processors_column_is_found_by_its_name)
{
    struct interrupts counts;
    ck_assert(interrupts_count(softirqs, 10, &counts));
    ck_assert(counts.processor == 10 && counts.own == 300 && counts.total == 309);
    ck_assert(interrupts_count(softirqs, 0, &counts));
    ck_assert_uint_eq(counts.own, 10);
    ck_assert(!interrupts_count(softirqs, 1, &counts));
    ck_assert(!interrupts_count(softirqs, -1, &counts));
    ck_assert(!interrupts_count("", 0, &counts));
    ck_assert(!interrupts_count("CPU0\n HI: 1\n", 0, &counts));
}
END_TEST

// Makes one count, between these two readings. Returns how long the dodge then rests, if it moves.
static uint64_t rest_after_move(struct dodge *dodge, struct interrupts before,
                                struct interrupts after)
{
    ck_assert(!dodge_note(dodge, &before, dodge->due_us));
    const uint64_t now_us = dodge->due_us;
    return dodge_note(dodge, &after, now_us) ? dodge->due_us - now_us : 0;
}

START_TEST(only_a_processor_that_takes_most_of_many_is_left)
{
    struct dodge dodge = {0};
    const struct interrupts before = {1, UINT32_MAX - 5, UINT32_MAX};
    ck_assert_uint_gt(rest_after_move(&dodge, before, (struct interrupts){1, 94, 119}), 0);
    ck_assert_uint_eq(rest_after_move(&dodge, before, (struct interrupts){1, 94, 299}), 0);
    ck_assert_uint_eq(rest_after_move(&dodge, before, (struct interrupts){1, 2, 7}), 0);
    ck_assert_uint_eq(rest_after_move(&dodge, before, (struct interrupts){0, 94, 119}), 0);
}
END_TEST

START_TEST(interrupts_that_follow_the_thread_are_fled_ever_more_seldom)
{
    struct dodge dodge = {0};
    const struct interrupts before = {0};
    const struct interrupts after = {0, 100, 100};
    const uint64_t first_us = rest_after_move(&dodge, before, after);
    ck_assert_uint_eq(rest_after_move(&dodge, before, after), 2 * first_us);
    for (int move = 0; move < 100; move++)
        rest_after_move(&dodge, before, after);
    ck_assert_uint_eq(rest_after_move(&dodge, before, after), 128 * first_us);
    rest_after_move(&dodge, before, before);
    ck_assert_uint_eq(rest_after_move(&dodge, before, after), first_us);
}
END_TEST

static int other_than(int processor, const cpu_set_t *processors)
{
    int other = 0;
    while (other == processor || !CPU_ISSET((size_t)other, processors))
        other++;
    return other;
}

START_TEST(a_thread_that_is_moved_keeps_the_processors_that_it_may_use)
{
    cpu_set_t before, after;
    ck_assert_int_eq(sched_getaffinity(0, sizeof before, &before), 0);
    if (CPU_COUNT(&before) < 2)
        SKIP("this needs two processors");
    bool moved = false;
    for (int tries = 0; tries < 100 && !moved; tries++) { // The scheduler may move it on at once.
        const int processor = other_than(sched_getcpu(), &before);
        ck_assert(thread_move(processor));
        moved = sched_getcpu() == processor;
    }
    ck_assert(moved);
    ck_assert_int_eq(sched_getaffinity(0, sizeof after, &after), 0);
    ck_assert(CPU_EQUAL(&before, &after));

    const int only = sched_getcpu();
    ck_assert(thread_bind(pthread_self(), only));
    ck_assert(!thread_move(other_than(only, &before)));
    ck_assert(thread_move(only));
    ck_assert_int_eq(sched_getaffinity(0, sizeof after, &after), 0);
    ck_assert(CPU_COUNT(&after) == 1 && CPU_ISSET((size_t)only, &after));
}
END_TEST

Suite *test_suite(void)
{
    Suite *const suite = suite_create("interrupts");
    TCase *const cases = tcase_create("interrupts");
    tcase_add_test(cases, a_processors_column_is_found_by_its_name);
    tcase_add_test(cases, only_a_processor_that_takes_most_of_many_is_left);
    tcase_add_test(cases, interrupts_that_follow_the_thread_are_fled_ever_more_seldom);
    tcase_add_test(cases, a_thread_that_is_moved_keeps_the_processors_that_it_may_use);
    suite_add_tcase(suite, cases);
    return suite;
}
