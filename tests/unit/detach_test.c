// The agent's detaching of pages, run directly, with a filter that makes the kernel misbehave.
#include <errno.h>
#include <sys/uio.h>
#include <ucontext.h>
#include <unistd.h>

#include "runtime/common/agent.h"
#include "runtime/common/pagemap.h"
#include "runtime/common/swapped.h"
#include "tests/unit/agent_rig.h"

enum { PAGES = 8, BYTES = PAGES * PAGE_BYTES, ODD_PAGE = 3 };
enum { CLOCK_STEP_NS = 8000 };
enum { SWAP_TRIES = 1000, SWAP_PAUSE_US = 10000 };

static struct agent agent;
static uint8_t *memory;
static int unfiltered_uffd;
static long (*fake_move)(struct uffdio_move *request);
static unsigned odd_page_moves;

static void fill(uint8_t first_value)
{
    for (size_t page = 0; page < PAGES; page++)
        memset(memory + page * PAGE_BYTES, (int)(first_value + page), PAGE_BYTES);
}

static void set_up(void)
{
    agent = (struct agent){.anchor = map(sizeof(struct anchor)),
                           .channel = map(sizeof(struct channel)),
                           .staging = map((size_t)2 * STAGING_BYTES),
                           .tid = (uint32_t)getpid(),
                           .uffd = (int)kernel_call(SYS_userfaultfd, UFFD_USER_MODE_ONLY),
                           .pagemap = pagemap_open(),
                           .ksm_scans = -1};
    struct uffdio_api api = {.api = UFFD_API, .features = UFFD_FEATURE_MOVE};
    if (ioctl(agent.uffd, UFFDIO_API, &api) != 0)
        SKIP("there is no UFFDIO_MOVE here");
    unfiltered_uffd = dup(agent.uffd);
    memory = map(BYTES);
    fill(1);
    struct uffdio_register source = {.range = {(uintptr_t)memory, BYTES},
                                     .mode = UFFDIO_REGISTER_MODE_WP};
    ck_assert_int_eq(ioctl(agent.uffd, UFFDIO_REGISTER, &source), 0);
    agent.channel->run_count = 1;
    agent.channel->runs[0] = (struct order_run){.address = (uintptr_t)memory, .pages = PAGES};
}

static void on_move(int number, siginfo_t *signal, void *context)
{
    (void)number;
    (void)signal;
    greg_t *const registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    registers[REG_RAX] = fake_move(kernel_pointer((uint64_t)registers[REG_RDX]));
}

static void replace_move(long (*fake)(struct uffdio_move *request))
{
    fake_move = fake;
    handle_traps(on_move);
    filter(SYS_ioctl, (uint64_t)agent.uffd, UFFDIO_MOVE, SECCOMP_RET_TRAP);
}

static long true_move(struct uffdio_move *request)
{
    const struct range source = range_of_pages(request->src, request->len);
    odd_page_moves += range_holds(source, (uintptr_t)memory + (size_t)ODD_PAGE * PAGE_BYTES);
    return kernel_call(SYS_ioctl, unfiltered_uffd, UFFDIO_MOVE, request);
}

// Runs the order. Each page has the usual outcome, but for one; and its bytes are where that says.
static void assert_detaches(uint8_t first_value, enum outcome usual, enum outcome odd)
{
    memset(agent.channel->outcomes, OUTCOME_RETRY, ORDER_PAGES);
    agent.channel->floor = FLOOR_FREE; // As for each new order.
    agent_detach_pages(&agent);
    agent_empty_staging(&agent);
    for (size_t page = 0; page < PAGES; page++) {
        const enum outcome expected = page == ODD_PAGE ? odd : usual;
        ck_assert_int_eq(agent.channel->outcomes[page], expected);
        if (expected == OUTCOME_INTACT) {
            ck_assert_uint_eq(agent.channel->transfer[page][0] | memory[page * PAGE_BYTES], 0);
            continue;
        }
        const uint8_t *const bytes =
            expected == OUTCOME_DONE ? agent.channel->transfer[page] : memory + page * PAGE_BYTES;
        ck_assert_uint_eq(bytes[PAGE_BYTES - 1], first_value + page);
    }
}

// As Linux 6.18 can, this moves pages and then reports that it has moved none.
static long move_and_miscount(struct uffdio_move *request)
{
    static bool done;
    if (!done)
        true_move(request);
    request->move = done ? -ENOENT : -EEXIST;
    done = true;
    return request->move;
}

START_TEST(pages_that_the_kernel_moves_without_counting_are_handed_over)
{
    replace_move(move_and_miscount);
    assert_detaches(1, OUTCOME_DONE, OUTCOME_DONE);
}
END_TEST

// Reclaim does this to a page that the program has given up with MADV_FREE.
static long move_and_reclaim(struct uffdio_move *request)
{
    const long result = true_move(request);
    kernel_call(SYS_madvise, request->dst, PAGE_BYTES, MADV_DONTNEED);
    return result;
}

START_TEST(a_page_that_the_kernel_drops_from_a_staging_area_is_zeros)
{
    memset(agent.channel->transfer[0], 1, PAGE_BYTES);
    replace_move(move_and_reclaim);
    agent_detach_pages(&agent);
    ck_assert_int_eq(agent.channel->outcomes[0], OUTCOME_DONE);
    ck_assert_uint_eq(agent.channel->transfer[0][0], 0);
    ck_assert_uint_eq(agent.channel->transfer[1][0], 2);
}
END_TEST

// The daemon calls the run intact, and KSM has made so many scans.
static void call_intact(const char *scans)
{
    struct uffdio_writeprotect request = {{(uintptr_t)memory, BYTES}, UFFDIO_WRITEPROTECT_MODE_WP};
    ck_assert_int_eq(ioctl(agent.uffd, UFFDIO_WRITEPROTECT, &request), 0);
    agent.channel->runs[0].intact = true;
    agent.ksm_scans = memfd_create("full_scans", 0);
    ck_assert_int_eq(write(agent.ksm_scans, scans, strlen(scans)), (ssize_t)strlen(scans));
}

START_TEST(an_intact_run_goes_without_its_bytes_but_for_a_page_that_has_lost_its_protection)
{
    call_intact("0\n");
    struct uffdio_writeprotect request = {
        .range = {(uintptr_t)memory + (size_t)ODD_PAGE * PAGE_BYTES, PAGE_BYTES}};
    ck_assert_int_eq(ioctl(agent.uffd, UFFDIO_WRITEPROTECT, &request), 0);
    assert_detaches(1, OUTCOME_INTACT, OUTCOME_DONE);
}
END_TEST

static long move_after_a_scan(struct uffdio_move *request)
{
    kernel_call(SYS_pwrite64, agent.ksm_scans, "1", 1, 0);
    return true_move(request);
}

START_TEST(in_any_doubt_the_bytes_are_handed_over)
{
    call_intact(_i == 0 ? "" : "0\n");
    if (_i == 1)
        replace_move(move_after_a_scan);
    if (_i == 2)
        agent.pagemap = -1;
    agent.channel->runs[0].intact = _i != 3;
    assert_detaches(1, OUTCOME_DONE, OUTCOME_DONE);
}
END_TEST

static uint8_t *stray_page;
static void (*touch_stray_page)(void);

static void on_register(int number, siginfo_t *signal, void *context)
{
    (void)number;
    (void)signal;
    greg_t *const registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    touch_stray_page();
    registers[REG_RAX] =
        kernel_call(SYS_ioctl, unfiltered_uffd, UFFDIO_REGISTER, registers[REG_RDX]);
}

// The program touches the odd page's place in this area, just before the areas are registered.
static void intrude(size_t area, void (*touch)(void))
{
    stray_page = agent.staging + area * STAGING_BYTES + (size_t)ODD_PAGE * PAGE_BYTES;
    touch_stray_page = touch;
    handle_traps(on_register);
    filter(SYS_ioctl, (uint64_t)agent.uffd, UFFDIO_REGISTER, SECCOMP_RET_TRAP);
}

static void read_stray_page(void)
{
    (void)*(const volatile uint8_t *)stray_page;
}

// The order's last page is absent, so that a call fails and the areas are looked at.
START_TEST(a_page_that_a_reader_left_in_a_staging_area_is_not_taken_for_a_moved_one)
{
    agent.staging_executable = true; // As after a page of code.
    agent.channel->runs[agent.channel->run_count++] =
        (struct order_run){.address = (uintptr_t)map(PAGE_BYTES), .pages = 1};
    intrude((size_t)_i, read_stray_page);
    assert_detaches(1, OUTCOME_DONE, _i == 0 ? OUTCOME_RETRY : OUTCOME_DONE);
}
END_TEST

START_TEST(an_agent_that_cannot_look_at_its_staging_areas_ends_rather_than_waits)
{
    filter(SYS_ioctl, (uint64_t)agent.uffd, UFFDIO_UNREGISTER, SECCOMP_RET_ERRNO | ENOMEM);
    close(STDERR_FILENO);
    agent_detach_pages(&agent);
}
END_TEST

START_TEST(a_staging_area_that_cannot_be_emptied_is_not_used_again)
{
    agent_detach_pages(&agent);
    filter(SYS_madvise, (uintptr_t)agent.staging, (uint64_t)2 * STAGING_BYTES,
           SECCOMP_RET_ERRNO | EPERM);
    agent_empty_staging(&agent);
    fill(100);
    assert_detaches(100, OUTCOME_UNPAGEABLE, OUTCOME_UNPAGEABLE);
}
END_TEST

START_TEST(a_lasting_failure_is_not_retried_for_ever)
{
    const enum outcome expected = _i == 0 ? OUTCOME_UNPAGEABLE : OUTCOME_BUSY;
    filter(SYS_ioctl, (uint64_t)agent.uffd, _i == 0 ? UFFDIO_REGISTER : UFFDIO_MOVE,
           SECCOMP_RET_ERRNO | ENOMEM);
    assert_detaches(1, expected, expected);
}
END_TEST

static long fake_clock_ns;
static long kernel_extra_ns; // How much longer the kernel's copy seems to take.
static unsigned kernel_copies;

static void on_copy_or_clock(int number, siginfo_t *signal, void *context)
{
    (void)number;
    greg_t *const registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    void *const second = kernel_pointer((uint64_t)registers[REG_RSI]);
    if (signal->si_syscall == SYS_clock_gettime) {
        *(struct timespec *)second = (struct timespec){1, fake_clock_ns += CLOCK_STEP_NS};
        registers[REG_RAX] = 0;
        return;
    }
    const struct iovec *const source = kernel_pointer((uint64_t)registers[REG_R10]);
    memcpy(((const struct iovec *)second)->iov_base, source->iov_base, source->iov_len);
    registers[REG_RAX] = (greg_t)source->iov_len;
    fake_clock_ns += kernel_extra_ns;
    kernel_copies++;
}

START_TEST(pages_are_handed_over_in_the_quicker_way)
{
    static const struct {
        long kernel_extra_ns;
        uint32_t clock;
        bool by_kernel;
    } machines[] = {{CLOCK_STEP_NS / 2, SECCOMP_RET_TRAP, false},
                    {-CLOCK_STEP_NS / 2, SECCOMP_RET_TRAP, true},
                    {CLOCK_STEP_NS / 2, SECCOMP_RET_ERRNO | EPERM, true}};
    kernel_extra_ns = machines[_i].kernel_extra_ns;
    handle_traps(on_copy_or_clock);
    filter(SYS_process_vm_readv, agent.tid, ANY, SECCOMP_RET_TRAP);
    filter(SYS_clock_gettime, CLOCK_MONOTONIC, ANY, machines[_i].clock);
    for (unsigned order = 0; order < 2 * COPIER_TRIALS; order++) {
        fill((uint8_t)order);
        assert_detaches((uint8_t)order, OUTCOME_DONE, OUTCOME_DONE);
    }
    ck_assert_uint_eq(kernel_copies,
                      COPIER_TRIALS / 2 + (machines[_i].by_kernel ? COPIER_TRIALS : 0U));
}
END_TEST

// MADV_PAGEOUT passes over a page whose last write to swap is still under way, or that is on its
// way to the kernel's lists on another processor. So it is asked until it obeys.
static bool swap_out(const uint8_t *page)
{
    for (unsigned tries = 0; tries < SWAP_TRIES && swapped_is_possible(agent.pagemap); tries++) {
        bool swapped = false;
        ck_assert_int_eq(kernel_call(SYS_madvise, page, PAGE_BYTES, MADV_PAGEOUT), 0);
        pagemap_find(agent.pagemap, &(struct order_run){.address = (uintptr_t)page, .pages = 1},
                     PAGEMAP_SWAPPED, &swapped);
        if (swapped)
            return true;
        usleep(SWAP_PAUSE_US);
    }
    return false;
}

static bool swap_out_odd_page(void)
{
    return swap_out(memory + (size_t)ODD_PAGE * PAGE_BYTES);
}

static long swap_and_move(struct uffdio_move *request)
{
    if (odd_page_moves == 0)
        ck_assert(swap_out_odd_page());
    return true_move(request);
}

START_TEST(a_swapped_page_is_not_moved)
{
    if (!swap_out_odd_page())
        SKIP("this machine has no swap");
    replace_move(true_move);
    assert_detaches(1, OUTCOME_DONE, OUTCOME_BUSY);
    ck_assert_uint_eq(odd_page_moves, 0);
}
END_TEST

START_TEST(a_page_that_is_swapped_at_the_last_moment_goes_back)
{
    if (!swap_out_odd_page())
        SKIP("this machine has no swap");
    fill(1);
    replace_move(swap_and_move);
    assert_detaches(1, OUTCOME_DONE, OUTCOME_BUSY);
    ck_assert_uint_eq(odd_page_moves, 1);
}
END_TEST

static void swap_out_stray_page(void)
{
    *(volatile uint8_t *)stray_page = 0;
    ck_assert(swap_out(stray_page));
}

START_TEST(a_swapped_page_that_never_moved_is_not_put_back)
{
    if (!swap_out_odd_page())
        SKIP("this machine has no swap");
    fill(1);
    intrude(1, swap_out_stray_page);
    assert_detaches(1, OUTCOME_DONE, OUTCOME_DONE);
}
END_TEST

Suite *test_suite(void)
{
    Suite *const suite = suite_create("detach");
    TCase *const cases = tcase_create("detach");
    tcase_add_checked_fixture(cases, set_up, NULL);
    tcase_add_test(cases, pages_that_the_kernel_moves_without_counting_are_handed_over);
    tcase_add_test(cases, a_page_that_the_kernel_drops_from_a_staging_area_is_zeros);
    tcase_add_loop_test(
        cases, a_page_that_a_reader_left_in_a_staging_area_is_not_taken_for_a_moved_one, 0, 2);
    tcase_add_exit_test(cases,
                        an_agent_that_cannot_look_at_its_staging_areas_ends_rather_than_waits,
                        EXIT_PAGER_FAILED);
    tcase_add_test(
        cases, an_intact_run_goes_without_its_bytes_but_for_a_page_that_has_lost_its_protection);
    tcase_add_loop_test(cases, in_any_doubt_the_bytes_are_handed_over, 0, 4);
    tcase_add_test(cases, a_staging_area_that_cannot_be_emptied_is_not_used_again);
    tcase_add_loop_test(cases, a_lasting_failure_is_not_retried_for_ever, 0, 2);
    tcase_add_loop_test(cases, pages_are_handed_over_in_the_quicker_way, 0, 3);
    tcase_add_test(cases, a_swapped_page_is_not_moved);
    tcase_add_test(cases, a_page_that_is_swapped_at_the_last_moment_goes_back);
    tcase_add_test(cases, a_swapped_page_that_never_moved_is_not_put_back);
    suite_add_tcase(suite, cases);
    return suite;
}
