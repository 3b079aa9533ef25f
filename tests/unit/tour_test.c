// The order of the default policy's front hand.
#include <stdlib.h>

#include "pager/policy/tour.h"
#include "tests/unit/unit.h"

static const uint32_t counts[] = {1, 2, TOUR_LEG - 1, TOUR_LEG, TOUR_LEG + 1, 2000, 70001};

START_TEST(each_lap_passes_every_frame_once)
{
    const uint32_t count = counts[_i];
    uint32_t *const passed = calloc(count, sizeof *passed);
    struct tour tour = {0};
    for (uint32_t step = 0; step < 3 * count; step++) {
        const uint32_t frame = tour_step(&tour, count);
        if (frame >= count || ++passed[frame] != step / count + 1 || tour.laps != passed[frame])
            ck_abort_msg("step %u reaches frame %u on lap %u", step, frame, tour.laps);
    }
    free(passed);
}
END_TEST

START_TEST(a_short_part_of_a_lap_visits_every_part_of_memory)
{
    enum { COUNT = 50000, PARTS = 8 };
    unsigned visited = 0;
    struct tour tour = {0};
    for (uint32_t step = 0; step < 2 * PARTS * TOUR_LEG; step++)
        visited |= 1U << tour_step(&tour, COUNT) * PARTS / COUNT;
    ck_assert_uint_eq(visited, (1U << PARTS) - 1);
}
END_TEST

Suite *test_suite(void)
{
    TCase *const order = tcase_create("order");
    tcase_add_loop_test(order, each_lap_passes_every_frame_once, 0, sizeof counts / sizeof *counts);
    tcase_add_test(order, a_short_part_of_a_lap_visits_every_part_of_memory);
    Suite *const suite = suite_create("tour");
    suite_add_tcase(suite, order);
    return suite;
}
