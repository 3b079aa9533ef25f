// The engine over the array port: each change in a page's state, each refusal and I/O error.
#include <signal.h>
#include <stdio.h>

#include "tests/unit/engine_scene.h"

// Transitions

START_TEST(a_page_goes_round_through_the_store)
{
    start();
    ck_assert_int_eq(state_of(0), PAGE_ZEROS);
    rig_write(&rig, process, first_page, 2);
    ck_assert_int_eq(state_of(0), PAGE_MAPPED);
    choose(first_page);
    ck_assert_int_eq(state_of(0), PAGE_VICTIM);
    ck_assert_uint_eq(evictions(), 0);
    rig_drain(&rig);
    ck_assert_int_eq(state_of(0), PAGE_STORED);
    ck_assert(!process->cells[0].present);
    ck_assert_uint_eq(evictions(), 1);
    rig_read(&rig, process, first_page);
    ck_assert_int_eq(state_of(0), PAGE_MAPPED);
    ck_assert_uint_eq(engine_stats(rig.engine)->major_faults, 1);
}
END_TEST

START_TEST(a_page_of_zeros_needs_no_copy)
{
    start();
    rig_write(&rig, process, first_page, 2);
    evict(first_page);
    rig_write(&rig, process, first_page, 0);
    evict(first_page);
    ck_assert_int_eq(state_of(0), PAGE_ZEROS);
    rig_read(&rig, process, first_page);
}
END_TEST

START_TEST(the_hand_puts_pages_on_standby_and_a_soft_fault_brings_one_back)
{
    start();
    size_t standby = CELLS;
    for (size_t cell = 0; standby == CELLS; cell++) {
        ck_assert_uint_lt(cell, CELLS);
        rig_write(&rig, process, (struct span){cell, 1}, 2);
        rig_drain(&rig);
        for (size_t other = 0; other < cell; other++)
            standby = state_of(other) == PAGE_STANDBY ? other : standby;
    }
    ck_assert(!process->cells[standby].present);
    ck_assert(!(frame_class(page_of(process, standby).frame) & CLASS_REFERENCED));
    rig_read(&rig, process, (struct span){standby, 1});
    ck_assert_int_eq(state_of(standby), PAGE_MAPPED);
    ck_assert(frame_class(page_of(process, standby).frame) & CLASS_REFERENCED);
    ck_assert_uint_eq(engine_stats(rig.engine)->soft_faults, 1);
}
END_TEST

START_TEST(a_victim_on_standby_needs_no_agent)
{
    start();
    rig_write(&rig, process, first_page, 2);
    put_on_standby(0);
    choose(first_page);
    ck_assert_int_eq(state_of(0), PAGE_DETACHED);
    rig_work(&rig);
    ck_assert_int_eq(state_of(0), PAGE_STORED);
    rig_read(&rig, process, first_page);
    ck_assert_uint_eq(process->orders, 0);
}
END_TEST

START_TEST(a_victim_that_waits_to_be_stored_comes_back_by_a_soft_fault)
{
    start();
    rig_write(&rig, process, first_page, 2);
    choose(first_page);
    rig_work(&rig);
    array_run_agent(process, OUTCOME_RETRY, 0);
    rig_read(&rig, process, first_page);
    const struct upager_stats *const stats = engine_stats(rig.engine);
    ck_assert_int_eq(state_of(0), PAGE_MAPPED);
    ck_assert_uint_eq(stats->soft_faults, 1);
    ck_assert_uint_eq(stats->pages_stored + evictions(), 0);
}
END_TEST

START_TEST(a_page_that_is_used_again_is_not_taken_for_arming)
{
    start();
    rig_write(&rig, process, first_page, 2);
    page_arm(page_of(process, 0).frame);
    rig_drain(&rig);
    ck_assert_int_eq(state_of(0), PAGE_MAPPED);
    ck_assert(process->cells[0].present);
}
END_TEST

START_TEST(a_change_from_the_wrong_state_aborts)
{
    start();
    rig_write(&rig, process, first_page, 2);
    const struct frame *const frame = page_of(process, 0).frame;
    REQUIRE(freopen("/dev/null", "w", stderr) != NULL, "cannot silence the assertion");
    if (_i == 0)
        page_from_standby(frame);
    else if (_i == 1)
        page_reprieve(frame);
    else if (_i == 2)
        page_evict(ledger_of(process), frame);
    else
        page_admit(ledger_of(process), array_address(0), &(struct policy_load){0});
}
END_TEST

START_TEST(a_write_to_a_clean_page_sets_m)
{
    start_evicted();
    rig_read(&rig, process, first_page);
    ck_assert(!(frame_class(page_of(process, 0).frame) & CLASS_MODIFIED));
    rig_write(&rig, process, first_page, 1000);
    ck_assert(frame_class(page_of(process, 0).frame) & CLASS_MODIFIED);
    ck_assert_uint_eq(engine_stats(rig.engine)->write_faults, 1);
}
END_TEST

START_TEST(a_write_that_the_tracker_misses_is_stored_anyway)
{
    start_evicted();
    rig_read(&rig, process, first_page);
    process->cells[0].write_protected = false;
    process->loses_protection = true;
    rig_write(&rig, process, first_page, 1000);
    evict(first_page);
    rig_read(&rig, process, first_page);
    ck_assert_uint_eq(engine_stats(rig.engine)->surprise_writebacks, 1);
}
END_TEST

START_TEST(the_limit_holds_at_every_fault)
{
    struct settings settings = rig_settings();
    settings.cleaner = settings.prefetch = _i > 0;
    start_with(settings, claiming_traits);
    for (size_t i = 0; i < 2 * (size_t)CELLS; i++) {
        rig_write(&rig, process, (struct span){i % CELLS, 1}, 2 + 2 * i);
        REQUIRE(array_count_present(process) <= RIG_FRAMES, "the limit was passed");
    }
    ck_assert_uint_gt(evictions(), CELLS);
    ck_assert_int_eq(engine_stats(rig.engine)->pages_prefetched > 0, _i);
    ck_assert_int_eq(engine_stats(rig.engine)->pages_cleaned > 0, _i);
}
END_TEST

START_TEST(a_fault_waits_for_room_while_the_agent_is_slow)
{
    start();
    const uint64_t value = 2;
    size_t cell = 0;
    do {
        program_access(process, cell, &value);
        rig_work(&rig);
    } while (program_access(process, cell, &value) && ++cell < CELLS);
    ck_assert_uint_le(cell, RIG_FRAMES);
    rig_write(&rig, process, (struct span){cell, 1}, value);
    ck_assert(process->cells[cell].present);
}
END_TEST

START_TEST(a_kept_page_comes_back_and_stays)
{
    start_evicted();
    ck_assert_int_eq(rig_ask(&rig, process, WIRE_KEEP, first_page), 0);
    for (size_t cell = 1; cell < CELLS; cell++) {
        REQUIRE(process->cells[0].present && !process->cells[0].write_protected, "it has gone");
        rig_read(&rig, process, (struct span){cell, 1});
    }
}
END_TEST

START_TEST(a_unit_that_is_wanted_again_is_not_left_half_evicted)
{
    struct settings settings = rig_settings();
    settings.page_bytes = 4 * (uint64_t)PAGE_BYTES;
    start_with(settings, claiming_traits);
    rig_write(&rig, process, (struct span){0, 4}, 2);
    program_discard(process, first_page);
    rig_drain(&rig);
    choose((struct span){0, 4});
    rig_read(&rig, process, first_page);
    rig_drain(&rig);
    ck_assert_uint_eq(array_count_present(process), 4);
}
END_TEST

// Refusals

START_TEST(a_page_that_stays_busy_is_abandoned_and_is_no_eviction)
{
    start();
    rig_write(&rig, process, first_page, 2);
    process->cells[0].refusal = OUTCOME_BUSY;
    evict(first_page);
    ck_assert_int_eq(state_of(0), PAGE_MAPPED);
    for (int lap = 0; lap < 3; lap++)
        evict(first_page);
    ck_assert_int_eq(state_of(0), PAGE_ZEROS);
    ck_assert_uint_eq(space_summarize(rig_space(&rig, process)).abandoned_bytes, PAGE_BYTES);
    ck_assert_uint_eq(evictions(), 0);
    ck_assert(space_survey(rig_space(&rig, process), SURVEY_THOROUGH));
    ck_assert_int_eq(state_of(0), PAGE_MAPPED);
}
END_TEST

START_TEST(faults_get_on_when_more_than_the_limit_is_held)
{
    start();
    const size_t held = 2 * (size_t)RIG_FRAMES;
    for (size_t cell = 0; cell < held; cell++)
        process->cells[cell].refusal = OUTCOME_HELD;
    write_everything();
    ck_assert_uint_eq(space_summarize(rig_space(&rig, process)).abandoned_bytes, 0);
    ck_assert_uint_ge(array_count_present(process), held);
    for (size_t cell = 0; cell < held; cell++)
        process->cells[cell].refusal = OUTCOME_RETRY;
    while (array_count_present(process) > RIG_FRAMES)
        rig_step(&rig);
    rig_read(&rig, process, everything);
}
END_TEST

static void make_read_only(struct span span, enum outcome refusal)
{
    program_split(process, span);
    for (size_t cell = span.first; cell < span.first + span.count; cell++) {
        process->cells[cell].read_only = true;
        process->cells[cell].refusal = refusal;
    }
}

START_TEST(a_sealed_page_is_given_up_for_good)
{
    start();
    rig_write(&rig, process, first_page, 2);
    make_read_only(first_page, OUTCOME_UNPAGEABLE);
    evict(first_page);
    ck_assert(space_survey(rig_space(&rig, process), SURVEY_THOROUGH));
    ck_assert_int_eq(state_of(0), PAGE_ZEROS);
    ck_assert(!space_summarize(rig_space(&rig, process)).rescan_due);
    ck_assert_uint_eq(evictions(), 0);
    rig_read(&rig, process, first_page);
}
END_TEST

static void post_a_drop(void)
{
    start();
    rig_write(&rig, process, first_page, 2);
    make_read_only(first_page, OUTCOME_RETRY);
    choose(first_page);
    while (process->batch.kind != ORDER_DROP)
        rig_step(&rig);
}

START_TEST(a_write_waits_while_its_page_is_being_dropped)
{
    post_a_drop();
    const uint64_t value = 1000;
    process->cells[0].read_only = false;
    for (int tries = 0; tries < 3; tries++) {
        ck_assert(!program_access(process, 0, &value));
        rig_work(&rig);
    }
    rig_write(&rig, process, first_page, value);
    ck_assert_uint_eq(evictions(), 1);
}
END_TEST

START_TEST(a_fork_during_a_drop_loses_nothing)
{
    post_a_drop();
    rig_step(&rig);
    ck_assert_int_eq(process->order_state, ORDER_DROPPING);
    struct array_process *const child = rig_fork(&rig, process);
    rig_work(&rig);
    rig_read(&rig, child, first_page);
    rig_read(&rig, process, first_page);
}
END_TEST

// The backing

START_TEST(a_backing_that_fails_for_good_ends_the_job_with_the_cause)
{
    static const char *const causes[] = {"read", "changed", "write", "full"};
    struct settings settings = rig_settings();
    settings.swap_max_bytes = _i == 3 ? settings.limit_bytes : settings.swap_max_bytes;
    start_with(settings, claiming_traits);
    rig.backing->reads_fail = _i == 0;
    rig.backing->corrupts = _i == 1;
    rig.backing->writes_fail = _i == 2;
    rig_write(&rig, process, everything, 2);
    rig_read(&rig, process, everything);
    ck_assert_pstr_eq(engine_failure(rig.engine), causes[_i]);
}
END_TEST

START_TEST(a_slow_read_holds_up_no_other_fault)
{
    start_evicted();
    program_discard(process, (struct span){1, CELLS - 1});
    rig_drain(&rig);
    rig.backing->frozen = true;
    rig.backing->glitches = 1;
    ck_assert(!program_access(process, 0, NULL) && !program_access(process, 1, NULL));
    rig_work(&rig);
    ck_assert(!program_access(process, 0, NULL) && program_access(process, 1, NULL));
    rig_read(&rig, process, first_page);
    ck_assert(process->cells[0].present && rig.backing->glitches == 0);
}
END_TEST

START_TEST(a_crowd_whose_reads_finish_together_is_served_with_no_further_news)
{
    enum { CROWD = 4 };
    static const size_t cells[CROWD] = {3, 50, 21, 40};
    start_evicted();
    program_discard(process, (struct span){low.count, CELLS - low.count});
    rig_drain(&rig);
    rig.backing->frozen = true;
    for (size_t i = 0; i < CROWD; i++)
        ck_assert(!program_access(process, cells[i], NULL));
    rig_work(&rig);
    for (size_t i = 0; i < CROWD; i++)
        ck_assert(!process->cells[cells[i]].present);
    rig.backing->frozen = false;
    while (engine_work(rig.engine) == 0)
        continue;
    for (size_t i = 0; i < CROWD; i++)
        ck_assert(program_access(process, cells[i], NULL));
}
END_TEST

// The agent's buffer

START_TEST(the_agents_buffer_shrinks_to_the_orders_that_use_it)
{
    start_evicted();
    evict(everything);
    while (process->trimmed_to != 1) { // Or until the test's time-out.
        rig_write(&rig, process, first_page, 2);
        evict(first_page);
    }
    while (process->trimmed_to != 0)
        rig_work(&rig);
    rig_read(&rig, process, everything);
    ck_assert_pstr_eq(engine_failure(rig.engine), NULL);
}
END_TEST

START_TEST(a_reader_of_the_agents_memory_waits_for_the_order_and_is_not_booked)
{
    enum { STAGING = 100 };
    start();
    rig_write(&rig, process, first_page, 2);
    process->link.block = array_range(STAGING, 1);
    layout_set_adopted(rig_space(&rig, process)->parts.layout, process->link.block, false);
    choose(first_page);
    rig_work(&rig);
    array_begin_order(process, 0);
    ck_assert(!program_access(process, STAGING, NULL));
    rig_work(&rig);
    ck_assert(!process->cells[STAGING].present);
    rig_read(&rig, process, (struct span){STAGING, 1});
    ck_assert_int_eq(state_of(STAGING), PAGE_ZEROS);
    ck_assert_uint_eq(evictions(), 1);
}
END_TEST

// A program may unmap the memory of an agent that has gone, and move its own there.
START_TEST(a_stored_page_where_an_agent_was_comes_back)
{
    start_evicted();
    process->link.block = array_range(low.first, low.count);
    ck_assert_int_eq(state_of(low.first), PAGE_STORED);
    rig_read(&rig, process, low);
}
END_TEST

Suite *test_suite(void)
{
    Suite *const suite = suite_create("engine");
    TCase *const states = add_case(suite, "states");
    tcase_add_test(states, a_page_goes_round_through_the_store);
    tcase_add_test(states, a_page_of_zeros_needs_no_copy);
    tcase_add_test(states, the_hand_puts_pages_on_standby_and_a_soft_fault_brings_one_back);
    tcase_add_test(states, a_victim_on_standby_needs_no_agent);
    tcase_add_test(states, a_victim_that_waits_to_be_stored_comes_back_by_a_soft_fault);
    tcase_add_test(states, a_page_that_is_used_again_is_not_taken_for_arming);
    tcase_add_loop_test_raise_signal(states, a_change_from_the_wrong_state_aborts, SIGABRT, 0, 4);
    tcase_add_test(states, a_write_to_a_clean_page_sets_m);
    tcase_add_test(states, a_write_that_the_tracker_misses_is_stored_anyway);
    tcase_add_loop_test(states, the_limit_holds_at_every_fault, 0, 2);
    tcase_add_test(states, a_fault_waits_for_room_while_the_agent_is_slow);
    tcase_add_test(states, a_kept_page_comes_back_and_stays);
    tcase_add_test(states, a_unit_that_is_wanted_again_is_not_left_half_evicted);

    TCase *const refusals = add_case(suite, "refusals");
    tcase_add_test(refusals, a_page_that_stays_busy_is_abandoned_and_is_no_eviction);
    tcase_add_test(refusals, faults_get_on_when_more_than_the_limit_is_held);
    tcase_add_test(refusals, a_sealed_page_is_given_up_for_good);
    tcase_add_test(refusals, a_write_waits_while_its_page_is_being_dropped);
    tcase_add_test(refusals, a_fork_during_a_drop_loses_nothing);

    TCase *const backing = add_case(suite, "backing");
    tcase_add_loop_test(backing, a_backing_that_fails_for_good_ends_the_job_with_the_cause, 0, 4);
    tcase_add_test(backing, a_slow_read_holds_up_no_other_fault);
    tcase_add_test(backing, a_crowd_whose_reads_finish_together_is_served_with_no_further_news);

    TCase *const agent = add_case(suite, "agent");
    tcase_add_test(agent, the_agents_buffer_shrinks_to_the_orders_that_use_it);
    tcase_add_test(agent, a_reader_of_the_agents_memory_waits_for_the_order_and_is_not_booked);
    tcase_add_test(agent, a_stored_page_where_an_agent_was_comes_back);
    return suite;
}
