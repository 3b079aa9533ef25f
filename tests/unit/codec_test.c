// Every page comes back as it was, and the kinds of memory that the filters are for shrink more.
#include <lz4.h>
#include <string.h>

#include "pager/policy/random.h"
#include "pager/store/codec.h"
#include "pager/store/filter.h"
#include "tests/unit/unit.h"

enum { WORDS = PAGE_BYTES / sizeof(uint64_t) };

static const enum compression compressions[] = {COMPRESS_LZ4, COMPRESS_ZSTD};

// Returns the packed length. The page lies at an odd address, as a caller's may.
static size_t round_trip(enum compression compression, const uint64_t words[WORDS])
{
    struct codec *const codec = codec_create(compression);
    uint8_t page[1 + PAGE_BYTES];
    uint8_t packed[CODEC_MOST_BYTES];
    memcpy(page + 1, words, PAGE_BYTES);
    const size_t bytes = codec_pack(codec, page + 1, packed);
    memset(page, 0xa5, sizeof page);
    if (bytes > 0) {
        ck_assert(codec_unpack(codec, packed, bytes, page + 1));
        ck_assert_mem_eq(page + 1, words, PAGE_BYTES);
    }
    codec_destroy(codec);
    return bytes;
}

static size_t unfiltered_bytes(const uint64_t words[WORDS])
{
    char packed[2 * PAGE_BYTES];
    return (size_t)LZ4_compress_default((const char *)words, packed, PAGE_BYTES, sizeof packed);
}

static uint8_t filter_of(const uint64_t words[WORDS])
{
    uint8_t filtered[PAGE_BYTES];
    return filter_apply((const uint8_t *)words, filtered);
}

// Each field starts anywhere and has a step of its own, so some wrap round.
START_TEST(objects_of_every_size_shrink_by_their_stride)
{
    const size_t stride = (size_t)_i;
    uint64_t state = stride;
    uint64_t words[WORDS] = {0};
    for (size_t field = 0; field < stride; field++) {
        const uint64_t step = random_next(&state);
        words[field] = random_next(&state);
        for (size_t i = field + stride; i < WORDS; i += stride)
            words[i] = words[i - stride] + step;
    }
    ck_assert_uint_eq(filter_of(words), stride);
    for (size_t i = 0; i < 2; i++) {
        const size_t bytes = round_trip(compressions[i], words);
        ck_assert_uint_gt(bytes, 0);
        ck_assert_uint_le(bytes, 2 * stride * sizeof *words + 64);
    }
}
END_TEST

START_TEST(small_numbers_take_little_more_than_their_low_bytes)
{
    const size_t noisy_bytes = (size_t)_i;
    uint64_t state = 1;
    uint64_t words[WORDS] = {0};
    for (size_t i = 0; i < WORDS; i++)
        words[i] = random_next(&state) >> (64 - 8 * noisy_bytes);
    ck_assert_uint_eq(filter_of(words), FILTER_PLANES);
    for (size_t i = 0; i < 2; i++) {
        const size_t bytes = round_trip(compressions[i], words);
        ck_assert_uint_gt(bytes, 0);
        ck_assert_uint_le(bytes, noisy_bytes * WORDS + 64);
        ck_assert_uint_lt(bytes, unfiltered_bytes(words));
    }
}
END_TEST

// Differences of a few pointers in no order would take many more values than the pointers do.
START_TEST(words_that_repeat_are_left_as_they_are)
{
    uint64_t state = 1;
    uint64_t words[WORDS] = {0};
    for (size_t i = 0; i < WORDS; i++)
        words[i] = UINT64_C(0x9e3779b97f4a7c15) * random_below(&state, 8);
    ck_assert_uint_eq(filter_of(words), FILTER_NONE);
    ck_assert_uint_le(round_trip(COMPRESS_LZ4, words), unfiltered_bytes(words) + 1);
}
END_TEST

START_TEST(a_filter_is_soon_found_again_after_many_pages_that_needed_none)
{
    struct codec *const codec = codec_create(COMPRESS_LZ4);
    uint64_t words[WORDS] = {1};
    uint8_t packed[CODEC_MOST_BYTES];
    for (int page = 0; page < 100 + _i; page++)
        ck_assert(codec_pack(codec, (const uint8_t *)words, packed) && packed[0] == FILTER_NONE);
    for (size_t i = 0; i < WORDS; i++)
        words[i] = i * UINT64_C(0x9e3779b97f4a7c15);
    for (int page = 0; page < 100; page++)
        ck_assert(codec_pack(codec, (const uint8_t *)words, packed) > 0 || page < 8);
    codec_destroy(codec);
}
END_TEST

// A filter is chosen from a part of the page, and must be undone whatever the rest holds.
START_TEST(noise_among_the_pattern_comes_back)
{
    uint64_t state = (uint64_t)_i;
    uint64_t words[WORDS] = {0};
    const uint32_t stride = 1 + random_below(&state, 80);
    for (size_t i = 0; i < WORDS; i++)
        words[i] = _i % 2 ? i / stride * (i % stride + 1) : random_below(&state, 1000);
    for (uint32_t left = random_below(&state, 16); left > 0; left--)
        words[random_below(&state, WORDS)] = random_next(&state);
    ck_assert_uint_gt(round_trip(compressions[_i / 2 % 2], words), 0);
}
END_TEST

START_TEST(bytes_that_are_no_packed_page_are_refused)
{
    struct codec *const codec = codec_create(compressions[_i]);
    uint8_t page[PAGE_BYTES] = {1};
    uint8_t packed[CODEC_MOST_BYTES];
    const size_t bytes = codec_pack(codec, page, packed);
    ck_assert(!codec_unpack(codec, packed, 0, page));
    ck_assert(!codec_unpack(codec, packed, 1, page));
    ck_assert(!codec_unpack(codec, packed, bytes - 1, page));
    packed[0] = FILTER_PLANES + 1;
    ck_assert(!codec_unpack(codec, packed, bytes, page));
    codec_destroy(codec);
}
END_TEST

Suite *test_suite(void)
{
    TCase *const tests = tcase_create("pages");
    tcase_add_loop_test(tests, objects_of_every_size_shrink_by_their_stride, 1, FILTER_PLANES);
    tcase_add_loop_test(tests, small_numbers_take_little_more_than_their_low_bytes, 1, 5);
    tcase_add_test(tests, words_that_repeat_are_left_as_they_are);
    tcase_add_loop_test(tests, a_filter_is_soon_found_again_after_many_pages_that_needed_none, 0,
                        8);
    tcase_add_loop_test(tests, noise_among_the_pattern_comes_back, 0, 100);
    tcase_add_loop_test(tests, bytes_that_are_no_packed_page_are_refused, 0, 2);
    Suite *const suite = suite_create("codec");
    suite_add_tcase(suite, tests);
    return suite;
}
