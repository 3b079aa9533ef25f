// The usher, with a real thread that waits for a page. Its chore holds it wherever a test wants.
#include <poll.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "pager/os/clock.h"
#include "pager/os/thread.h"
#include "pager/os/uffd.h"
#include "pager/os/usher.h"
#include "tests/unit/unit.h"

enum { MANY_FAULTS = 16, RARE_GAP_US = 4000, PAUSE_US = 20000, MOST_TRIES = 100 };

static struct {
    struct usher *usher;
    int uffd;
    volatile char *page;
    int processors[2]; // The daemon's and the thread's.
    pthread_t thread;
    _Atomic pid_t tid;
    _Atomic char found;
    uint64_t told_us; // When the last fault was said to come.
    unsigned tries;
    sem_t chore_begun;
    sem_t chore_may_end;
    _Atomic unsigned chores;
    int chores_processor;
    int chores_policy;
} scene;

static bool chore(void *context)
{
    (void)context;
    if (scene.chores++ > 0)
        return false;
    scene.chores_processor = sched_getcpu();
    scene.chores_policy = sched_getscheduler(0);
    sem_post(&scene.chore_begun);
    sem_wait(&scene.chore_may_end);
    return true;
}

static void *touch(void *context)
{
    prctl(PR_SET_NAME, "a) 1 (2) 3"); // It looks like more fields of the thread's stat file.
    ck_assert(thread_bind(pthread_self(), scene.processors[1]));
    scene.tid = gettid();
    scene.found = *scene.page;
    return context;
}

static struct range page_range(void)
{
    return page_at((uintptr_t)scene.page);
}

static void start_a_waiting_thread(void)
{
    cpu_set_t allowed;
    ck_assert_int_eq(sched_getaffinity(0, sizeof allowed, &allowed), 0);
    scene.uffd = uffd_create(true);
    if (CPU_COUNT(&allowed) < 2 || scene.uffd < 0)
        SKIP("this needs two processors and a userfaultfd");
    for (size_t processor = 0, count = 0; count < 2; processor++)
        if (CPU_ISSET(processor, &allowed))
            scene.processors[count++] = (int)processor;
    ck_assert(thread_bind(pthread_self(), scene.processors[0]));
    sem_init(&scene.chore_begun, 0, 0);
    sem_init(&scene.chore_may_end, 0, 0);
    scene.usher = usher_create((struct chore){chore, NULL});
    scene.page = mmap(NULL, PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    ck_assert_int_eq(uffd_handshake(scene.uffd, 0, NULL), 0);
    ck_assert_int_eq(uffd_register(scene.uffd, page_range()), 0);
    ck_assert_int_eq(pthread_create(&scene.thread, NULL, touch, NULL), 0);
    ck_assert_int_eq(poll(&(struct pollfd){scene.uffd, POLLIN, 0}, 1, -1), 1);
    clock_sleep_us(PAUSE_US); // A thread looks at its page once more before it sleeps.
}

static void map_the_page(void)
{
    static const char bytes[PAGE_BYTES] = {7};
    ck_assert_int_eq(uffd_copy(scene.uffd, page_range().start, bytes, 1, UFFDIO_COPY_MODE_DONTWAKE),
                     1);
}

// Leaves a thread that waits, although its page is there.
static void set_up(void)
{
    start_a_waiting_thread();
    map_the_page();
}

static void tell_of_fault(pid_t tid)
{
    usher_attend(scene.usher, (struct waiter){getpid(), tid, scene.uffd, page_range().start},
                 scene.told_us);
}

static void tell_of_faults(uint64_t interval_us)
{
    for (uint64_t fault = 0, now_us = clock_now_us(); fault < MANY_FAULTS; fault++) {
        scene.told_us = now_us + fault * interval_us;
        tell_of_fault(scene.tid);
        usher_tend(scene.usher, scene.told_us);
    }
}

// It is as if the usher had been ready, and had lost its processor just then.
static void leave_a_wake_with_a_busy_usher(void)
{
    tell_of_faults(10);
    sem_wait(&scene.chore_begun);
    usher_begin_wake(scene.usher, scene.uffd, page_range());
    usher_end_wake(scene.usher);
    clock_sleep_us(PAUSE_US);
    ck_assert(!usher_is_ready(scene.usher));
    ck_assert_int_eq(usher_idle_processor(scene.usher), -1);
    ck_assert_int_eq(scene.found, 0);
}

static void see_the_thread_finish(void)
{
    ck_assert_int_eq(pthread_join(scene.thread, NULL), 0);
    ck_assert_int_eq(scene.found, 7);
    sem_post(&scene.chore_may_end);
    usher_destroy(scene.usher);
}

START_TEST(it_wakes_a_thread_from_that_threads_processor)
{
    set_up();
    leave_a_wake_with_a_busy_usher();
    ck_assert_int_eq(scene.chores_processor, scene.processors[1]);
    ck_assert_int_eq(scene.chores_policy, SCHED_IDLE);
    sem_post(&scene.chore_may_end);
    see_the_thread_finish();
}
END_TEST

START_TEST(the_daemon_repeats_a_wake_that_is_overdue)
{
    set_up();
    leave_a_wake_with_a_busy_usher();
    usher_tend(scene.usher, clock_now_us());
    see_the_thread_finish();
}
END_TEST

START_TEST(no_wake_is_left_undone_when_the_daemon_sleeps)
{
    set_up();
    leave_a_wake_with_a_busy_usher();
    usher_flush(scene.usher);
    see_the_thread_finish();
}
END_TEST

static void take_a_fault(void)
{
    struct uffd_msg message;
    ck_assert_int_eq(poll(&(struct pollfd){scene.uffd, POLLIN, 0}, 1, -1), 1);
    ck_assert_int_eq(uffd_read(scene.uffd, &message, 1), 1);
}

static bool faults_again(void)
{
    return poll(&(struct pollfd){scene.uffd, POLLIN, 0}, 1, PAUSE_US / 1000) == 1;
}

START_TEST(a_thread_that_is_woken_too_soon_is_woken_again)
{
    start_a_waiting_thread();
    take_a_fault();
    tell_of_faults(10);
    sem_wait(&scene.chore_begun);
    usher_begin_wake(scene.usher, scene.uffd, page_range());
    sem_post(&scene.chore_may_end);
    take_a_fault();
    clock_sleep_us(PAUSE_US);
    map_the_page();
    usher_end_wake(scene.usher);
    see_the_thread_finish();
}
END_TEST

START_TEST(one_of_several_threads_is_woken_only_once_its_page_is_there)
{
    start_a_waiting_thread();
    take_a_fault();
    tell_of_faults(10);
    tell_of_fault(gettid());
    sem_wait(&scene.chore_begun);
    usher_begin_wake(scene.usher, scene.uffd, page_range());
    sem_post(&scene.chore_may_end);
    ck_assert(!faults_again());
    map_the_page();
    usher_end_wake(scene.usher);
    usher_flush(scene.usher); // The usher has gone to sleep by now.
    see_the_thread_finish();
}
END_TEST

static void count_a_try(void)
{
    if (++scene.tries > MOST_TRIES)
        SKIP("this machine is too slow or too busy for the usher to be caught ready");
}

static void serve_at_last(void)
{
    clock_sleep_us(PAUSE_US);
    usher_begin_wake(scene.usher, scene.uffd, page_range());
    map_the_page();
    usher_end_wake(scene.usher);
    usher_flush(scene.usher);
    see_the_thread_finish();
}

// The usher is ready only while it is running, so this tries until a foretold wake has come.
START_TEST(a_foretold_wake_comes_before_the_call_and_again_after_it)
{
    start_a_waiting_thread();
    take_a_fault();
    sem_post(&scene.chore_may_end);
    do {
        count_a_try();
        tell_of_faults(10);
        for (uint64_t end_us = clock_now_us() + PAUSE_US;
             !usher_is_ready(scene.usher) && clock_now_us() < end_us;)
            continue;
        usher_foretell(scene.usher, page_range().start);
    } while (!faults_again());
    serve_at_last();
}
END_TEST

// The fill that was foretold failed, and the daemon has been to sleep before it tries again.
START_TEST(a_foretold_wake_that_is_spent_does_not_stand_for_the_real_one)
{
    start_a_waiting_thread();
    take_a_fault();
    for (;;) { // The usher seems ready only for the first moments of its chore.
        count_a_try();
        while (sem_trywait(&scene.chore_begun) != 0)
            tell_of_faults(10);
        usher_foretell(scene.usher, page_range().start);
        usher_flush(scene.usher);
        if (faults_again())
            break;
        sem_post(&scene.chore_may_end);
        clock_sleep_us(PAUSE_US);
        scene.chores = 0;
    }
    serve_at_last();
}
END_TEST

START_TEST(rare_faults_do_not_call_it_out)
{
    set_up();
    tell_of_faults(RARE_GAP_US);
    clock_sleep_us(PAUSE_US);
    ck_assert_uint_eq(scene.chores, 0);
    uffd_wake(scene.uffd, page_range());
    see_the_thread_finish();
}
END_TEST

Suite *test_suite(void)
{
    Suite *const suite = suite_create("usher");
    TCase *const cases = tcase_create("usher");
    tcase_add_test(cases, it_wakes_a_thread_from_that_threads_processor);
    tcase_add_test(cases, the_daemon_repeats_a_wake_that_is_overdue);
    tcase_add_test(cases, no_wake_is_left_undone_when_the_daemon_sleeps);
    tcase_add_test(cases, a_thread_that_is_woken_too_soon_is_woken_again);
    tcase_add_test(cases, one_of_several_threads_is_woken_only_once_its_page_is_there);
    tcase_add_test(cases, a_foretold_wake_comes_before_the_call_and_again_after_it);
    tcase_add_test(cases, a_foretold_wake_that_is_spent_does_not_stand_for_the_real_one);
    tcase_add_test(cases, rare_faults_do_not_call_it_out);
    suite_add_tcase(suite, cases);
    return suite;
}
