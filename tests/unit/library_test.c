// Every function of upager.h, under every tracker that this kernel has.
#include <sys/resource.h>

#include "pager/os/bounds.h"
#include "pager/os/proc.h"
#include "pager/track/tracker.h"
#include "tools/job/mechanism.h"
#undef MIB // The next header has its own.
#include "tests/programs/paged.h"
#include "tests/unit/unit.h"
#include "upager.h"

enum { PAGES = 256, FRAMES = 32, BYTES = PAGES * PAGE, THREADS = 4, REGIONS = 6 };

static const char *const trackers[] = {"uffd", "uffd-async", "mprotect", "soft-dirty",
                                       "mprotect+soft-dirty"};

static struct upager_region *create(struct upager_config config)
{
    const enum mechanism mechanism = mechanism_of_regions();
    const struct tracker *tracker = config.tracker ? tracker_for(config.tracker, mechanism) : NULL;
    const char *const obstacle = tracker ? tracker_obstacle(tracker, mechanism) : NULL;
    if (obstacle)
        SKIP("%s", obstacle);
    config.bytes = config.bytes ? config.bytes : BYTES;
    config.frames = config.frames ? config.frames : FRAMES;
    struct upager_region *region;
    struct upager_error error;
    ck_assert_msg(upager_create(&config, &region, &error) == 0, "%s", error.message);
    return region;
}

static char *page_in(const struct upager_region *region, size_t index)
{
    return (char *)upager_base(region) + index * PAGE;
}

static struct upager_page describe(struct upager_region *region, size_t index)
{
    struct upager_page page;
    ck_assert_int_eq(upager_page(region, page_in(region, index), &page), 0);
    return page;
}

static struct upager_stats stats_of(struct upager_region *region)
{
    struct upager_stats stats;
    ck_assert_int_eq(upager_stats(region, &stats), 0);
    return stats;
}

// By the kernel's count.
static size_t resident_pages(const struct upager_region *region)
{
    const size_t pages = upager_size(region) / PAGE;
    unsigned char present[pages];
    ck_assert_int_eq(mincore(upager_base(region), upager_size(region), present), 0);
    size_t count = 0;
    for (size_t i = 0; i < pages; i++)
        count += present[i] & 1;
    return count;
}

static void fill_and_verify(struct upager_region *region, uint64_t seed)
{
    verify(fill(upager_base(region), upager_size(region), seed), upager_size(region), seed);
}

START_TEST(a_region_holds_more_than_its_frames)
{
    struct upager_region *const region = create((struct upager_config){.tracker = trackers[_i]});
    verify(upager_base(region), BYTES, ZEROS);
    fill_and_verify(region, 1);
    fill_and_verify(region, 2);
    ck_assert_uint_le(resident_pages(region), FRAMES);
    const struct upager_stats stats = stats_of(region);
    ck_assert_uint_eq(stats.limit_bytes, FRAMES * PAGE);
    ck_assert_uint_le(stats.peak_resident_bytes, FRAMES * PAGE);
    ck_assert_uint_ge(stats.pages_stored, 2 * (size_t)(PAGES - FRAMES));
    ck_assert_uint_gt(stats.pages_read, 0);
    upager_destroy(region);
}
END_TEST

START_TEST(a_page_goes_through_its_states)
{
    struct upager_region *const region =
        create((struct upager_config){.tracker = trackers[_i], .exact = true});
    char *const page = page_in(region, 3);
    ck_assert_int_eq(describe(region, 3).state, UPAGER_PAGE_ABSENT);
    fill(page, PAGE, 1);
    struct upager_page seen = describe(region, 3);
    ck_assert(seen.state == UPAGER_PAGE_MAPPED && seen.referenced && seen.modified && !seen.pinned);

    ck_assert_int_eq(upager_evict(region, page + 100, 1), 0);
    seen = describe(region, 3);
    ck_assert(seen.state == UPAGER_PAGE_SWAPPED && !seen.referenced && !seen.modified);
    ck_assert_uint_eq(resident_pages(region), 0);
    ck_assert_uint_eq(stats_of(region).last_victim, (uintptr_t)page);
    verify(page, PAGE, 1);
    ck_assert(describe(region, 3).referenced);
    if (!tracker_named(trackers[_i])->new_pages_look_written)
        ck_assert(!describe(region, 3).modified);

    ck_assert_int_eq(upager_evict(region, page, PAGE), 0);
    ck_assert_uint_eq(stats_of(region).pages_written, 1);
    ck_assert_int_eq(upager_discard(region, page, PAGE), 0);
    ck_assert_int_eq(describe(region, 3).state, UPAGER_PAGE_ABSENT);
    ck_assert_uint_eq(stats_of(region).stored_bytes, 0);
    verify(page, PAGE, ZEROS);
    upager_destroy(region);
}
END_TEST

START_TEST(discard_forgets_only_its_range)
{
    struct upager_region *const region = create((struct upager_config){.tracker = trackers[_i]});
    fill_and_verify(region, 1);
    ck_assert_int_eq(upager_discard(region, page_in(region, 1), BYTES - 2 * PAGE), 0);
    for (size_t i = 0; i < PAGES; i++)
        verify_part(upager_base(region), i * PAGE, PAGE, i == 0 || i == PAGES - 1 ? 1 : ZEROS);
    fill_and_verify(region, 2);
    upager_destroy(region);
}
END_TEST

START_TEST(prefetched_pages_need_no_major_fault)
{
    struct upager_region *const region = create((struct upager_config){.tracker = trackers[_i]});
    char *const base = fill(upager_base(region), BYTES, 1);
    ck_assert_int_eq(upager_evict(region, base, BYTES), 0);
    ck_assert_uint_eq(resident_pages(region), 0);
    ck_assert_int_eq(upager_prefetch(region, base, FRAMES / 2 * PAGE), 0);
    ck_assert_uint_eq(resident_pages(region), FRAMES / 2);
    const uint64_t faults = stats_of(region).major_faults;
    verify(base, FRAMES / 2 * PAGE, 1);
    ck_assert_uint_eq(stats_of(region).major_faults, faults);
    ck_assert_int_eq(upager_prefetch(region, base, BYTES), 0);
    ck_assert_uint_le(resident_pages(region), FRAMES);
    verify(base, BYTES, 1);
    upager_destroy(region);
}
END_TEST

START_TEST(system_calls_work_on_pinned_pages)
{
    struct upager_region *const region = create((struct upager_config){.tracker = trackers[_i]});
    char *const base = fill(upager_base(region), BYTES, 1);
    const int file = memfd_create("copy", 0);
    ck_assert_int_eq(upager_evict(region, base, BYTES), 0);
    ck_assert(pwrite(file, base, PAGE, 0) == -1 && errno == EFAULT);

    ck_assert_int_eq(upager_pin(region, base, 8 * PAGE), 0);
    for (int pass = 0; pass < 3; pass++)
        verify_part(base, 8 * PAGE, BYTES - 8 * PAGE, 1);
    ck_assert(describe(region, 0).pinned && !describe(region, 8).pinned);
    ck_assert_int_eq(pwrite(file, base, 4 * PAGE, 0), 4 * PAGE);
    ck_assert_int_eq(pread(file, base + 4 * PAGE, 4 * PAGE, 0), 4 * PAGE);
    ck_assert_int_eq(upager_evict(region, base, BYTES), -EBUSY);
    ck_assert_int_eq(upager_discard(region, base, PAGE), -EBUSY);

    // What the kernel wrote survives eviction.
    ck_assert_int_eq(upager_unpin(region, base, 8 * PAGE), 0);
    ck_assert_int_eq(upager_evict(region, base, BYTES), 0);
    ck_assert_uint_eq(resident_pages(region), 0);
    verify(base + 4 * PAGE, 4 * PAGE, 1);
    upager_destroy(region);
}
END_TEST

START_TEST(pins_leave_a_frame_for_other_pages)
{
    struct upager_region *const region = create((struct upager_config){.tracker = trackers[_i]});
    char *const base = fill(upager_base(region), BYTES, 1);
    ck_assert_int_eq(upager_pin(region, base, FRAMES * PAGE), -ENOMEM);
    ck_assert(!describe(region, 0).pinned);
    ck_assert_int_eq(upager_pin(region, base, (FRAMES - 2) * PAGE), 0);
    ck_assert_int_eq(upager_pin(region, base, PAGE), 0);
    // One access can span two pages, and needs a frame for each.
    ck_assert_int_eq(upager_pin(region, page_in(region, 100), PAGE), -ENOMEM);
    verify(base, BYTES, 1);
    ck_assert_int_eq(upager_unpin(region, base, PAGE), 0);
    ck_assert(!describe(region, 0).pinned && describe(region, 1).pinned);
    upager_destroy(region);
}
END_TEST

START_TEST(an_access_across_two_pages_works_in_two_frames)
{
    const char *const policies[] = {"esc-four-pass:young=off", "esc-clean-first", "esc-adaptive"};
    for (size_t i = 0; i < 2 * LENGTH_OF(policies); i++) {
        struct upager_region *const region = create((struct upager_config){
            .frames = 2, .tracker = trackers[_i], .policy = policies[i / 2], .exact = i % 2});
        typedef volatile uint64_t straddler __attribute__((aligned(1)));
        straddler *const word = (straddler *)(page_in(region, 1) - 4);
        fill(page_in(region, 4), PAGE, 1); // A dirty page, which some policies would rather keep.
        *word = scramble(i + 1);
        ck_assert(*word == scramble(i + 1));
        upager_destroy(region);
    }
}
END_TEST

struct shared {
    struct upager_region *region;
    _Atomic size_t next_thread;
};

// Each thread has its own part of every page.
static void *work_on_every_page(void *context)
{
    struct shared *const shared = context;
    struct upager_region *const region = shared->region;
    const size_t offset = shared->next_thread++ * (PAGE / THREADS);
    for (uint64_t seed = 1; seed <= 3; seed++) {
        for (size_t i = 0; i < PAGES; i++) {
            const size_t page = (i * 7 + offset / 100) % PAGES;
            verify_part(upager_base(region), page * PAGE + offset, PAGE / THREADS, seed - 1);
            fill_part(upager_base(region), page * PAGE + offset, PAGE / THREADS, seed);
            if (i % 32 == 0)
                REQUIRE((i % 64 ? upager_evict : upager_prefetch)(region, page_in(region, i),
                                                                  8 * PAGE) == 0);
        }
    }
    return NULL;
}

START_TEST(threads_share_a_region)
{
    struct shared shared = {.region = create((struct upager_config){.tracker = trackers[_i]})};
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        ck_assert_int_eq(pthread_create(&threads[i], NULL, work_on_every_page, &shared), 0);
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    verify(upager_base(shared.region), BYTES, 3);
    upager_destroy(shared.region);
}
END_TEST

START_TEST(a_forked_child_has_no_region_but_can_make_one)
{
    struct upager_region *const region = create((struct upager_config){.tracker = trackers[_i]});
    fill_and_verify(region, 1);
    const pid_t child = checked_fork();
    if (child == 0) {
        REQUIRE(msync(upager_base(region), PAGE, MS_ASYNC) == -1 && errno == ENOMEM);
        REQUIRE(upager_pin(region, upager_base(region), PAGE) == -ESRCH);
        struct upager_region *const own = create((struct upager_config){.tracker = trackers[_i]});
        fill_and_verify(own, 2);
        upager_destroy(region);
        fill_and_verify(own, 3);
        _exit(0);
    }
    await_success(child);
    verify(upager_base(region), BYTES, 1);
    fill_and_verify(region, 4);
    upager_destroy(region);
}
END_TEST

static char *forbidden;
static volatile sig_atomic_t own_faults;

static void open_forbidden_page(int number, siginfo_t *signal, void *context)
{
    (void)number;
    (void)context;
    REQUIRE(signal->si_addr == forbidden && mprotect(forbidden, PAGE, READ_WRITE) == 0);
    own_faults++;
}

START_TEST(the_programs_handler_gets_its_own_faults_only)
{
    forbidden = map_with(PAGE, PROT_NONE, PRIVATE);
    const struct sigaction own = {.sa_sigaction = open_forbidden_page, .sa_flags = SA_SIGINFO};
    sigaction(SIGSEGV, &own, NULL);
    struct upager_region *const region = create((struct upager_config){.tracker = trackers[_i]});
    fill_and_verify(region, 1);
    ck_assert_int_eq(own_faults, 0);
    fill(forbidden, PAGE, 1);
    ck_assert_int_eq(own_faults, 1);
    fill_and_verify(region, 2);
    upager_destroy(region);
    struct sigaction after;
    sigaction(SIGSEGV, NULL, &after);
    ck_assert(after.sa_sigaction == open_forbidden_page);
}
END_TEST

START_TEST(a_stray_access_still_crashes)
{
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    signal(SIGSEGV, SIG_DFL);
    fill_and_verify(create((struct upager_config){.tracker = "mprotect"}), 1);
    fill(map_with(PAGE, PROT_NONE, PRIVATE), PAGE, 1);
}
END_TEST

START_TEST(regions_are_independent)
{
    struct upager_region *regions[REGIONS];
    for (size_t i = 0; i < REGIONS; i++) {
        regions[i] = create((struct upager_config){.frames = 8 + i, .tracker = trackers[i % 3]});
        fill(upager_base(regions[i]), BYTES, i + 1);
    }
    memcpy(upager_base(regions[2]), upager_base(regions[5]), BYTES);
    for (size_t i = 0; i < REGIONS; i++) {
        verify(upager_base(regions[i]), BYTES, i == 2 ? 6 : i + 1);
        ck_assert_uint_le(resident_pages(regions[i]), 8 + i);
        upager_destroy(regions[i]);
    }
}
END_TEST

START_TEST(large_pages_write_back_only_their_changed_blocks)
{
    const size_t page_bytes = (size_t[]){16 << 10, 256 << 10, 2 * MIB}[_i / 2];
    const bool subpage = _i % 2;
    const char *const options[] = {"--subpage", subpage ? "on" : "off", NULL};
    struct upager_region *const region = create((struct upager_config){.bytes = 4 * page_bytes - 1,
                                                                       .frames = 2,
                                                                       .page_bytes = page_bytes,
                                                                       .exact = true,
                                                                       .options = options});
    char *const base = upager_base(region);
    ck_assert_uint_eq(upager_size(region), 4 * page_bytes);
    ck_assert_uint_eq((uintptr_t)base % page_bytes, 0);
    fill_and_verify(region, 1);
    ck_assert_int_eq(upager_evict(region, base, 4 * page_bytes), 0);
    const uint64_t written = stats_of(region).pages_written;
    fill_part(base, PAGE, PAGE, 2);
    ck_assert_uint_eq(stats_of(region).mapped_bytes, page_bytes);
    ck_assert_uint_eq(resident_pages(region), page_bytes / PAGE);
    ck_assert_int_eq(upager_discard(region, base, PAGE), -EINVAL);
    ck_assert_int_eq(upager_evict(region, base, 1), 0);
    ck_assert_uint_eq(stats_of(region).pages_written - written, subpage ? 1 : page_bytes / PAGE);
    for (size_t at = 0; at < 4 * page_bytes; at += PAGE)
        verify_part(base, at, PAGE, at == PAGE ? 2 : 1);
    upager_destroy(region);
}
END_TEST

START_TEST(a_huge_region_costs_only_what_is_touched)
{
    struct upager_region *const region = create((struct upager_config){.bytes = MIB << 16});
    for (size_t i = 0; i < 64; i++)
        fill_part(upager_base(region), i << 30, PAGE, 1);
    ck_assert_int_eq(upager_evict(region, upager_base(region), upager_size(region)), 0);
    for (size_t i = 0; i < 64; i++)
        verify_part(upager_base(region), i << 30, PAGE, 1);
    ck_assert_uint_lt(stats_of(region).table_bytes, 4 * MIB);
    upager_destroy(region);
}
END_TEST

START_TEST(a_bad_configuration_is_refused_with_its_cause)
{
    const struct {
        struct upager_config config;
        const char *cause;
    } cases[] = {
        {{.frames = 2}, "0 bytes"},
        {{.bytes = SIZE_MAX, .frames = 2}, "64 TiB"},
        {{.bytes = 1, .frames = 1}, "at least 2"},
        {{.bytes = 1, .frames = SIZE_MAX}, "frames"},
        {{.bytes = 1, .frames = 2, .options = (const char *[]){"--page-size=8K", NULL}},
         "page_bytes"},
        {{.bytes = 1, .frames = 2, .page_bytes = 6000}, "power of two"},
        {{.bytes = 1, .frames = 2, .page_bytes = 4 * MIB}, "power of two"},
        {{.bytes = 1, .frames = 2, .policy = "best"}, "best"},
        {{.bytes = 1, .frames = 2, .policy = "opt"}, "upager sim"},
        {{.bytes = 1, .frames = 2, .tracker = "psychic"}, "uffd-async"},
        {{.bytes = 1, .frames = 2, .swap_dir = "/nonexistent"}, "/nonexistent"},
        {{.bytes = 1, .frames = 2, .options = (const char *[]){"--bogus", NULL}}, "--bogus"},
        {{.bytes = 1, .frames = 2, .options = (const char *[]){"--policy", NULL}}, "policy"},
        {{.bytes = 1, .frames = 2, .options = (const char *[]){"-l1G", NULL}}, "its frames"},
        {{.bytes = 1, .frames = 2, .options = (const char *[]){"--socket=x", NULL}}, "--socket"},
        {{.bytes = 1, .frames = 2, .reserved = {[7] = 1}}, "reserved"},
    };
    for (size_t i = 0; i < LENGTH_OF(cases); i++) {
        struct upager_error error = {""};
        struct upager_region *region = (void *)&error;
        ck_assert_int_eq(upager_create(&cases[i].config, &region, &error), -EINVAL);
        ck_assert_msg(strstr(error.message, cases[i].cause), "case %zu: %s", i, error.message);
        ck_assert_ptr_null(region);
        ck_assert_int_eq(upager_create(&cases[i].config, &region, NULL), -EINVAL);
    }
    ck_assert_int_eq(upager_create(NULL, NULL, NULL), -EINVAL);
}
END_TEST

START_TEST(a_range_outside_the_region_is_refused)
{
    int (*const calls[])(struct upager_region *, void *, size_t) = {
        upager_pin, upager_unpin, upager_prefetch, upager_evict, upager_discard};
    struct upager_region *const region = create((struct upager_config){0});
    char *const base = upager_base(region);
    for (size_t i = 0; i < LENGTH_OF(calls); i++) {
        ck_assert_int_eq(calls[i](NULL, base, PAGE), -EINVAL);
        ck_assert_int_eq(calls[i](region, NULL, PAGE), -EINVAL);
        ck_assert_int_eq(calls[i](region, base + PAGE, BYTES), -EINVAL);
        ck_assert_int_eq(calls[i](region, base + PAGE, -PAGE), -EINVAL);
        ck_assert_int_eq(calls[i](region, base, 0), 0);
        ck_assert_int_eq(calls[i](region, base + BYTES, 0), 0);
    }
    ck_assert_int_eq(upager_discard(region, base + 1, PAGE), -EINVAL);
    ck_assert_int_eq(upager_page(region, base + BYTES, &(struct upager_page){0}), -EINVAL);
    ck_assert_int_eq(upager_page(region, base, NULL), -EINVAL);
    ck_assert_int_eq(upager_stats(region, NULL), -EINVAL);
    ck_assert_int_eq(upager_stats(region, (struct upager_stats *)base), 0);
    ck_assert(upager_base(NULL) == NULL && upager_size(NULL) == 0);
    upager_destroy(region);
    upager_destroy(NULL);
}
END_TEST

START_TEST(evict_reports_a_full_swap_file_and_loses_nothing)
{
    const char *const options[] = {"--swap-max=32K", NULL};
    struct upager_region *const region =
        create((struct upager_config){.frames = PAGES, .exact = true, .options = options});
    char *const base = fill(upager_base(region), 16 * PAGE, 1);
    ck_assert_int_lt(upager_evict(region, base, 16 * PAGE), 0);
    verify(base, 16 * PAGE, 1);
    upager_destroy(region);
}
END_TEST

static void count_one(void *count, pid_t id)
{
    (void)id;
    ++*(size_t *)count;
}

static size_t count_descriptors_threads_and_children(void)
{
    size_t count = 0;
    const int self = proc_open(getpid());
    proc_for_each_own_descriptor(count_one, &count);
    proc_for_each_thread(self, count_one, &count);
    proc_for_each_child(self, count_one, &count);
    close(self);
    return count;
}

START_TEST(destroy_leaves_nothing_and_close_range_harms_nothing)
{
    const size_t before = count_descriptors_threads_and_children();
    struct upager_region *const region = create((struct upager_config){0});
    char *const base = fill(upager_base(region), BYTES, 1);
    ck_assert_uint_eq(count_descriptors_threads_and_children(), before + 1); // The agent.
    upager_destroy(region);
    ck_assert_uint_eq(count_descriptors_threads_and_children(), before);
    ck_assert(msync(base, PAGE, MS_ASYNC) == -1 && errno == ENOMEM);
    const pid_t child = checked_fork();
    if (child == 0) {
        const struct upager_config config = {.bytes = BYTES, .frames = FRAMES};
        struct upager_region *bare;
        close_range(0, ~0U, 0);
        REQUIRE(upager_create(&config, &bare, NULL) == 0);
        close_range(0, ~0U, 0);
        fill_and_verify(bare, 1);
        _exit(0);
    }
    await_success(child);
}
END_TEST

// Named for its tracker, so that CK_RUN_CASE can choose it.
static TCase *tracker_case(int index)
{
    TCase *const tests = tcase_create(trackers[index]);
    tcase_add_loop_test(tests, a_region_holds_more_than_its_frames, index, index + 1);
    tcase_add_loop_test(tests, a_page_goes_through_its_states, index, index + 1);
    tcase_add_loop_test(tests, discard_forgets_only_its_range, index, index + 1);
    tcase_add_loop_test(tests, prefetched_pages_need_no_major_fault, index, index + 1);
    tcase_add_loop_test(tests, system_calls_work_on_pinned_pages, index, index + 1);
    tcase_add_loop_test(tests, pins_leave_a_frame_for_other_pages, index, index + 1);
    tcase_add_loop_test(tests, an_access_across_two_pages_works_in_two_frames, index, index + 1);
    tcase_add_loop_test(tests, threads_share_a_region, index, index + 1);
    tcase_add_loop_test(tests, a_forked_child_has_no_region_but_can_make_one, index, index + 1);
    tcase_add_loop_test(tests, the_programs_handler_gets_its_own_faults_only, index, index + 1);
    return tests;
}

Suite *test_suite(void)
{
    Suite *const suite = suite_create("library");
    TCase *const tests = tcase_create("library");
    for (int i = 0; i < (int)LENGTH_OF(trackers); i++)
        suite_add_tcase(suite, tracker_case(i));
    tcase_add_test_raise_signal(tests, a_stray_access_still_crashes, SIGSEGV);
    tcase_add_test(tests, regions_are_independent);
    tcase_add_loop_test(tests, large_pages_write_back_only_their_changed_blocks, 0, 6);
    tcase_add_test(tests, a_huge_region_costs_only_what_is_touched);
    tcase_add_test(tests, a_bad_configuration_is_refused_with_its_cause);
    tcase_add_test(tests, a_range_outside_the_region_is_refused);
    tcase_add_test(tests, evict_reports_a_full_swap_file_and_loses_nothing);
    tcase_add_test(tests, destroy_leaves_nothing_and_close_range_harms_nothing);
    suite_add_tcase(suite, tests);
    return suite;
}
