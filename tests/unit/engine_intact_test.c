// The engine over the array port: pages that are evicted without a look at their bytes.
#include "tests/unit/engine_scene.h"

static const uint64_t new_value = 98;

// The first page is then mapped from its copy, write-protected.
static void read_back(struct settings settings, struct port_traits traits)
{
    start_with(settings, traits);
    rig_write(&rig, process, first_page, 2);
    evict(first_page);
    rig_read(&rig, process, first_page);
    ck_assert(process->cells[0].write_protected);
}

// The rig checks the bytes that come back.
static void assert_goes_round(uint64_t intact_pages)
{
    evict(first_page);
    ck_assert_int_eq(state_of(0), PAGE_STORED);
    rig_read(&rig, process, first_page);
    ck_assert_pstr_eq(engine_failure(rig.engine), NULL);
    ck_assert_uint_eq(process->intact_pages, intact_pages);
}

START_TEST(a_page_that_was_never_writable_leaves_without_its_bytes)
{
    read_back(rig_settings(), claiming_traits);
    assert_goes_round(1);
    assert_goes_round(2);
    ck_assert_uint_eq(engine_stats(rig.engine)->pages_stored, 1);
}
END_TEST

START_TEST(a_port_whose_writes_do_not_wait_or_that_copies_out_has_no_intact_page)
{
    struct port_traits traits = _i == 0 ? factual_traits : claiming_traits;
    traits.writes_wait = _i == 0;
    read_back(rig_settings(), traits);
    assert_goes_round(0);
}
END_TEST

START_TEST(a_page_that_has_been_written_is_not_intact_although_m_is_clear)
{
    struct settings settings = rig_settings();
    settings.missed_writes_percent = 100;
    read_back(settings, claiming_traits);
    rig_write(&rig, process, first_page, new_value);
    ck_assert(!(frame_class(page_of(process, 0).frame) & CLASS_MODIFIED));
    assert_goes_round(0);
}
END_TEST

START_TEST(a_page_that_a_fork_has_shared_is_not_intact)
{
    read_back(rig_settings(), claiming_traits);
    struct array_process *const child = rig_fork(&rig, process);
    rig_drain(&rig);
    rig_exit(&rig, child);
    assert_goes_round(0);
}
END_TEST

START_TEST(a_write_waits_while_an_order_has_its_page_as_intact)
{
    read_back(rig_settings(), claiming_traits);
    choose(first_page);
    rig_work(&rig);
    ck_assert_int_eq(process->order_state, ORDER_POSTED);
    ck_assert(!program_access(process, 0, &new_value));
    rig_work(&rig);
    ck_assert(!program_access(process, 0, &new_value));
    rig_write(&rig, process, first_page, new_value);
    assert_goes_round(1);
}
END_TEST

START_TEST(an_agent_that_withholds_the_bytes_of_a_changed_page_ends_the_job)
{
    read_back(rig_settings(), claiming_traits);
    rig_write(&rig, process, first_page, new_value);
    process->cells[0].refusal = OUTCOME_INTACT;
    evict(first_page);
    ck_assert_ptr_nonnull(strstr(engine_failure(rig.engine), "may have changed"));
}
END_TEST

Suite *test_suite(void)
{
    Suite *const suite = suite_create("engine_intact");
    TCase *const tests = add_case(suite, "intact");
    tcase_add_test(tests, a_page_that_was_never_writable_leaves_without_its_bytes);
    tcase_add_loop_test(
        tests, a_port_whose_writes_do_not_wait_or_that_copies_out_has_no_intact_page, 0, 2);
    tcase_add_test(tests, a_page_that_has_been_written_is_not_intact_although_m_is_clear);
    tcase_add_test(tests, a_page_that_a_fork_has_shared_is_not_intact);
    tcase_add_test(tests, a_write_waits_while_an_order_has_its_page_as_intact);
    tcase_add_test(tests, an_agent_that_withholds_the_bytes_of_a_changed_page_ends_the_job);
    return suite;
}
