// A bitmap with a summary, so that a large table with few vacancies is searched quickly too.
#include "pager/os/vacancies.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "pager/os/memory.h"

enum { WORD_BITS = 64, GROUP_PLACES = WORD_BITS * WORD_BITS };

struct vacancy_group {
    uint64_t summary; // A bit for each word that is not 0.
    uint64_t words[WORD_BITS];
};

static bool grow(struct vacancies *vacancies, uint32_t group_count)
{
    struct vacancy_group *const groups = memory_allocate(group_count * sizeof *groups);
    if (!groups)
        return false;
    if (vacancies->groups)
        memcpy(groups, vacancies->groups, vacancies_bytes(vacancies));
    free(vacancies->groups);
    vacancies->groups = groups;
    vacancies->group_count = group_count;
    return true;
}

bool vacancies_add(struct vacancies *vacancies, uint32_t place)
{
    const uint32_t index = place / GROUP_PLACES;
    if (index >= vacancies->group_count && !grow(vacancies, 2 * index + 1))
        return false;
    const uint32_t word = place / WORD_BITS % WORD_BITS;
    vacancies->groups[index].words[word] |= UINT64_C(1) << place % WORD_BITS;
    vacancies->groups[index].summary |= UINT64_C(1) << word;
    vacancies->count++;
    return true;
}

// Steps towards the first vacancy at or after `place`, and stays there.
static uint32_t approach(const struct vacancies *vacancies, uint32_t place)
{
    if (place / GROUP_PLACES >= vacancies->group_count)
        return 0;
    const struct vacancy_group *const group = &vacancies->groups[place / GROUP_PLACES];
    const uint32_t word = place / WORD_BITS % WORD_BITS;
    const uint64_t bits = group->words[word] >> place % WORD_BITS;
    if (bits != 0)
        return place + (uint32_t)__builtin_ctzll(bits);
    const uint64_t later = group->summary >> word >> 1;
    const uint32_t next_word = later != 0 ? word + 1 + (uint32_t)__builtin_ctzll(later) : WORD_BITS;
    return place - place % GROUP_PLACES + next_word * WORD_BITS;
}

uint32_t vacancies_take(struct vacancies *vacancies)
{
    assert(vacancies->count > 0);
    uint32_t place = vacancies->next;
    for (uint32_t nearer; (nearer = approach(vacancies, place)) != place;)
        place = nearer;
    struct vacancy_group *const group = &vacancies->groups[place / GROUP_PLACES];
    const uint32_t word = place / WORD_BITS % WORD_BITS;
    if ((group->words[word] &= ~(UINT64_C(1) << place % WORD_BITS)) == 0)
        group->summary &= ~(UINT64_C(1) << word);
    vacancies->count--;
    vacancies->next = place + 1;
    return place;
}

size_t vacancies_bytes(const struct vacancies *vacancies)
{
    return vacancies->group_count * sizeof *vacancies->groups;
}

void vacancies_destroy(struct vacancies *vacancies)
{
    free(vacancies->groups);
    *vacancies = (struct vacancies){0};
}
