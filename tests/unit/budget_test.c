// The arithmetic of the limit, where room is short.
#include <stdlib.h>

#include "pager/engine/budget/budget.h"
#include "tests/unit/unit.h"

enum { LIMIT_PAGES = 8192, UNPAGED_PAGES = 5632, FLOOR_PAGES = 1536, POOL_PAGES = 300 };

// The store's other buffers: blocks that have been read ahead, and spares.
static const uint32_t other_buffers[] = {0, 600, 700, 800, 900};

START_TEST(the_pool_leaves_the_frames_their_floor_inside_the_limit)
{
    const struct settings settings = {
        .limit_bytes = (uint64_t)LIMIT_PAGES * PAGE_BYTES, .page_bytes = PAGE_BYTES, .cleaner = 1};
    const struct page_counts counts = {.frames = FLOOR_PAGES - 100};
    struct budget *const budget = budget_create(&settings, &counts);
    ck_assert_ptr_nonnull(budget);
    budget_set_outside(budget, (struct outside){.job_bytes = (uint64_t)UNPAGED_PAGES * PAGE_BYTES});
    budget_update(budget, &(struct holdings){.store_pages = POOL_PAGES + other_buffers[_i]});
    ck_assert_int_ge(counts.frames + budget_room(budget), FLOOR_PAGES);

    const struct store_usage usage = {.pool_pages = POOL_PAGES};
    const uint32_t pool = budget_for_store(budget, &usage, &(struct demand){0}).pool;
    ck_assert_uint_gt(pool, 0);
    ck_assert_uint_le(UNPAGED_PAGES + FLOOR_PAGES + other_buffers[_i] + pool, LIMIT_PAGES);
    free(budget);
}
END_TEST

START_TEST(frames_and_reads_draw_on_the_same_room)
{
    const struct settings settings = {
        .limit_bytes = (uint64_t)LIMIT_PAGES * PAGE_BYTES, .page_bytes = PAGE_BYTES, .cleaner = 1};
    struct page_counts counts = {.frames = LIMIT_PAGES - 2 * POOL_PAGES};
    struct budget *const budget = budget_create(&settings, &counts);
    ck_assert_ptr_nonnull(budget);
    budget_update(budget, &(struct holdings){.store_pages = POOL_PAGES});
    ck_assert_int_eq(budget_room_beside(budget, POOL_PAGES), POOL_PAGES);

    counts.frames_made += 10;
    ck_assert_int_eq(budget_room_beside(budget, POOL_PAGES + 20), POOL_PAGES - 30);
    // A buffer that the store lets go of keeps its memory, as a spare.
    ck_assert_int_eq(budget_room_beside(budget, POOL_PAGES - 20), POOL_PAGES - 10);
    free(budget);
}
END_TEST

static const struct {
    uint32_t free_pages;
    uint32_t buffer_pages;
    uint32_t order_pages;
} orders[] = {{160, 32, 96}, {160, 0, 80}, {0, 100, 100}, {2000, 0, ORDER_PAGES}};

START_TEST(an_order_and_the_growth_of_its_buffer_fit_in_what_is_free)
{
    const struct settings settings = {
        .limit_bytes = (uint64_t)LIMIT_PAGES * PAGE_BYTES, .page_bytes = PAGE_BYTES, .cleaner = 1};
    const struct page_counts counts = {.frames = LIMIT_PAGES - orders[_i].free_pages};
    struct budget *const budget = budget_create(&settings, &counts);
    ck_assert_ptr_nonnull(budget);
    // A stream asks for a margin from the second update on, though it may not be there yet.
    for (int update = 0; update < 2; update++) {
        budget_update(budget, &(struct holdings){.stream_window = ORDER_PAGES});
        ck_assert_uint_eq(budget_order_pages(budget, orders[_i].buffer_pages),
                          orders[_i].order_pages);
    }
    free(budget);
}
END_TEST

// A victim can be in a copy of its own, in the staging area and in the order's buffer at once.
START_TEST(room_is_kept_for_evicting_a_whole_unit)
{
    enum { UNIT_PAGES = 512 };
    const struct settings settings = {.limit_bytes = (uint64_t)LIMIT_PAGES * PAGE_BYTES,
                                      .page_bytes = (uint64_t)UNIT_PAGES * PAGE_BYTES,
                                      .cleaner = 1};
    const struct page_counts counts = {0};
    struct budget *const budget = budget_create(&settings, &counts);
    ck_assert_ptr_nonnull(budget);
    budget_update(budget, &(struct holdings){0});
    ck_assert_int_eq(budget_room(budget), LIMIT_PAGES - 3 * (UNIT_PAGES - 1));
    free(budget);
}
END_TEST

Suite *test_suite(void)
{
    TCase *const tests = tcase_create("room");
    tcase_add_loop_test(tests, the_pool_leaves_the_frames_their_floor_inside_the_limit, 0,
                        LENGTH_OF(other_buffers));
    tcase_add_test(tests, frames_and_reads_draw_on_the_same_room);
    tcase_add_loop_test(tests, an_order_and_the_growth_of_its_buffer_fit_in_what_is_free, 0,
                        LENGTH_OF(orders));
    tcase_add_test(tests, room_is_kept_for_evicting_a_whole_unit);
    Suite *const suite = suite_create("budget");
    suite_add_tcase(suite, tests);
    return suite;
}
