// A sparse map from page addresses to 32-bit entries. Untouched address space costs nothing.
#ifndef UPAGER_OS_TABLE_H
#define UPAGER_OS_TABLE_H

#include "kernel.h"
#include "ranges.h"

#define TABLE_END USER_END
#define TABLE_EVERYTHING ((struct range){0, TABLE_END})

// All zeros is an empty table. An entry of 0 is no entry.
struct table {
    struct table_node *root;
    size_t bytes;
    uint64_t count;
};

uint32_t table_get(const struct table *table, uint64_t address);

// False if memory runs out, which cannot happen when an entry is replaced or removed.
bool table_set(struct table *table, uint64_t address, uint32_t entry);

// The lowest address in [start, end) that has an entry, or `end`.
uint64_t table_next(const struct table *table, uint64_t start, uint64_t end);

void table_destroy(struct table *table);

#endif
