// A radix tree, like the processor's own page table but with smaller nodes: a job that touches one
// page in every few megabytes pays for a whole leaf each time.
#include "pager/os/table.h"

#include <assert.h>
#include <stdlib.h>

#include "pager/os/bounds.h"
#include "pager/os/memory.h"

enum { LEVEL_BITS = 7, FANOUT = 1 << LEVEL_BITS, LEAF = 0, TOP = 4 };

_Static_assert(TABLE_END <= UINT64_C(1) << (PAGE_SHIFT + (TOP + 1) * LEVEL_BITS),
               "the levels must cover every address");

// A leaf is allocated only as far as its entries reach.
struct table_node {
    uint32_t used;
    union {
        struct table_node *children[FANOUT];
        uint32_t entries[FANOUT];
    };
};

static unsigned shift_of(unsigned level)
{
    return PAGE_SHIFT + level * LEVEL_BITS;
}

static size_t index_of(uint64_t address, unsigned level)
{
    return address >> shift_of(level) & (FANOUT - 1);
}

static size_t node_bytes(unsigned level)
{
    return level == LEAF ? offsetof(struct table_node, entries) + FANOUT * sizeof(uint32_t)
                         : sizeof(struct table_node);
}

// Goes down towards `address`. Returns its leaf, or NULL with the level of the node that is
// missing.
static struct table_node *descend(const struct table *table, uint64_t address, unsigned *level)
{
    struct table_node *node = table->root;
    for (*level = TOP; node && *level > LEAF; --*level)
        node = node->children[index_of(address, *level)];
    return node;
}

uint32_t table_get(const struct table *table, uint64_t address)
{
    unsigned level;
    const struct table_node *const leaf = descend(table, address, &level);
    return leaf && address < TABLE_END ? leaf->entries[index_of(address, LEAF)] : 0;
}

bool table_set(struct table *table, uint64_t address, uint32_t entry)
{
    assert(address < TABLE_END);
    struct table_node **links[TOP + 1] = {[TOP] = &table->root};
    for (unsigned level = TOP;; level--) {
        if (!*links[level]) {
            if (entry == 0)
                return true;
            *links[level] = memory_allocate(node_bytes(level));
            if (!*links[level])
                return false;
            table->bytes += node_bytes(level);
            if (level < TOP)
                (*links[level + 1])->used++;
        }
        if (level == LEAF)
            break;
        links[level - 1] = &(*links[level])->children[index_of(address, level)];
    }

    uint32_t *const place = &(*links[LEAF])->entries[index_of(address, LEAF)];
    const bool added = *place == 0 && entry != 0;
    const bool removed = *place != 0 && entry == 0;
    *place = entry;
    table->count = table->count + added - removed;
    (*links[LEAF])->used += added;
    for (unsigned level = LEAF; removed && level <= TOP && --(*links[level])->used == 0; level++) {
        free(*links[level]);
        *links[level] = NULL;
        table->bytes -= node_bytes(level);
    }
    return true;
}

uint64_t table_next(const struct table *table, uint64_t start, uint64_t end)
{
    for (uint64_t address = start; address < MIN(end, TABLE_END);) {
        unsigned level;
        const struct table_node *const leaf = descend(table, address, &level);
        const uint64_t past = (address | ((UINT64_C(1) << shift_of(level + 1)) - 1)) + 1;
        for (; leaf && address < MIN(past, end); address += PAGE_BYTES)
            if (leaf->entries[index_of(address, LEAF)] != 0)
                return address;
        address = past;
    }
    return end;
}

// NOLINTNEXTLINE(misc-no-recursion): the tree has five levels.
static void destroy_node(struct table_node *node, unsigned level)
{
    for (size_t i = 0; node && level > LEAF && i < FANOUT; i++)
        destroy_node(node->children[i], level - 1);
    free(node);
}

void table_destroy(struct table *table)
{
    destroy_node(table->root, TOP);
    *table = (struct table){0};
}
