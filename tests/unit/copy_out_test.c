// The agent's copying out of scattered pages, run directly under each mechanism that uses it.
#include <errno.h>
#include <fcntl.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

#include "runtime/common/agent.h"
#include "runtime/common/holds.h"
#include "tests/unit/agent_rig.h"

// The order has three pages of every four, in more runs than one call takes.
enum { RUNS = 40, RUN_PAGES = 3, STRIDE = 4, PAGES = RUNS * STRIDE, BYTES = PAGES * PAGE_BYTES };
enum { ODD_PAGE = 5 * STRIDE + 1 };

static const enum mechanism mechanisms[] = {MECHANISM_USER, MECHANISM_PROTECT};

static struct agent agent;
static uint8_t *memory;

static uint8_t *page_numbered(size_t page)
{
    return memory + page * PAGE_BYTES;
}

static void register_memory(void)
{
    agent.uffd = (int)kernel_call(SYS_userfaultfd, UFFD_USER_MODE_ONLY);
    if (ioctl(agent.uffd, UFFDIO_API, &(struct uffdio_api){.api = UFFD_API}) != 0)
        SKIP("there is no userfaultfd here");
    struct uffdio_register request = {.range = {(uintptr_t)memory, BYTES},
                                      .mode = UFFDIO_REGISTER_MODE_WP};
    ck_assert_int_eq(ioctl(agent.uffd, UFFDIO_REGISTER, &request), 0);
}

static void set_up(enum mechanism mechanism)
{
    agent = (struct agent){.anchor = map(sizeof(struct anchor)),
                           .config.mechanism = mechanism,
                           .channel = map(sizeof(struct channel)),
                           .tid = (uint32_t)getpid(),
                           .memory_fd = open("/proc/self/mem", O_RDONLY)};
    memory = map(BYTES);
    for (size_t page = 0; page < PAGES; page++)
        memset(page_numbered(page), (int)page + 1, PAGE_BYTES);
    if (mechanism == MECHANISM_USER)
        register_memory();
    agent.channel->run_count = RUNS;
    for (size_t run = 0; run < RUNS; run++)
        agent.channel->runs[run] = (struct order_run){
            .address = (uintptr_t)page_numbered(run * STRIDE), .pages = RUN_PAGES};
}

// Each page of the order has gone, but perhaps for one. Every page's bytes are in just one place.
static void assert_copies_out(enum outcome odd)
{
    uint8_t present[PAGES];
    agent_copy_out_pages(&agent);
    ck_assert_int_eq(mincore(memory, BYTES, present), 0);
    ck_assert_int_eq(mprotect(memory, BYTES, PROT_READ), 0);
    for (size_t page = 0, index = 0; page < PAGES; index += page++ % STRIDE < RUN_PAGES) {
        const bool ordered = page % STRIDE < RUN_PAGES;
        const enum outcome expected = page == ODD_PAGE ? odd : OUTCOME_DONE;
        const bool gone = ordered && expected == OUTCOME_DONE;
        if (ordered)
            ck_assert_int_eq(agent.channel->outcomes[index], expected);
        ck_assert_int_eq(present[page] & 1, !gone);
        const uint8_t *const bytes = gone ? agent.channel->transfer[index] : page_numbered(page);
        ck_assert_uint_eq(bytes[0], page + 1);
        ck_assert_uint_eq(bytes[PAGE_BYTES - 1], page + 1);
    }
    ck_assert_uint_eq(agent.anchor->closer, 0);
}

START_TEST(a_held_page_stays_and_its_neighbours_go)
{
    set_up(mechanisms[_i]);
    holds_take(agent.anchor, page_at((uintptr_t)page_numbered(ODD_PAGE)));
    assert_copies_out(OUTCOME_HELD);
}
END_TEST

START_TEST(holds_between_the_runs_keep_no_page)
{
    set_up(mechanisms[_i]);
    for (size_t run = 0; run < RUNS; run += 1 + run % 2)
        holds_take(agent.anchor, page_at((uintptr_t)page_numbered(run * STRIDE + RUN_PAGES)));
    assert_copies_out(OUTCOME_DONE);
}
END_TEST

START_TEST(a_hold_on_everything_keeps_everything)
{
    set_up(mechanisms[_i]);
    holds_take(agent.anchor, range_of_pages((uintptr_t)memory, BYTES));
    agent_copy_out_pages(&agent);
    for (size_t index = 0; index < (size_t)RUNS * RUN_PAGES; index++)
        ck_assert_int_eq(agent.channel->outcomes[index], OUTCOME_HELD);
    ck_assert_uint_eq(*page_numbered(ODD_PAGE), ODD_PAGE + 1);
}
END_TEST

START_TEST(pages_that_went_before_a_drop_failed_keep_their_bytes)
{
    set_up(mechanisms[_i]);
    if (kernel_call(SYS_mlock, page_numbered(ODD_PAGE), PAGE_BYTES) < 0)
        SKIP("no page may be locked here");
    assert_copies_out(OUTCOME_UNPAGEABLE);
}
END_TEST

// The drop gets as far as the odd page, which is then locked.
static void drop_and_lock(int number, siginfo_t *signal, void *context)
{
    (void)number;
    (void)signal;
    kernel_call(SYS_madvise, page_numbered(ODD_PAGE), PAGE_BYTES, MADV_DONTNEED);
    kernel_call(SYS_mlock2, page_numbered(ODD_PAGE), PAGE_BYTES, MLOCK_ONFAULT);
    ((ucontext_t *)context)->uc_mcontext.gregs[REG_RAX] = -EINVAL;
}

START_TEST(a_page_that_is_locked_after_it_has_gone_keeps_its_bytes)
{
    set_up(mechanisms[_i]);
    if (kernel_call(SYS_mlock2, map(PAGE_BYTES), PAGE_BYTES, MLOCK_ONFAULT) < 0)
        SKIP("no page may be locked here");
    handle_traps(drop_and_lock);
    filter(SYS_process_madvise, (uint32_t)PIDFD_OF_SELF, ANY, SECCOMP_RET_TRAP);
    agent_copy_out_pages(&agent);
    const size_t index = ODD_PAGE / STRIDE * RUN_PAGES + ODD_PAGE % STRIDE;
    ck_assert_int_eq(agent.channel->outcomes[index], OUTCOME_DONE);
    ck_assert_uint_eq(agent.channel->transfer[index][0], ODD_PAGE + 1);
}
END_TEST

START_TEST(a_kernel_that_drops_one_range_a_call_will_do)
{
    set_up(mechanisms[_i]);
    filter(SYS_process_madvise, (uint32_t)PIDFD_OF_SELF, ANY, SECCOMP_RET_ERRNO | EBADF);
    assert_copies_out(OUTCOME_DONE);
}
END_TEST

START_TEST(a_daemon_that_stays_in_the_turnstile_holds_up_no_order)
{
    set_up(MECHANISM_PROTECT);
    turnstile_enter(&agent.channel->reports.turnstile, PASSER_DAEMON);
    assert_copies_out(OUTCOME_DONE);
    ck_assert_uint_eq(agent.channel->reports.turnstile.passer, PASSER_NONE);
}
END_TEST

// A confined process cannot report to Check, so it has only its status.
static void copy_out_confined(enum mechanism mechanism)
{
    set_up(mechanism);
    for (size_t page = 0; page < PAGES; page++)
        filter(SYS_madvise, (uintptr_t)page_numbered(page), ANY, SECCOMP_RET_ERRNO | EPERM);
    privilege_confine(getpid());
    agent_copy_out_pages(&agent);
    int left = 0;
    for (size_t index = 0; index < (size_t)RUNS * RUN_PAGES; index++)
        left += agent.channel->outcomes[index] != OUTCOME_DONE;
    for (;;) // A sanitizer makes calls of its own before _exit.
        kernel_call(SYS_exit_group, left);
}

START_TEST(a_confined_agent_drops_many_runs_in_one_call)
{
    if (kernel_call(SYS_process_madvise, PIDFD_OF_SELF, NULL, 0, MADV_DONTNEED) < 0)
        SKIP("process_madvise cannot name the calling thread here");
    set_up(mechanisms[_i]); // It skips what the child could not.
    const pid_t child = fork();
    if (child == 0)
        copy_out_confined(mechanisms[_i]);
    int status = -1;
    ck_assert_int_eq(waitpid(child, &status, 0), child);
    ck_assert_int_eq(status, 0);
}
END_TEST

Suite *test_suite(void)
{
    const int count = sizeof mechanisms / sizeof *mechanisms;
    Suite *const suite = suite_create("copy_out");
    TCase *const cases = tcase_create("copy_out");
    tcase_add_loop_test(cases, a_held_page_stays_and_its_neighbours_go, 0, count);
    tcase_add_loop_test(cases, holds_between_the_runs_keep_no_page, 0, count);
    tcase_add_loop_test(cases, a_hold_on_everything_keeps_everything, 0, count);
    tcase_add_loop_test(cases, pages_that_went_before_a_drop_failed_keep_their_bytes, 0, count);
    tcase_add_loop_test(cases, a_page_that_is_locked_after_it_has_gone_keeps_its_bytes, 0, count);
    tcase_add_loop_test(cases, a_kernel_that_drops_one_range_a_call_will_do, 0, count);
    tcase_add_test(cases, a_daemon_that_stays_in_the_turnstile_holds_up_no_order);
    tcase_add_loop_test(cases, a_confined_agent_drops_many_runs_in_one_call, 0, count);
    suite_add_tcase(suite, cases);
    return suite;
}
