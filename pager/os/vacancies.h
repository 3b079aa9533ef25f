// The unused places of a table, given out in rising order and then from the start again.
//
// Records that are made one after another then lie side by side, where the processor fetches them
// ahead of their use. A queue would do that only until the order of its items had been shuffled.
#ifndef UPAGER_OS_VACANCIES_H
#define UPAGER_OS_VACANCIES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// All zeros is an empty set.
struct vacancies {
    struct vacancy_group *groups;
    uint32_t group_count;
    uint32_t count;
    uint32_t next; // Where the search starts.
};

// The place must not be in the set. False if memory runs out.
bool vacancies_add(struct vacancies *vacancies, uint32_t place);
// The set must not be empty.
uint32_t vacancies_take(struct vacancies *vacancies);
size_t vacancies_bytes(const struct vacancies *vacancies);
void vacancies_destroy(struct vacancies *vacancies);

#endif
