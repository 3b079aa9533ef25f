#include "pager/policy/tour.h"

// Steps of this share of a circle spread most evenly over it, however few have been taken.
static const double golden_share = 0.618;

// An odd step reaches every leg of a circle whose length is a power of two.
static uint32_t next_leg(uint32_t leg, uint32_t legs)
{
    uint32_t circle = 1;
    while (circle < legs)
        circle *= 2;
    const uint32_t step = (uint32_t)(circle * golden_share) | 1;
    do
        leg = (leg + step) % circle;
    while (leg >= legs);
    return leg;
}

// A leg runs against the order in which frames fill. Going with it, a loop would find each page
// evicted just ahead of its use, and every refault would evict the next.
uint32_t tour_step(struct tour *tour, uint32_t count)
{
    if (tour->frame % TOUR_LEG != 0)
        return --tour->frame;
    tour->laps += tour->frame == 0;
    const uint32_t leg = next_leg(tour->frame / TOUR_LEG, (count - 1) / TOUR_LEG + 1);
    const uint32_t last = leg * TOUR_LEG + (TOUR_LEG - 1);
    return tour->frame = last < count ? last : count - 1;
}
