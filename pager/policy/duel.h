// Which victims are missed sooner: young pages, which have only just come in, or old ones?
//
// A program that works on what it has lately used misses the young. One that loops over more than
// memory misses the old, since a young page is a whole lap from its next use. The answer can only
// be had by evicting both, so whichever kind is being spared is still sampled.
#ifndef UPAGER_POLICY_DUEL_H
#define UPAGER_POLICY_DUEL_H

#include <stdbool.h>
#include <stdint.h>

enum { DUEL_EPOCHS = 32 };

// All zeros is a duel that has not begun. `frames` is always the size of memory.
struct duel {
    double lead; // Above zero, the young are missed sooner.
    uint32_t epoch;
    uint32_t victims[DUEL_EPOCHS][2]; // A ring: the old and the young victims of each recent epoch.
};

void duel_note_victim(struct duel *duel, uint32_t frames, bool young);
// A victim is wanted `distance` evictions after its own, at `cost` times the price of a fault.
void duel_note_return(struct duel *duel, uint32_t frames, bool young, uint64_t distance,
                      double cost);

static inline bool duel_spares_young(const struct duel *duel)
{
    return duel->lead > 0;
}

#endif
