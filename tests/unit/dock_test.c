// The dock: when it opens and closes, what it costs, and that pages come through it unharmed.
#include <sys/mman.h>

#include "pager/engine/budget/budget.h"
#include "tests/unit/store_rig.h"

enum { COPIES = DOCK_BUFFERS + 100, SECOND = 1000000 };

static struct fixture fixture;
static uint32_t copies[COPIES];
static const struct store_budget open_dock = {
    .read_ahead = COPIES, .write_batch = COPIES, .dock = DOCK_BUFFERS};

static size_t count_resident(void)
{
    unsigned char resident[DOCK_BUFFERS];
    ck_assert_int_eq(mincore(fixture.buffers.dock.bytes, sizeof resident * PAGE_BYTES, resident),
                     0);
    size_t count = 0;
    for (size_t i = 0; i < DOCK_BUFFERS; i++)
        count += resident[i] & 1U;
    return count;
}

static void store_all(struct choice choice, size_t noisy_words)
{
    open_store(&fixture, choice);
    for (size_t i = 0; i < COPIES; i++)
        copies[i] = put(&fixture, i, noisy_words);
    ck_assert_int_eq(flush(&fixture), 0);
}

START_TEST(pages_come_and_go_through_it_and_it_frees_all_its_memory_when_idle)
{
    store_all((struct choice){COMPRESS_LZ4, .io = _i == 0 ? IO_AUTO : IO_THREADS}, PAGE_WORDS);
    const struct dock *const dock = &fixture.buffers.dock;
    uint64_t now_us = clock_now_us();
    store_trim(fixture.store, &open_dock, now_us);
    const uint32_t unwritten = put(&fixture, COPIES, PAGE_WORDS);
    for (size_t i = 0; i < COPIES; i++)
        ck_assert_int_eq(store_request(fixture.store, copies[i]), 0);
    ck_assert_uint_eq(dock->used, DOCK_BUFFERS);
    ck_assert_uint_eq((uintptr_t)dock->bytes % ((size_t)HUGE_PAGE_BUFFERS * PAGE_BYTES), 0);
    for (size_t i = COPIES; i-- > COPIES / 2;)
        ck_assert(comes_back(&fixture, copies[i], i, PAGE_WORDS));
    ck_assert_int_eq(await_ready(&fixture, copies[0]), 0);
    ck_assert_uint_gt(count_resident(), DOCK_BUFFERS / 2);
    ck_assert_uint_ge(store_usage(fixture.store).pages + buffers_count_spare(&fixture.buffers),
                      DOCK_BUFFERS);

    const struct store_budget no_dock = {.read_ahead = COPIES, .write_batch = COPIES};
    ck_assert_uint_lt(store_trim(fixture.store, &no_dock, now_us), now_us + SECOND);
    ck_assert(!dock->closing);
    for (now_us += SECOND; store_usage(fixture.store).dock_pages > 0; clock_sleep_us(200)) {
        store_poll(fixture.store);
        store_trim(fixture.store, &no_dock, now_us);
    }
    ck_assert_uint_eq(count_resident(), 0);
    ck_assert_pstr_eq(store_check(fixture.store, COPIES + 1), NULL);
    ck_assert(comes_back(&fixture, unwritten, COPIES, PAGE_WORDS));
    for (size_t i = 0; i < COPIES; i++)
        ck_assert(comes_back(&fixture, copies[i], i, PAGE_WORDS));
    close_store(&fixture);
}
END_TEST

START_TEST(it_is_not_used_before_all_of_it_is_granted)
{
    store_all((struct choice){.compression = COMPRESS_NONE}, PAGE_WORDS);
    store_trim(fixture.store, &(struct store_budget){.dock = DOCK_BUFFERS - 1}, clock_now_us());
    ck_assert_uint_ge(buffers_count_spare(&fixture.buffers), DOCK_BUFFERS - 1);
    ck_assert(comes_back(&fixture, copies[0], 0, PAGE_WORDS));
    ck_assert_ptr_null(fixture.buffers.dock.bytes);
    close_store(&fixture);
}
END_TEST

START_TEST(pages_that_shrink_or_are_encrypted_get_none)
{
    store_all((struct choice){COMPRESS_LZ4, .medium = _i == 0 ? PLAIN_FILE : ENCRYPTED_FILE},
              _i == 0 ? PAGE_WORDS / 4 : PAGE_WORDS);
    store_trim(fixture.store, &open_dock, clock_now_us());
    ck_assert_uint_eq(store_usage(fixture.store).dock_pages, 0);
    close_store(&fixture);
}
END_TEST

static const struct {
    uint32_t limit_pages;
    uint32_t free_pages;
    uint32_t stream_window;
    uint32_t pages;
} grants[] = {{32768, 8192, ORDER_PAGES, DOCK_BUFFERS},
              {32768, 200, ORDER_PAGES, 100},
              {32768, 8192, ORDER_PAGES / 2, 0},
              {8192, 4096, ORDER_PAGES, 0}};

START_TEST(the_budget_grants_it_from_free_room_to_a_wide_stream_in_ample_memory)
{
    const struct settings settings = {.limit_bytes = (uint64_t)grants[_i].limit_pages * PAGE_BYTES,
                                      .page_bytes = PAGE_BYTES};
    const struct page_counts counts = {.frames = grants[_i].limit_pages - grants[_i].free_pages};
    struct budget *const budget = budget_create(&settings, &counts);
    ck_assert_ptr_nonnull(budget);
    budget_update(budget, &(struct holdings){0});
    const struct demand demand = {.stream_window = grants[_i].stream_window};
    ck_assert_uint_eq(budget_for_store(budget, &(struct store_usage){.packing = 1}, &demand).dock,
                      grants[_i].pages);
    free(budget);
}
END_TEST

Suite *test_suite(void)
{
    TCase *const tests = tcase_create("dock");
    tcase_add_loop_test(tests, pages_come_and_go_through_it_and_it_frees_all_its_memory_when_idle,
                        0, 2);
    tcase_add_test(tests, it_is_not_used_before_all_of_it_is_granted);
    tcase_add_loop_test(tests, pages_that_shrink_or_are_encrypted_get_none, 0, 2);
    tcase_add_loop_test(tests, the_budget_grants_it_from_free_room_to_a_wide_stream_in_ample_memory,
                        0, LENGTH_OF(grants));
    Suite *const suite = suite_create("dock");
    suite_add_tcase(suite, tests);
    return suite;
}
