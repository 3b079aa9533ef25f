// Pages on standby whose bytes are only in the pool, and pages on probation that keep a copy there.
#include <stdio.h>

#include "demos/scramble.h"
#include "tests/unit/engine_scene.h"

static struct pages *pages(void)
{
    return ledger_pages(ledger_of(process));
}

static struct settings packing_settings(void)
{
    struct settings settings = rig_settings();
    snprintf(settings.policy, sizeof settings.policy, "esc-adaptive");
    settings.compression = COMPRESS_LZ4;
    settings.cleaner = true;
    return settings;
}

// Returns one page that the policy has had packed.
static struct span start_packed(void)
{
    start_with(packing_settings(), claiming_traits);
    rig_warm_pool(&rig);
    for (size_t turn = 0; turn < 16 * CELLS; turn++) {
        rig_write(&rig, process, (struct span){turn * turn % CELLS, 1}, 1 + 2 * turn);
        rig_drain(&rig);
        for (size_t cell = 0; cell < CELLS - 1; cell++)
            if (page_of(process, cell).packed &&
                store_is_pooled(pages_store(pages()), page_of(process, cell).copy))
                return (struct span){cell, 1};
    }
    ck_abort_msg("no page was packed");
    return first_page;
}

START_TEST(a_packed_page_comes_back_by_a_soft_fault)
{
    const struct span packed = start_packed();
    ck_assert(!process->cells[packed.first].present);
    // While memory is short, the hand may watch the page again at once.
    engine_set_limit(rig.engine, (uint64_t)AMPLE_FRAMES * PAGE_BYTES);
    const struct upager_stats before = *engine_stats(rig.engine);
    rig_read(&rig, process, packed);
    ck_assert_int_eq(state_of(packed.first), PAGE_MAPPED);
    ck_assert(frame_class(page_of(process, packed.first).frame) & CLASS_REFERENCED);
    ck_assert_uint_eq(engine_stats(rig.engine)->soft_faults, before.soft_faults + 1);
    ck_assert_uint_eq(engine_stats(rig.engine)->major_faults, before.major_faults);
}
END_TEST

START_TEST(a_write_to_a_page_that_was_packed_is_stored)
{
    const struct span packed = start_packed();
    rig_write(&rig, process, packed, 1234);
    evict(packed);
    ck_assert_int_eq(state_of(packed.first), PAGE_STORED);
    rig_read(&rig, process, packed);
    ck_assert(process->cells[packed.first].present);
}
END_TEST

START_TEST(a_child_keeps_the_bytes_that_a_packed_page_had_at_the_fork)
{
    const struct span packed = start_packed();
    struct array_process *const child = rig_fork(&rig, process);
    rig_drain(&rig);
    ck_assert_int_eq(page_of(child, packed.first).state, PAGE_STORED);
    ck_assert(!page_of(child, packed.first).packed);
    rig_write(&rig, process, packed, 1234);
    rig_read(&rig, child, packed);
    ck_assert(child->cells[packed.first].present);
}
END_TEST

START_TEST(a_packed_page_moves_with_its_mapping)
{
    const struct span packed = start_packed();
    const struct span last = {CELLS - 1, 1};
    const uint32_t copy = page_of(process, packed.first).copy;
    program_remap(process, packed, last.first, false);
    rig_drain(&rig);
    ck_assert_int_eq(state_of(packed.first), PAGE_ZEROS);
    ck_assert_uint_eq(page_of(process, last.first).copy, copy);
    rig_read(&rig, process, last);
}
END_TEST

START_TEST(a_packed_page_that_is_discarded_leaves_nothing)
{
    start_packed();
    program_discard(process, everything);
    rig_drain(&rig);
    ck_assert_uint_eq(pages_counts(pages())->packed, 0);
    ck_assert_uint_eq(engine_stats(rig.engine)->stored_bytes, 0);
}
END_TEST

START_TEST(a_packed_page_that_is_kept_comes_back_and_stays)
{
    const struct span packed = start_packed();
    ck_assert_int_eq(rig_ask(&rig, process, WIRE_KEEP, packed), 0);
    write_everything();
    ck_assert_int_eq(state_of(packed.first), PAGE_MAPPED);
    ck_assert(page_of(process, packed.first).frame->pins & PIN_KEPT);
}
END_TEST

// Packing it would write it to the backing, just for being watched.
START_TEST(a_page_that_does_not_shrink_is_watched_in_its_frame)
{
    enum { NOISY_PERIOD = 8 };
    start_packed();
    unsigned watched = 0;
    for (size_t turn = 0; turn < 64 * CELLS; turn++) {
        const size_t written = scramble(turn) % CELLS;
        rig_write(&rig, process, (struct span){written, 1},
                  2 + 2 * turn + (written % NOISY_PERIOD != 0));
        rig_drain(&rig);
        for (size_t cell = 0; cell < CELLS; cell += NOISY_PERIOD) {
            const struct page page = page_of(process, cell);
            ck_assert(!page.packed || !store_is_raw(pages_store(pages()), page.copy));
            watched += page.state == PAGE_STANDBY;
        }
    }
    ck_assert(pages_pack_standby(pages()));
    ck_assert_uint_gt(watched, 0);
}
END_TEST

static bool has_pooled_copy(const struct frame *frame)
{
    return frame_is_mapped(frame) && frame->copy != NO_COPY &&
           !store_is_worth_keeping(pages_store(pages()), frame->copy);
}

// Reads at random until some page is in memory and in the pool too. No page that has been let stay
// may be.
static struct span find_on_probation(uint64_t *turn)
{
    for (size_t found = CELLS, tries = 0; tries < 64 * CELLS; tries++) {
        rig_read(&rig, process, (struct span){scramble(++*turn) % CELLS, 1});
        rig_drain(&rig);
        for (size_t cell = 0; cell < CELLS; cell++) {
            const struct frame *const frame = page_of(process, cell).frame;
            if (!has_pooled_copy(frame) || !(frame_class(frame) & CLASS_MODIFIED))
                continue;
            ck_assert(policy_is_on_probation(pages_policy(pages()), frame->slot));
            found = cell;
        }
        if (found < CELLS)
            return (struct span){found, 1};
    }
    ck_abort_msg("no page kept its copy");
    return first_page;
}

// The engine goes by the real clock, so in a rare round it stores other pages too.
START_TEST(a_page_that_leaves_probation_is_stored_again_only_if_it_has_changed)
{
    start_packed();
    evict(everything);
    uint64_t turn = 0;
    unsigned rounds_with_more = 0;
    for (uint64_t round = 0; round < 200; round++) {
        const struct span page = find_on_probation(&turn);
        const bool changes = round % 2;
        const uint64_t stored = engine_stats(rig.engine)->pages_stored;
        if (changes) // A value that is not the page's own, and shrinks.
            rig_write(&rig, process, page, (process->cells[page.first].expected | 1) + 2);
        evict(page);
        ck_assert_int_eq(state_of(page.first), PAGE_STORED);
        ck_assert_uint_ge(engine_stats(rig.engine)->pages_stored, stored + changes);
        rounds_with_more += engine_stats(rig.engine)->pages_stored > stored + changes;
        rig_read(&rig, process, page);
    }
    ck_assert_uint_le(rounds_with_more, 10);
}
END_TEST

START_TEST(a_full_pool_with_no_backing_takes_back_the_copies_of_pages_on_probation)
{
    struct settings settings = packing_settings();
    settings.swap_max_bytes = 0;
    start_with(settings, claiming_traits);
    rig_warm_pool(&rig);
    evict(everything);
    uint64_t turn = 0;
    const size_t kept = find_on_probation(&turn).first;
    size_t other = 0;
    while (other == kept || !frame_is_mapped(page_of(process, other).frame))
        other++;
    store_trim(pages_store(pages()), &(struct store_budget){.most = 0}, 0);
    ck_assert(!pages_save(page_of(process, other).frame, (uint8_t[PAGE_BYTES]){1}));
    ck_assert_uint_eq(page_of(process, kept).frame->copy, NO_COPY);
    evict(everything);
    rig_read(&rig, process, everything);
    ck_assert_pstr_eq(engine_failure(rig.engine), NULL);
}
END_TEST

// A textbook policy must see M as the program left it, and a page that is not compressed saves
// nothing by being packed.
START_TEST(other_settings_pack_nothing)
{
    struct settings settings = packing_settings();
    if (_i == 0)
        snprintf(settings.policy, sizeof settings.policy, "esc");
    else
        settings.compression = COMPRESS_NONE;
    start_with(settings, claiming_traits);
    rig_warm_pool(&rig);
    ck_assert(!pages_pack_standby(pages()));
    ck_assert_uint_eq(pages_counts(pages())->packed, 0);
}
END_TEST

Suite *test_suite(void)
{
    Suite *const suite = suite_create("engine_packed");
    TCase *const tests = add_case(suite, "packed");
    tcase_add_test(tests, a_packed_page_comes_back_by_a_soft_fault);
    tcase_add_test(tests, a_write_to_a_page_that_was_packed_is_stored);
    tcase_add_test(tests, a_child_keeps_the_bytes_that_a_packed_page_had_at_the_fork);
    tcase_add_test(tests, a_packed_page_moves_with_its_mapping);
    tcase_add_test(tests, a_packed_page_that_is_discarded_leaves_nothing);
    tcase_add_test(tests, a_packed_page_that_is_kept_comes_back_and_stays);
    tcase_add_test(tests, a_page_that_does_not_shrink_is_watched_in_its_frame);
    tcase_add_test(tests, a_page_that_leaves_probation_is_stored_again_only_if_it_has_changed);
    tcase_add_test(tests, a_full_pool_with_no_backing_takes_back_the_copies_of_pages_on_probation);
    tcase_add_loop_test(tests, other_settings_pack_nothing, 0, 2);
    return suite;
}
