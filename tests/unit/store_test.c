// The store: what goes in comes out, from the pool or the file, whatever fails on the way.
#include <errno.h>
#include <fcntl.h>

#include "pager/store/waiting.h"
#include "tests/unit/store_rig.h"

enum { PAGES = 600 };

// The fitful backing's chance failures can come close enough together to count as lasting. The
// store must still get every page out.
static void flush_to_the_end(const struct fixture *fixture, bool fitful)
{
    int result = flush(fixture);
    while (fitful && store_usage(fixture->store).leaving_pages > 0)
        result = flush(fixture);
    ck_assert(result == 0 || (fitful && result == -EIO));
}

static const struct choice configs[] = {
    {.compression = COMPRESS_NONE, .io = IO_AUTO},
    {.compression = COMPRESS_LZ4, .io = IO_AUTO},
    {.compression = COMPRESS_ZSTD, .io = IO_THREADS},
    {.compression = COMPRESS_LZ4, .medium = ENCRYPTED_FILE},
    {.compression = COMPRESS_LZ4, .medium = FITFUL},
};
enum { PLAIN_CONFIGS = 3 };

START_TEST(random_use_keeps_every_byte_and_invariant)
{
    struct fixture fixture;
    open_store(&fixture, configs[_i]);
    uint32_t copies[PAGES] = {0};
    uint64_t seeds[PAGES] = {0};
    uint64_t references = 0;
    uint64_t state = (uint64_t)_i;
    for (unsigned step = 0; step < 6000; step++) {
        const uint32_t i = random_below(&state, PAGES);
        if (copies[i] != NO_COPY) {
            ck_assert(comes_back(&fixture, copies[i], seeds[i], seeds[i] % PAGE_WORDS));
            if (step % 3 == 0 && store_keep_pooled(fixture.store, copies[i]))
                ck_assert(comes_back(&fixture, copies[i], seeds[i], seeds[i] % PAGE_WORDS));
            store_release(fixture.store, copies[i]);
            references--;
        }
        const uint32_t other = random_below(&state, PAGES);
        if (step % 4 == 0 && other != i && copies[other] != NO_COPY) {
            store_retain(fixture.store, copies[i] = copies[other]);
            seeds[i] = seeds[other];
        } else {
            seeds[i] = random_next(&state);
            copies[i] = put(&fixture, seeds[i], seeds[i] % PAGE_WORDS);
        }
        references++;
        store_poll(fixture.store);
        store_trim(
            fixture.store,
            &(struct store_budget){16, 50, step / 300 % 2, 16, 8, 0, step % 700 < 600 ? 16 : 0, 0},
            clock_now_us());
        if (step % 500 == 499) // Else a slow device would leave every block in memory.
            flush_to_the_end(&fixture, configs[_i].medium == FITFUL);
        if (step % 64 == 0)
            ck_assert_pstr_eq(store_check(fixture.store, references), NULL);
    }
    ck_assert_uint_gt(fixture.stats.pages_read, 1000);
    for (size_t i = 0; i < PAGES; i++)
        store_release(fixture.store, copies[i]);
    flush_to_the_end(&fixture, configs[_i].medium == FITFUL);
    ck_assert_uint_le(fixture.stats.swap_bytes, 2 * PAGE_BYTES); // The open blocks.
    close_store(&fixture);
}
END_TEST

START_TEST(neighbours_are_written_and_read_together_and_their_space_is_reused)
{
    struct fixture fixture;
    open_store(&fixture, configs[0]);
    uint32_t copies[512];
    for (unsigned round = 1; round <= 3; round++) {
        for (size_t i = 0; i < LENGTH_OF(copies); i++)
            copies[i] = put(&fixture, i, PAGE_WORDS);
        ck_assert_int_eq(flush(&fixture), 0);
        for (size_t i = 0; i < LENGTH_OF(copies); i++)
            ck_assert_int_eq(store_request(fixture.store, copies[i]), 0);
        for (size_t i = 0; i < LENGTH_OF(copies); i++) {
            ck_assert(comes_back(&fixture, copies[i], i, PAGE_WORDS));
            store_release(fixture.store, copies[i]);
        }
        ck_assert_uint_eq(fixture.stats.write_requests, 2 * round);
        ck_assert_uint_eq(fixture.stats.read_requests, 2 * round);
    }
    ck_assert_int_le(lseek(fixture.fd, 0, SEEK_END), 4 * MIB); // Half of it is allocated ahead.
    close_store(&fixture);
}
END_TEST

START_TEST(a_short_gap_is_read_to_save_a_request)
{
    static const size_t wanted[] = {9, 1, 4, 15, 17}; // Block 16 is free, so it is not read.
    struct fixture fixture;
    open_store(&fixture, configs[0]);
    uint32_t copies[20];
    for (size_t i = 0; i < LENGTH_OF(copies); i++)
        copies[i] = put(&fixture, i, PAGE_WORDS);
    ck_assert_int_eq(flush(&fixture), 0);
    store_release(fixture.store, copies[16]);
    for (size_t i = 0; i < LENGTH_OF(wanted); i++)
        ck_assert_int_eq(store_request(fixture.store, copies[wanted[i]]), 0);
    for (size_t i = 0; i < LENGTH_OF(wanted); i++)
        ck_assert(comes_back(&fixture, copies[wanted[i]], wanted[i], PAGE_WORDS));
    ck_assert_uint_eq(fixture.stats.read_requests, 3);
    ck_assert_uint_eq(fixture.stats.pages_read, 9 + 2);
    close_store(&fixture);
}
END_TEST

START_TEST(compressed_pages_share_blocks)
{
    struct fixture fixture;
    open_store(&fixture, configs[1]);
    for (size_t i = 0; i < 400; i++)
        ck_assert(store_is_pooled(fixture.store, put(&fixture, i, PAGE_WORDS / 4)));
    ck_assert_int_eq(flush(&fixture), 0);
    ck_assert_uint_ge(fixture.stats.pages_written, 100);
    ck_assert_uint_le(fixture.stats.pages_written, 106);
    close_store(&fixture);
}
END_TEST

START_TEST(scattered_blocks_leave_the_pool_in_one_write)
{
    enum { GROUP = 16 }; // About four blocks.
    struct fixture fixture;
    open_store(&fixture, configs[1]);
    uint32_t copies[PAGES];
    for (size_t i = 0; i < PAGES; i++)
        copies[i] = put(&fixture, i, PAGE_WORDS / 4);
    for (size_t i = 0; i < PAGES; i++)
        if (i / GROUP % 3 != 0)
            store_release(fixture.store, copies[i]);
    ck_assert_int_eq(flush(&fixture), 0);
    ck_assert_uint_ge(fixture.stats.pages_written, 50);
    ck_assert_uint_eq(fixture.stats.write_requests, 1);
    for (size_t i = 0; i < PAGES; i++)
        if (i / GROUP % 3 == 0)
            ck_assert(comes_back(&fixture, copies[i], i, PAGE_WORDS / 4));
    close_store(&fixture);
}
END_TEST

START_TEST(a_run_of_full_blocks_leaves_the_pool_without_being_packed_again)
{
    struct fixture fixture;
    open_store(&fixture, configs[1]);
    uint32_t copies[PAGES];
    for (size_t i = 0; i < PAGES; i++)
        copies[i] = put(&fixture, i, PAGE_WORDS / 4);
    const uint64_t swap_bytes = fixture.stats.swap_bytes;
    const uint32_t half = store_usage(fixture.store).pool_pages / 2;
    store_trim(fixture.store, &(struct store_budget){.pool = half}, clock_now_us());
    ck_assert_uint_ge(store_usage(fixture.store).leaving_pages, half);
    ck_assert_uint_eq(fixture.stats.peak_swap_bytes, swap_bytes); // No new block was needed.
    ck_assert_int_eq(flush(&fixture), 0);
    for (size_t i = 0; i < PAGES; i++)
        ck_assert(comes_back(&fixture, copies[i], i, PAGE_WORDS / 4));
    close_store(&fixture);
}
END_TEST

START_TEST(a_block_that_was_read_ahead_goes_once_all_its_copies_have_been_used)
{
    enum { COPIES = 40, SKIPPED = 20 };
    struct fixture fixture;
    open_store(&fixture, configs[1]);
    uint32_t copies[COPIES];
    for (size_t i = 0; i < COPIES; i++)
        copies[i] = put(&fixture, i, PAGE_WORDS / 4);
    ck_assert_int_eq(flush(&fixture), 0);
    for (size_t i = 0; i < COPIES; i++)
        ck_assert_int_eq(await_ready(&fixture, copies[i]), 0);
    for (size_t i = 0; i < COPIES; i++) {
        ck_assert(store_is_ready(fixture.store, copies[i]));
        if (i != SKIPPED)
            store_used(fixture.store, copies[i], false);
    }
    ck_assert(store_is_ready(fixture.store, copies[SKIPPED]));
    ck_assert(!store_is_ready(fixture.store, copies[SKIPPED / 2]));
    store_used(fixture.store, copies[SKIPPED], false);
    ck_assert(!store_is_ready(fixture.store, copies[SKIPPED]));
    close_store(&fixture);
}
END_TEST

START_TEST(spare_buffers_are_kept_only_while_some_burst_needs_them)
{
    enum { SPARES = 1000, BURST = 100, BURSTS = 300 };
    struct buffers buffers;
    uint32_t taken[SPARES];
    ck_assert(buffers_init(&buffers, 65536));
    buffers.spare_target = MOST_SPARE_BUFFERS;
    for (size_t burst = 0; burst < BURSTS; burst++) {
        const size_t count = burst == 0 ? SPARES : BURST;
        for (size_t i = 0; i < count; i++)
            taken[i] = buffers_take(&buffers, false);
        for (size_t i = 0; i < count; i++)
            buffers_give(&buffers, taken[i]);
    }
    ck_assert_uint_eq(buffers.spare_count, BURST + 1);
    ck_assert_uint_eq(buffers.vacant_count, SPARES - BURST - 1);
    buffers_destroy(&buffers);
}
END_TEST

START_TEST(a_block_that_faults_pass_by_leaves_the_pool)
{
    enum { COPIES = 40, USED = 8, PATIENCE = 100 };
    struct fixture fixture;
    open_store(&fixture, configs[1]);
    uint32_t copies[COPIES];
    for (size_t i = 0; i < COPIES; i++)
        copies[i] = put(&fixture, i, PAGE_WORDS / 4);
    const struct store_budget budget = {.pool = COPIES, .pool_patience = PATIENCE};
    for (size_t fault = 1; fault <= PATIENCE + 1; fault++) {
        ck_assert_uint_eq(store_usage(fixture.store).pool_pages, 10);
        store_used(fixture.store, copies[fault % USED], true);
        store_trim(fixture.store, &budget, clock_now_us());
    }
    ck_assert_uint_eq(store_usage(fixture.store).pool_pages, 3);
    ck_assert_int_eq(flush(&fixture), 0);
    for (size_t i = 0; i < COPIES; i++)
        ck_assert(comes_back(&fixture, copies[i], i, PAGE_WORDS / 4));
    close_store(&fixture);
}
END_TEST

START_TEST(a_page_gives_up_a_copy_that_is_only_in_the_pool)
{
    struct fixture fixture;
    open_store(&fixture, configs[1]);
    uint32_t copies[20];
    for (size_t i = 0; i < LENGTH_OF(copies); i++)
        copies[i] = put(&fixture, i, PAGE_WORDS / 4);
    ck_assert(!store_is_worth_keeping(fixture.store, copies[0]));
    ck_assert_int_eq(flush(&fixture), 0);
    ck_assert(comes_back(&fixture, copies[1], 1, PAGE_WORDS / 4));
    ck_assert(store_is_worth_keeping(fixture.store, copies[1]));
    close_store(&fixture);
}
END_TEST

START_TEST(an_old_or_written_copy_that_is_kept_pooled_outlasts_the_others)
{
    enum { COPIES = 40, FEW_BLOCKS = 3 };
    struct fixture fixture;
    open_store(&fixture, configs[1]);
    const uint32_t written = put(&fixture, COPIES, PAGE_WORDS / 4);
    const uint32_t raw = put(&fixture, COPIES + 1, PAGE_WORDS);
    uint32_t copies[COPIES];
    for (size_t i = 0; i < COPIES; i++) {
        copies[i] = put(&fixture, i, PAGE_WORDS / 4);
        store_used(fixture.store, copies[i], true);
        if (i == COPIES / 2)
            ck_assert_int_eq(flush(&fixture), 0);
    }
    ck_assert(!store_keep_pooled(fixture.store, written));
    ck_assert_int_eq(await_ready(&fixture, written), 0);
    ck_assert_int_eq(await_ready(&fixture, raw), 0);
    struct store_budget budget = {.pool = COPIES, .pool_patience = UINT32_MAX, true, COPIES};
    store_trim(fixture.store, &budget, clock_now_us());
    const uint32_t old = copies[COPIES / 2 + 1];
    ck_assert(store_keep_pooled(fixture.store, written) && store_keep_pooled(fixture.store, old));
    ck_assert(!store_keep_pooled(fixture.store, raw));

    budget = (struct store_budget){.pool = FEW_BLOCKS, .pool_patience = UINT32_MAX};
    do {
        store_poll(fixture.store);
        store_trim(fixture.store, &budget, clock_now_us());
    } while (store_usage(fixture.store).leaving_pages > 0);
    ck_assert(store_is_pooled(fixture.store, written) && store_is_pooled(fixture.store, old));
    ck_assert(!store_is_pooled(fixture.store, copies[COPIES / 2 + 2]));
    ck_assert(comes_back(&fixture, written, COPIES, PAGE_WORDS / 4));
    ck_assert(comes_back(&fixture, old, COPIES / 2 + 1, PAGE_WORDS / 4));
    ck_assert_pstr_eq(store_check(fixture.store, COPIES + 2), NULL);
    close_store(&fixture);
}
END_TEST

// The packer may be kept waiting for as long as the machine is busy.
START_TEST(copies_in_parcels_can_be_read_and_freed_and_are_placed_in_the_end)
{
    enum { COPIES = 1000, PARCELS = 64, KEPT = COPIES - PARCELS / 8 };
    struct fixture fixture;
    open_store(&fixture, configs[1 + _i]);
    store_trim(fixture.store, &(struct store_budget){.pool = COPIES, .parcels = PARCELS}, 0);
    uint32_t copies[COPIES];
    for (size_t i = 0; i < COPIES; i++) {
        copies[i] = put(&fixture, i, PAGE_WORDS / 4);
        ck_assert(comes_back(&fixture, copies[i], i, PAGE_WORDS / 4));
    }
    ck_assert_uint_ge(store_table_bytes(fixture.store), (size_t)PARCELS * PAGE_BYTES);
    for (size_t i = KEPT; i < COPIES; i++)
        store_release(fixture.store, copies[i]);
    ck_assert_pstr_eq(store_check(fixture.store, KEPT), NULL);
    ck_assert_int_eq(flush(&fixture), 0);
    ck_assert_uint_ge(fixture.stats.pages_written, KEPT / 4);
    for (size_t i = 0; i < KEPT; i++)
        ck_assert(comes_back(&fixture, copies[i], i, PAGE_WORDS / 4));
    close_store(&fixture);
}
END_TEST

START_TEST(reads_are_waited_for_in_whichever_way_has_lately_been_quicker)
{
    enum { READS = 10000 };
    struct waiting waiting = {0};
    for (unsigned round = 0; round < 4; round++) {
        const bool polling_pays = round % 2;
        unsigned right = 0;
        for (unsigned read = 0; read < 2 * READS; read++) {
            const bool is_right = waiting_polls(&waiting) == polling_pays;
            right += is_right && read >= READS;
            waiting_note_read(&waiting, (is_right ? 2 : 3) * (25 + read / 400));
        }
        ck_assert_uint_gt(right, READS * 95 / 100);
    }
}
END_TEST

// Copies are replaced at random, which leaves holes in every block unless it is packed again.
// Up to a quarter may be holes, and the packer's timing decides how near to that they come.
START_TEST(with_no_backing_the_pool_stays_dense_and_has_a_ceiling)
{
    enum { COPIES = 2000, NOISY_WORDS = PAGE_WORDS / 4, MOST = COPIES / 4 * 4 / 3 };
    struct fixture fixture;
    open_store(&fixture, (struct choice){.compression = COMPRESS_LZ4, .medium = NO_BACKING});
    uint32_t copies[COPIES] = {0};
    uint64_t seeds[COPIES];
    uint64_t state = 1;
    for (uint32_t step = 0; step < 10 * COPIES; step++) {
        const uint32_t i = step < COPIES ? step : random_below(&state, COPIES);
        ck_assert(step < COPIES ||
                  comes_back(&fixture, copies[i], seeds[i], seeds[i] % (2 * NOISY_WORDS)));
        store_release(fixture.store, copies[i]);
        seeds[i] = random_next(&state);
        copies[i] = put(&fixture, seeds[i], seeds[i] % (2 * NOISY_WORDS));
        store_trim(fixture.store,
                   &(struct store_budget){.most = MOST, .parcels = 64 * (uint32_t)_i}, 0);
    }
    ck_assert_pstr_eq(store_check(fixture.store, COPIES), NULL);
    int result = 0;
    for (uint32_t extra; result == 0 && store_usage(fixture.store).pages <= MOST;)
        result = try_put(&fixture, 0, PAGE_WORDS, &extra);
    ck_assert_int_eq(result, -ENOSPC);
    ck_assert_uint_eq(store_blocks_left(fixture.store), 0);
    store_trim(fixture.store, &(struct store_budget){.most = MOST}, 0);
    ck_assert_uint_le(store_usage(fixture.store).pages, MOST);
    for (size_t i = 0; i < COPIES; i++)
        store_release(fixture.store, copies[i]);
    ck_assert_uint_gt(store_blocks_left(fixture.store), 0);
    close_store(&fixture);
}
END_TEST

START_TEST(a_full_file_refuses_pages_until_one_is_freed)
{
    struct fixture fixture;
    open_store(&fixture, (struct choice){.max_bytes = UINT64_C(70) * PAGE_BYTES});
    uint32_t copies[70];
    uint32_t extra;
    for (size_t i = 0; i < LENGTH_OF(copies); i++)
        copies[i] = put(&fixture, i, PAGE_WORDS);
    ck_assert_int_eq(try_put(&fixture, 99, PAGE_WORDS, &extra), -ENOSPC);
    store_release(fixture.store, copies[33]);
    extra = put(&fixture, 99, PAGE_WORDS);
    ck_assert_int_eq(flush(&fixture), 0);
    ck_assert(comes_back(&fixture, extra, 99, PAGE_WORDS));
    ck_assert(comes_back(&fixture, copies[69], 69, PAGE_WORDS));
    ck_assert_int_eq(lseek(fixture.fd, 0, SEEK_END), 70L * PAGE_BYTES);
    close_store(&fixture);
}
END_TEST

START_TEST(a_changed_or_missing_block_is_never_handed_out)
{
    struct fixture fixture;
    open_store(&fixture, configs[_i]);
    uint32_t copies[16];
    for (size_t i = 0; i < LENGTH_OF(copies); i++)
        copies[i] = put(&fixture, i, PAGE_WORDS / 2);
    ck_assert_int_eq(flush(&fixture), 0);
    static const uint8_t unwritten[PAGE_BYTES];
    _Alignas(PAGE_BYTES) uint8_t block[PAGE_BYTES] = {0};
    off_t offset = -PAGE_BYTES;
    while (memcmp(block, unwritten, sizeof block) == 0)
        ck_assert_int_eq(pread(fixture.fd, block, sizeof block, offset += PAGE_BYTES),
                         sizeof block);
    block[100] ^= 1;
    ck_assert_int_eq(pwrite(fixture.fd, block, sizeof block, offset), sizeof block);
    ck_assert(!comes_back(&fixture, copies[0], 0, PAGE_WORDS / 2));
    ck_assert(comes_back(&fixture, copies[4], 4, PAGE_WORDS / 2));
    ck_assert_int_eq(ftruncate(fixture.fd, 0), 0);
    ck_assert_int_eq(await_ready(&fixture, copies[10]), -EIO);
    close_store(&fixture);
}
END_TEST

START_TEST(a_page_that_cannot_be_written_stays_in_memory)
{
    struct fixture fixture;
    open_store(&fixture, configs[0]);
    const int full = open("/dev/full", O_RDWR);
    ck_assert_int_eq(dup2(full, fixture.fd), fixture.fd);
    const uint32_t copy = put(&fixture, 1, PAGE_WORDS);
    ck_assert_int_eq(flush(&fixture), -ENOSPC);
    ck_assert(comes_back(&fixture, copy, 1, PAGE_WORDS));
    close(full);
    close_store(&fixture);
}
END_TEST

Suite *test_suite(void)
{
    Suite *const suite = suite_create("store");
    TCase *const tests = tcase_create("store");
    const int count = (int)LENGTH_OF(configs);
    tcase_add_loop_test(tests, random_use_keeps_every_byte_and_invariant, 0, count);
    tcase_add_test(tests, neighbours_are_written_and_read_together_and_their_space_is_reused);
    tcase_add_test(tests, a_short_gap_is_read_to_save_a_request);
    tcase_add_test(tests, compressed_pages_share_blocks);
    tcase_add_test(tests, scattered_blocks_leave_the_pool_in_one_write);
    tcase_add_test(tests, a_run_of_full_blocks_leaves_the_pool_without_being_packed_again);
    tcase_add_test(tests, a_block_that_was_read_ahead_goes_once_all_its_copies_have_been_used);
    tcase_add_test(tests, spare_buffers_are_kept_only_while_some_burst_needs_them);
    tcase_add_test(tests, a_block_that_faults_pass_by_leaves_the_pool);
    tcase_add_test(tests, a_page_gives_up_a_copy_that_is_only_in_the_pool);
    tcase_add_test(tests, an_old_or_written_copy_that_is_kept_pooled_outlasts_the_others);
    tcase_add_loop_test(tests, copies_in_parcels_can_be_read_and_freed_and_are_placed_in_the_end, 0,
                        2);
    tcase_add_test(tests, reads_are_waited_for_in_whichever_way_has_lately_been_quicker);
    tcase_add_loop_test(tests, with_no_backing_the_pool_stays_dense_and_has_a_ceiling, 0, 2);
    tcase_add_test(tests, a_full_file_refuses_pages_until_one_is_freed);
    tcase_add_loop_test(tests, a_changed_or_missing_block_is_never_handed_out, 0, PLAIN_CONFIGS);
    tcase_add_test(tests, a_page_that_cannot_be_written_stays_in_memory);
    suite_add_tcase(suite, tests);
    return suite;
}
