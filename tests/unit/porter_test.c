// The porter, with loads that stay in their calls for as long as a test wants.
#include <errno.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <unistd.h>

#include "pager/os/clock.h"
#include "pager/os/porter.h"
#include "pager/os/thread.h"
#include "tests/unit/unit.h"

enum { QUICK, HELD, PAUSE_US = 20000, MANY_LOADS = 2000 };

static struct {
    struct porter *porter;
    sem_t begun;
    sem_t may_end;
    _Atomic unsigned carried;
    _Atomic unsigned announced;
    _Atomic pid_t carrier; // Of the latest load.
} scene;

// A load's descriptor is its result.
static int carry(const struct load *load)
{
    scene.carrier = gettid();
    if (load->mode == HELD) {
        sem_post(&scene.begun);
        sem_wait(&scene.may_end);
    }
    scene.carried++;
    return load->fd;
}

static void announce(const struct load *load)
{
    (void)load;
    scene.announced++;
}

static struct range range_numbered(int number)
{
    return page_at((uint64_t)number * PAGE_BYTES);
}

static void post(int number, unsigned mode)
{
    porter_post(scene.porter, &(struct load){carry, announce, number, mode, .owner = &scene,
                                             .range = range_numbered(number)});
    if (mode == HELD)
        sem_wait(&scene.begun);
}

static int await_result(void)
{
    int result;
    while (!porter_take_back(scene.porter, &result))
        sched_yield();
    return result;
}

static void set_up(void)
{
    ck_assert(sem_init(&scene.begun, 0, 0) == 0 && sem_init(&scene.may_end, 0, 0) == 0);
    ck_assert_ptr_nonnull(scene.porter = porter_create());
    ck_assert(porter_start(scene.porter));
}

static void tear_down(void)
{
    porter_destroy(scene.porter);
    ck_assert_uint_eq(scene.announced, scene.carried);
}

START_TEST(loads_come_back_in_order_whoever_carries_them)
{
    int result;
    post(1, HELD);
    ck_assert_int_ne(scene.carrier, gettid());
    post(2, QUICK);
    ck_assert(porter_help(scene.porter));
    ck_assert_int_eq(scene.carrier, gettid());
    ck_assert(!porter_help(scene.porter));
    ck_assert(!porter_take_back(scene.porter, &result));
    sem_post(&scene.may_end);
    ck_assert_int_eq(await_result(), 1);
    ck_assert_int_eq(await_result(), 2);
    ck_assert(!porter_take_back(scene.porter, &result));
}
END_TEST

START_TEST(it_has_a_load_until_that_is_taken_back)
{
    post(1, HELD);
    sem_post(&scene.may_end);
    porter_await(scene.porter);
    ck_assert(porter_has(scene.porter, &scene, range_numbered(1)));
    ck_assert(!porter_has(scene.porter, &scene, range_numbered(2)));
    ck_assert(!porter_has(scene.porter, &scene.begun, range_numbered(1)));
    ck_assert_int_eq(await_result(), 1);
    ck_assert(!porter_has(scene.porter, &scene, range_numbered(1)));
}
END_TEST

START_TEST(no_load_is_begun_in_a_pause)
{
    post(1, HELD);
    post(2, QUICK);
    ck_assert(!porter_pause(scene.porter));
    post(3, QUICK);
    sem_post(&scene.may_end);
    porter_await(scene.porter);
    ck_assert(porter_pause(scene.porter));
    ck_assert(!porter_help(scene.porter));
    clock_sleep_us(PAUSE_US);
    ck_assert_uint_eq(scene.carried, 1);
    porter_resume(scene.porter);
    for (int number = 1; number <= 3; number++)
        ck_assert_int_eq(await_result(), number);
}
END_TEST

static void *end_load_later(void *context)
{
    clock_sleep_us(PAUSE_US);
    sem_post(&scene.may_end);
    return context;
}

START_TEST(cancelling_spares_only_the_load_that_is_begun)
{
    pthread_t thread;
    post(1, HELD);
    post(2, QUICK);
    porter_cancel(scene.porter);
    ck_assert_int_eq(thread_start(&thread, "later", end_load_later, NULL), 0);
    porter_await(scene.porter);
    ck_assert_uint_eq(scene.carried, 1);
    ck_assert_int_eq(await_result(), 1);
    ck_assert_int_eq(await_result(), -ECANCELED);
    post(3, QUICK);
    ck_assert_int_eq(await_result(), 3);
    ck_assert_uint_eq(scene.carried, 2);
    pthread_join(thread, NULL);
}
END_TEST

// Each load comes just as the porter is falling asleep.
START_TEST(it_sleeps_through_no_load)
{
    int right = 0;
    for (int number = 0; number < MANY_LOADS; number++) {
        post(number, QUICK);
        right += await_result() == number;
    }
    ck_assert_int_eq(right, MANY_LOADS);
}
END_TEST

Suite *test_suite(void)
{
    Suite *const suite = suite_create("porter");
    TCase *const cases = tcase_create("porter");
    tcase_add_checked_fixture(cases, set_up, tear_down);
    tcase_add_test(cases, loads_come_back_in_order_whoever_carries_them);
    tcase_add_test(cases, it_has_a_load_until_that_is_taken_back);
    tcase_add_test(cases, no_load_is_begun_in_a_pause);
    tcase_add_test(cases, cancelling_spares_only_the_load_that_is_begun);
    tcase_add_test(cases, it_sleeps_through_no_load);
    suite_add_tcase(suite, cases);
    return suite;
}
