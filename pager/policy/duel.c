// Scores the victims of each kind by how soon they come back.
#include "pager/policy/duel.h"

#include "pager/os/bounds.h"

enum { EPOCHS_IN_MEMORY = 8 };

static const double haste = 12; // A return after this part of memory has gone counts half.
static const double far_evidence = 1.0 / 16;
static const double least_share = 1.0 / 32; // So that a stray victim does not decide.

static uint32_t epoch_length(uint32_t frames)
{
    return frames / EPOCHS_IN_MEMORY + 1;
}

void duel_note_victim(struct duel *duel, uint32_t frames, bool young)
{
    uint32_t *victims = duel->victims[duel->epoch % DUEL_EPOCHS];
    if (victims[0] + victims[1] >= epoch_length(frames)) {
        victims = duel->victims[++duel->epoch % DUEL_EPOCHS];
        victims[0] = victims[1] = 0;
    }
    victims[young]++;
}

// Of the victims at about that time. The two nearest epochs are taken, since neither is exact.
static double share_of(const struct duel *duel, uint64_t age, bool young)
{
    const uint32_t *const later = duel->victims[(duel->epoch - age) % DUEL_EPOCHS];
    const uint32_t *const earlier = duel->victims[(duel->epoch - age - 1) % DUEL_EPOCHS];
    const double all = later[0] + later[1] + earlier[0] + earlier[1];
    return MAX((later[young] + earlier[young]) / MAX(all, 1), least_share);
}

// A return counts for less the later it comes, and for more the rarer its kind was.
void duel_note_return(struct duel *duel, uint32_t frames, bool young, uint64_t distance,
                      double cost)
{
    const uint64_t age = distance / epoch_length(frames);
    // Sparing the young would not have held such a page. That only ends their lead.
    if (age + 1 >= DUEL_EPOCHS || (young && distance > frames)) {
        duel->lead -= duel->lead > 0 ? cost * far_evidence : 0;
        return;
    }
    const double evidence =
        cost / (1 + haste * (double)distance / frames) / share_of(duel, age, young);
    const double bound = frames / 4.0; // How much contrary evidence it takes to change course.
    duel->lead = CLAMP(duel->lead + (young ? evidence : -evidence), -bound, bound);
}
