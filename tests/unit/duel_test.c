// Which kind of victim the duel spares, given when each kind comes back.
#include "pager/os/bounds.h"
#include "pager/policy/duel.h"
#include "tests/unit/unit.h"

enum { FRAMES = 4000, NEVER = 0 };

// One victim in `young_period` is young, or if that is negative, one in so many is old.
static const struct course {
    int young_period;
    uint32_t young_distance;
    uint32_t old_distance;
    bool spares_young;
} courses[] = {
    // A new working set that fits, whichever kind is being evicted.
    {-64, FRAMES / 2, NEVER, true},
    {16, FRAMES / 2, NEVER, true},
    // The many old victims cause more faults in all, but each young one is wanted sooner.
    {16, FRAMES / 10, FRAMES / 2, true},
    // A loop. Here it is the few old victims that are each wanted sooner.
    {-16, FRAMES / 2, FRAMES / 10, false},
    {16, FRAMES / 2, FRAMES / 10, false},
    // Memory could not have held the young.
    {-64, 2 * FRAMES, NEVER, false},
};

static void follow(struct duel *duel, const struct course *course)
{
    for (int victim = 0; victim < 8 * FRAMES; victim++) {
        const bool young = (victim % course->young_period == 0) == (course->young_period > 0);
        const uint32_t distance = young ? course->young_distance : course->old_distance;
        duel_note_victim(duel, FRAMES, young);
        if (distance != NEVER)
            duel_note_return(duel, FRAMES, young, distance, 1);
    }
}

START_TEST(it_spares_the_kind_that_is_missed_sooner_whatever_came_before)
{
    struct duel duel = {0};
    follow(&duel, &courses[_i / (int)LENGTH_OF(courses)]);
    const struct course *const course = &courses[_i % (int)LENGTH_OF(courses)];
    follow(&duel, course);
    ck_assert_int_eq(duel_spares_young(&duel), course->spares_young);
}
END_TEST

Suite *test_suite(void)
{
    TCase *const tests = tcase_create("courses");
    tcase_add_loop_test(tests, it_spares_the_kind_that_is_missed_sooner_whatever_came_before, 0,
                        LENGTH_OF(courses) * LENGTH_OF(courses));
    Suite *const suite = suite_create("duel");
    suite_add_tcase(suite, tests);
    return suite;
}
