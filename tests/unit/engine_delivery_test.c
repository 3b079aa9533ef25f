// What may happen while the porter has a load. Each test runs with the load still to be carried,
// and with it carried but not yet booked. The array port fails a test at the first wrong byte.
#include <errno.h>

#include "tests/unit/engine_scene.h"

enum { WAITING, CARRIED, STAGES };

static struct span loaded;

// Scans evicted pages faster than they come, until some are sent off. The first STAGES rounds are
// under the claiming port, and the next under the factual one.
static void start_loaded(int round)
{
    const int stage = round % STAGES;
    struct settings settings = rig_settings();
    settings.prefetch = true;
    start_with(settings, round < STAGES ? claiming_traits : factual_traits);
    write_everything();
    struct porter *const porter = rig_add_porter(&rig);
    for (size_t at = 0; process->loads == 0; rig_take_turn(&rig, process)) {
        while (at < CELLS && program_access(process, at, NULL))
            at++;
        REQUIRE(at < CELLS, "nothing was sent to the porter");
    }
    loaded =
        (struct span){array_cell_of(process->latest_load.start), pages_in(process->latest_load)};
    while (stage == CARRIED && porter_help(porter))
        continue;
    ck_assert(process->cells[loaded.first].present == (stage == CARRIED));
    ck_assert_int_eq(state_of(loaded.first), PAGE_STORED);
}

// Every page reads as it should, and is then on the books just if it is there.
static void assert_whole(struct array_process *owner)
{
    rig_drain(&rig);
    rig_read(&rig, owner, everything);
    rig_drain(&rig);
    ck_assert_pstr_eq(engine_failure(rig.engine), NULL);
    ck_assert_uint_eq(space_summarize(rig_space(&rig, owner)).mapped_bytes,
                      array_count_present(owner) * PAGE_BYTES);
}

START_TEST(a_discard_leaves_zeros)
{
    start_loaded(_i);
    program_discard(process, loaded);
    assert_whole(process);
}
END_TEST

START_TEST(a_discard_that_is_read_during_an_order_leaves_zeros)
{
    start_loaded(_i);
    choose(first_page);
    outflow_post(rig_space(&rig, process)->parts.outflow, &(struct demand){0});
    array_begin_order(process, 0);
    program_discard(process, loaded);
    rig_work(&rig);
    ck_assert_uint_eq(process->port.backlog_count, 1);
    assert_whole(process);
}
END_TEST

START_TEST(a_remap_onto_the_load_keeps_the_moved_bytes)
{
    start_loaded(_i);
    program_remap(process, (struct span){CELLS / 2, loaded.count}, loaded.first, false);
    assert_whole(process);
}
END_TEST

START_TEST(a_remap_of_the_load_takes_its_pages_along)
{
    start_loaded(_i);
    program_remap(process, loaded, CELLS / 2, false);
    assert_whole(process);
}
END_TEST

START_TEST(a_forked_child_has_the_pages_on_its_books)
{
    start_loaded(_i);
    assert_whole(rig_fork(&rig, process));
    assert_whole(process);
}
END_TEST

START_TEST(an_exit_gets_the_load_back_first)
{
    start_loaded(_i);
    rig_exit(&rig, process);
    rig_step(&rig);
    ck_assert_uint_eq(engine_stats(rig.engine)->mapped_bytes, 0);
}
END_TEST

START_TEST(a_survey_does_not_book_the_pages_twice)
{
    start_loaded(_i);
    ck_assert(space_survey(rig_space(&rig, process), SURVEY_THOROUGH));
    assert_whole(process);
}
END_TEST

START_TEST(a_request_to_evict_the_pages_is_not_overtaken)
{
    start_loaded(_i);
    const uint64_t delivered_pages = process->delivered_pages;
    ck_assert_int_eq(rig_ask(&rig, process, WIRE_EVICT, loaded), 0);
    ck_assert(_i % STAGES == CARRIED || process->delivered_pages == delivered_pages);
    assert_whole(process);
}
END_TEST

START_TEST(no_other_fill_is_made_of_the_pages)
{
    start_loaded(_i);
    const struct fill zeros = {.address = array_address(loaded.first), .pages = 1};
    ck_assert_int_eq(port_fill(&process->port, &zeros), -EBUSY);
    assert_whole(process);
}
END_TEST

// Such pages would be booked as intact, and their writes could then be lost.
START_TEST(a_run_of_writes_does_not_unprotect_the_pages)
{
    start_loaded(WAITING);
    const uint64_t value = 98;
    ck_assert_int_eq(port_protect(&process->port, process->latest_load, false), -EBUSY);
    // Each fault opens twice as many pages as the last, so one of them would reach into the load.
    for (size_t at = 1; process->cells[at].present; at++)
        if (!program_access(process, at, &value))
            rig_take_turn(&rig, process);
    ck_assert_uint_eq(process->loads, 1);
    assert_whole(process);
}
END_TEST

START_TEST(the_room_that_was_reserved_comes_back)
{
    start_loaded(_i);
    program_unmap(process, everything);
    rig_drain(&rig);
    clock_sleep_us(100 * MILLISECOND_US); // The crates give their memory back when they are idle.
    rig_drain(&rig);
    const struct upager_stats *const stats = engine_stats(rig.engine);
    const struct outside outside = budget_outside(rig_space(&rig, process)->parts.rooms->budget);
    ck_assert_uint_eq(stats->resident_bytes,
                      stats->table_bytes + stats->pool_bytes + outside.job_bytes);
}
END_TEST

Suite *test_suite(void)
{
    Suite *const suite = suite_create("engine_delivery");
    TCase *tests = add_case(suite, "events");
    tcase_add_loop_test(tests, a_discard_leaves_zeros, 0, STAGES);
    tcase_add_loop_test(tests, a_discard_that_is_read_during_an_order_leaves_zeros, 0, STAGES);
    tcase_add_loop_test(tests, a_remap_onto_the_load_keeps_the_moved_bytes, 0, STAGES);
    tcase_add_loop_test(tests, a_remap_of_the_load_takes_its_pages_along, 0, STAGES);
    tcase_add_loop_test(tests, a_forked_child_has_the_pages_on_its_books, 0, STAGES);
    tcase_add_loop_test(tests, the_room_that_was_reserved_comes_back, 0, STAGES);
    tcase_add_test(tests, a_run_of_writes_does_not_unprotect_the_pages);
    tests = add_case(suite, "under both ports");
    tcase_add_loop_test(tests, an_exit_gets_the_load_back_first, 0, 2 * STAGES);
    tcase_add_loop_test(tests, a_survey_does_not_book_the_pages_twice, 0, 2 * STAGES);
    tcase_add_loop_test(tests, a_request_to_evict_the_pages_is_not_overtaken, 0, 2 * STAGES);
    tcase_add_loop_test(tests, no_other_fill_is_made_of_the_pages, 0, 2 * STAGES);
    return suite;
}
