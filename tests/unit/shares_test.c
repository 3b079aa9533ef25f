// How a shared daemon divides its budget, on model jobs.
#include "pager/broker/shares.h"
#include "pager/os/bounds.h"
#include "pager/os/size.h"
#include "pager/policy/random.h"
#include "tests/unit/unit.h"

#define BUDGET (256 * MIB)
#define FLOOR (8 * MIB)
enum { MOST_JOBS = 40, REVIEW_US = 100000 };

struct model_job {
    struct share share;
    struct share_report report;
    uint64_t appetite_bytes; // It faults while it has less than this.
    bool running;
    bool stopped;
};

struct model {
    struct shares shares;
    struct model_job jobs[MOST_JOBS];
    uint64_t now_us;
};

static void divide(struct model *model)
{
    shares_divide(&model->shares, model->now_us);
    uint64_t total = 0;
    for (const struct share *share = model->shares.first; share; share = share->next) {
        ck_assert(share->bytes >= FLOOR && share->bytes <= share->limit_bytes);
        total += share->bytes;
    }
    ck_assert_uint_le(total, BUDGET);
}

static struct model_job *start(struct model *model, size_t index, uint64_t limit, uint64_t appetite)
{
    struct model_job *const job = &model->jobs[index];
    *job = (struct model_job){
        .report.limit_bytes = limit, .appetite_bytes = appetite, .running = true};
    shares_join(&model->shares, &job->share, FLOOR, limit, model->now_us);
    divide(model);
    return job;
}

static void pass(struct model *model, unsigned reviews)
{
    while (reviews-- > 0) {
        model->now_us += REVIEW_US;
        for (struct model_job *job = model->jobs; job < model->jobs + MOST_JOBS; job++) {
            struct share_report *const report = &job->report;
            if (job->running && !job->stopped) {
                report->faults += report->resident_bytes < job->appetite_bytes;
                report->resident_bytes =
                    MIN(MAX(report->resident_bytes, job->appetite_bytes), job->share.bytes);
            }
            if (job->running)
                shares_observe(&model->shares, &job->share, report, model->now_us);
        }
        divide(model);
    }
}

START_TEST(jobs_that_fit_together_get_their_limits_at_once)
{
    struct model model = {.shares.budget_bytes = BUDGET};
    ck_assert_uint_eq(start(&model, 0, 200 * MIB, GIB)->share.bytes, 200 * MIB);
    pass(&model, 10);
    ck_assert_uint_eq(start(&model, 1, 56 * MIB, GIB)->share.bytes, 56 * MIB);
    ck_assert(!shares_are_contended(&model.shares));
}
END_TEST

START_TEST(faulting_jobs_get_equal_parts_up_to_their_limits)
{
    struct model model = {.shares.budget_bytes = BUDGET};
    start(&model, 0, GIB, GIB);
    pass(&model, 10);
    start(&model, 1, GIB, GIB);
    start(&model, 2, 16 * MIB, GIB);
    pass(&model, 10);
    ck_assert_uint_eq(model.jobs[0].share.bytes, 120 * MIB);
    ck_assert_uint_eq(model.jobs[1].share.bytes, 120 * MIB);
    ck_assert_uint_eq(model.jobs[2].share.bytes, 16 * MIB);
}
END_TEST

START_TEST(idle_memory_goes_to_whoever_is_faulting_and_comes_back)
{
    struct model model = {.shares.budget_bytes = BUDGET};
    struct model_job *const idle = start(&model, 0, GIB, 200 * MIB);
    pass(&model, 100);
    ck_assert_uint_eq(idle->report.resident_bytes, 200 * MIB);
    idle->appetite_bytes = 0;
    const struct model_job *const busy = start(&model, 1, GIB, GIB);
    pass(&model, 20);
    ck_assert_uint_eq(busy->share.bytes, BUDGET - FLOOR);
    idle->appetite_bytes = GIB;
    pass(&model, 10);
    ck_assert_uint_eq(idle->share.bytes, BUDGET / 2);
}
END_TEST

START_TEST(a_working_set_that_fits_survives_a_thrashing_neighbour)
{
    struct model model = {.shares.budget_bytes = BUDGET};
    const struct model_job *const modest = start(&model, 0, GIB, 64 * MIB);
    start(&model, 1, GIB, GIB);
    pass(&model, 10);
    for (unsigned i = 0; i < 200; i++) {
        pass(&model, 1);
        ck_assert_uint_ge(modest->share.bytes, 56 * MIB);
    }
}
END_TEST

START_TEST(a_stopped_job_is_waited_for_only_briefly)
{
    struct model model = {.shares.budget_bytes = BUDGET};
    struct model_job *const stopped = start(&model, 0, GIB, GIB);
    pass(&model, 10);
    stopped->stopped = true;
    const struct model_job *const busy = start(&model, 1, GIB, GIB);
    pass(&model, 5);
    ck_assert_uint_eq(busy->share.bytes, FLOOR);
    pass(&model, 100);
    ck_assert_uint_eq(busy->share.bytes, BUDGET / 2);
}
END_TEST

START_TEST(floors_and_the_budget_hold_whatever_jobs_do)
{
    struct model model = {.shares.budget_bytes = BUDGET};
    uint64_t seed = 1;
    size_t count = 0;
    for (unsigned step = 0; step < 3000; step++) {
        const size_t index = random_below(&seed, MOST_JOBS);
        struct model_job *const job = &model.jobs[index];
        ck_assert(shares_have_room(&model.shares, FLOOR) == (count < BUDGET / FLOOR));
        if (!job->running && count < BUDGET / FLOOR) {
            start(&model, index, FLOOR + random_below(&seed, GIB), random_below(&seed, GIB));
            count++;
        } else if (job->running && random_below(&seed, 4) == 0) {
            shares_leave(&model.shares, &job->share);
            job->running = false;
            count--;
        } else { // Any report at all.
            job->stopped = random_below(&seed, 2);
            job->report = (struct share_report){random_next(&seed) >> step % 64,
                                                random_next(&seed) >> step % 61, step};
        }
        pass(&model, 1);
    }
}
END_TEST

Suite *test_suite(void)
{
    Suite *const suite = suite_create("shares");
    TCase *const tests = tcase_create("shares");
    tcase_add_test(tests, jobs_that_fit_together_get_their_limits_at_once);
    tcase_add_test(tests, faulting_jobs_get_equal_parts_up_to_their_limits);
    tcase_add_test(tests, idle_memory_goes_to_whoever_is_faulting_and_comes_back);
    tcase_add_test(tests, a_working_set_that_fits_survives_a_thrashing_neighbour);
    tcase_add_test(tests, a_stopped_job_is_waited_for_only_briefly);
    tcase_add_test(tests, floors_and_the_budget_hold_whatever_jobs_do);
    suite_add_tcase(suite, tests);
    return suite;
}
