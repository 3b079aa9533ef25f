// Fills an open-addressed hash table, then looks keys up: accesses with no order to predict.
#include "demos/demo.h"
#include "demos/scramble.h"

enum { VALUE_WORDS = 1024 }; // Makes a value 8 KiB.

// The keys lie apart from the values, so that probing stays within a few pages.
struct table {
    size_t capacity;
    uint64_t (*values)[VALUE_WORDS];
    uint64_t *keys; // 0 in a free slot.
};

// The slot that holds the key, or the free one where it belongs.
static size_t find(const struct table *table, uint64_t key)
{
    size_t slot = scramble(key) % table->capacity;
    while (table->keys[slot] != 0 && table->keys[slot] != key)
        slot = (slot + 1) % table->capacity;
    return slot;
}

int main(int argc, char **argv)
{
    struct demo demo = demo_start("hash table", argc, argv);
    struct table table = {.values = demo.memory};
    table.capacity = demo.bytes / (sizeof *table.values + sizeof *table.keys);
    table.keys = table.values[table.capacity];
    const uint64_t last_key = table.capacity * 7 / 8;

    for (uint64_t key = 1; key <= last_key; key++) {
        const size_t slot = find(&table, key);
        table.keys[slot] = key;
        for (size_t i = 0; i < VALUE_WORDS; i++)
            table.values[slot][i] = scramble(key * VALUE_WORDS + i);
    }

    bool correct = table.keys[find(&table, last_key + 1)] == 0;
    for (uint64_t key = 1; key <= last_key; key++) {
        const uint64_t *const value = table.values[find(&table, key)];
        for (size_t i = 0; i < VALUE_WORDS; i++)
            correct &= value[i] == scramble(key * VALUE_WORDS + i);
    }
    return demo_finish(&demo, correct);
}
