// The engine over the array port: each change that a program can make to its mappings.
#include "tests/unit/engine_scene.h"

START_TEST(an_unmap_is_believed_only_if_it_took_effect)
{
    start_evicted();
    (_i ? program_unmap : program_fail_to_unmap)(process, low);
    process->lingering = true;
    rig_work(&rig);
    ck_assert_int_eq(state_of(0), PAGE_STORED);
    ck_assert(process->notices[NOTICE_UNSETTLED]);
    rig_step(&rig);
    ck_assert_int_eq(state_of(0), _i ? PAGE_ZEROS : PAGE_STORED);
    ck_assert(!process->notices[NOTICE_UNSETTLED]);
    rig_read(&rig, process, everything);
}
END_TEST

START_TEST(memory_that_grows_back_reads_as_zeros)
{
    start_evicted();
    const struct span top = {8, CELLS - 8};
    program_unmap(process, top);
    process->lingering = true;
    rig_work(&rig);
    program_grow(process, top);
    rig_read(&rig, process, everything);
    ck_assert_uint_eq(process->cells[8].value, 0);
}
END_TEST

START_TEST(a_survey_does_not_make_an_unmap_look_false)
{
    start_evicted();
    program_map(process, low);
    survey_adopt(&rig_space(&rig, process)->parts.surveyor, array_range(0, CELLS));
    rig_drain(&rig);
    ck_assert(space_survey(rig_space(&rig, process), SURVEY_ADOPT));
    rig_read(&rig, process, everything);
    ck_assert_uint_eq(process->cells[0].value, 0);
}
END_TEST

START_TEST(a_remap_carries_the_pages_even_if_an_unmap_comes_late)
{
    start_evicted();
    program_remap(process, low, 100, _i);
    if (_i) // Another thread had unmapped only a part of the destination.
        process->news[process->news_count - 1].range = array_range(110, 10);
    rig_read(&rig, process, everything);
    ck_assert_uint_eq(process->cells[100].expected, 2);
    ck_assert_int_eq(state_of(0), PAGE_ZEROS);
}
END_TEST

START_TEST(an_event_cancels_an_order_that_has_not_started)
{
    start();
    rig_write(&rig, process, (struct span){0, 2}, 2);
    choose(first_page);
    rig_work(&rig);
    ck_assert_int_eq(process->order_state, ORDER_POSTED);
    program_remap(process, first_page, 9, false);
    program_remap(process, (struct span){1, 1}, 0, false);
    rig_work(&rig);
    rig_drain(&rig);
    ck_assert_int_eq(state_of(9), PAGE_STORED);
    ck_assert_int_eq(state_of(0), PAGE_MAPPED);
    rig_read(&rig, process, low);
}
END_TEST

static void begin_order(struct span span, uint32_t pages)
{
    choose(span);
    rig_work(&rig);
    array_begin_order(process, pages);
    ck_assert_int_eq(process->order_state, ORDER_RUNNING);
}

START_TEST(a_fault_is_served_while_an_order_runs)
{
    start_with(rig_settings(), _i ? factual_traits : claiming_traits);
    rig_write(&rig, process, low, 2);
    begin_order(low, 4);
    ck_assert(!program_access(process, 100, NULL));
    rig_work(&rig);
    ck_assert(program_access(process, 100, NULL));
    ck_assert_int_eq(process->order_state, ORDER_RUNNING);
    rig_drain(&rig);
    ck_assert_int_eq(state_of(low.count - 1), PAGE_STORED);
}
END_TEST

START_TEST(an_event_that_is_read_while_an_order_runs_waits_for_its_outcomes)
{
    start();
    rig_write(&rig, process, (struct span){0, 16}, 2);
    begin_order((struct span){0, 8}, 4);
    program_remap(process, (struct span){0, 8}, 200, false);
    program_remap(process, (struct span){8, 8}, 0, false);
    rig_work(&rig);
    ck_assert(!array_has_event(process) && process->floor_closed);
    ck_assert(process->notices[NOTICE_UNSETTLED]);
    rig_read(&rig, process, (struct span){200, 8});
    rig_read(&rig, process, (struct span){0, 8});
    ck_assert_ptr_null(engine_failure(rig.engine));
    ck_assert_uint_eq(process->cells[200].value, 2);
    ck_assert_uint_eq(process->cells[7].value, 32);
}
END_TEST

START_TEST(a_child_is_served_although_its_parent_ends_before_the_fork_is_applied)
{
    start();
    rig_write(&rig, process, low, 2);
    begin_order(low, 4);
    struct array_process *const child = rig_fork(&rig, process);
    rig_work(&rig);
    if (_i == 0)
        array_run_agent(process, OUTCOME_RETRY, 0);
    rig_exit(&rig, process);
    rig_read(&rig, child, low);
    // If the agent has died too, the pages that it had taken are gone.
    ck_assert_int_eq(engine_failure(rig.engine) != NULL, _i);
    ck_assert(_i || child->cells[0].value == 2);
}
END_TEST

START_TEST(a_write_waits_while_its_page_is_being_copied_out)
{
    const uint64_t value = 99;
    start_with(rig_settings(), factual_traits);
    rig_write(&rig, process, low, 2);
    begin_order(low, 4);
    ck_assert(!program_access(process, 0, &value));
    rig_work(&rig);
    ck_assert(!program_access(process, 0, &value));
    rig_write(&rig, process, first_page, value);
    evict(first_page);
    rig_read(&rig, process, first_page);
    ck_assert_uint_eq(process->cells[0].value, value);
}
END_TEST

START_TEST(a_discarded_page_reads_as_zeros)
{
    start_evicted();
    program_discard(process, everything);
    rig_read(&rig, process, everything);
    ck_assert_uint_eq(engine_stats(rig.engine)->major_faults, 0);
}
END_TEST

START_TEST(prefetch_leaves_a_guard_marker_alone)
{
    struct settings settings = rig_settings();
    settings.prefetch = true;
    start_with(settings, claiming_traits);
    write_everything();
    for (size_t cell = 20; cell < 200; cell += 19)
        process->cells[cell].marked = true;
    rig_read(&rig, process, everything);
    ck_assert_uint_gt(engine_stats(rig.engine)->pages_prefetched, 100);
}
END_TEST

START_TEST(a_child_shares_until_either_writes)
{
    start_with(rig_settings(), _i ? factual_traits : claiming_traits);
    write_everything();
    struct array_process *const child = rig_fork(&rig, process);
    rig_work(&rig);
    ck_assert_uint_eq(page_of(child, 0).copy, page_of(process, 0).copy);
    ck_assert_ptr_eq(page_of(child, CELLS - 1).frame, page_of(process, CELLS - 1).frame);
    rig_drain(&rig);
    ck_assert_int_eq(process->cells[CELLS - 1].write_protected, !_i);
    rig_write(&rig, child, (struct span){CELLS / 2, CELLS / 2}, 5000);
    rig_write(&rig, process, low, 9000);
    rig_read(&rig, process, everything);
    rig_read(&rig, child, everything);
}
END_TEST

START_TEST(a_child_gets_only_what_it_inherits_and_a_hole_is_found_at_once)
{
    start_evicted();
    const struct span hole = {64, 256};
    program_split(process, hole);
    for (size_t cell = 0; cell < hole.first + hole.count; cell++)
        *(cell < hole.first ? &process->cells[cell].wiped_on_fork
                            : &process->cells[cell].not_forked) = true;
    struct array_process *const child = rig_fork(&rig, process);
    rig_drain(&rig);
    ck_assert(child->introduced);
    ck_assert_uint_lt(child->probes, hole.count / 8);
    program_grow(child, hole);
    rig_read(&rig, child, everything);
    rig_read(&rig, process, everything);
}
END_TEST

START_TEST(a_child_that_maps_over_a_page_at_once_keeps_the_rest)
{
    start_evicted();
    struct array_process *const child = rig_fork(&rig, process);
    program_map(child, first_page);
    rig_read(&rig, child, everything);
    ck_assert_uint_eq(child->cells[1].value, 4);
}
END_TEST

Suite *test_suite(void)
{
    Suite *const suite = suite_create("engine_event");
    TCase *const events = add_case(suite, "events");
    tcase_add_loop_test(events, an_unmap_is_believed_only_if_it_took_effect, 0, 2);
    tcase_add_test(events, memory_that_grows_back_reads_as_zeros);
    tcase_add_test(events, a_survey_does_not_make_an_unmap_look_false);
    tcase_add_loop_test(events, a_remap_carries_the_pages_even_if_an_unmap_comes_late, 0, 2);
    tcase_add_test(events, an_event_cancels_an_order_that_has_not_started);
    tcase_add_loop_test(events, a_fault_is_served_while_an_order_runs, 0, 2);
    tcase_add_test(events, an_event_that_is_read_while_an_order_runs_waits_for_its_outcomes);
    tcase_add_loop_test(
        events, a_child_is_served_although_its_parent_ends_before_the_fork_is_applied, 0, 2);
    tcase_add_test(events, a_write_waits_while_its_page_is_being_copied_out);
    tcase_add_test(events, a_discarded_page_reads_as_zeros);
    tcase_add_test(events, prefetch_leaves_a_guard_marker_alone);
    tcase_add_loop_test(events, a_child_shares_until_either_writes, 0, 2);
    tcase_add_test(events, a_child_gets_only_what_it_inherits_and_a_hole_is_found_at_once);
    tcase_add_test(events, a_child_that_maps_over_a_page_at_once_keeps_the_rest);
    return suite;
}
