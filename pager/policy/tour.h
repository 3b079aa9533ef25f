// The order in which a hand passes every frame once a lap, in short legs that lie far apart.
//
// Frames side by side hold pages that came in together, and those tend to be all hot or all cold.
// A hand that went straight round would meet nothing but hot pages for long stretches.
#ifndef UPAGER_POLICY_TOUR_H
#define UPAGER_POLICY_TOUR_H

#include <stdint.h>

enum { TOUR_LEG = 128 };

// All zero is the start.
struct tour {
    uint32_t frame; // The one that was passed last.
    uint32_t laps;
};

// Moves on to another of `count` frames, and returns it.
uint32_t tour_step(struct tour *tour, uint32_t count);

#endif
