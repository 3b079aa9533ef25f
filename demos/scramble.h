// Repeatable noise, so that a program can check its data without keeping a copy.
#ifndef UPAGER_DEMOS_SCRAMBLE_H
#define UPAGER_DEMOS_SCRAMBLE_H

#include <stdint.h>

// SplitMix64's output function: one-to-one, and 0 only for 0.
static inline uint64_t scramble(uint64_t value)
{
    value ^= value >> 30;
    value *= UINT64_C(0xbf58476d1ce4e5b9);
    value ^= value >> 27;
    value *= UINT64_C(0x94d049bb133111eb);
    return value ^ value >> 31;
}

#endif
