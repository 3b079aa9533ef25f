// Fills an open-addressed hash table, then looks keys up: accesses with no order to predict.
#include "demos/demo.h"
#include "demos/scramble.h"

enum { VALUE_WORDS = 127 }; // Makes an entry 1 KiB.

struct entry {
    uint64_t key; // 0 in a free entry.
    uint64_t value[VALUE_WORDS];
};

// The entry that holds the key, or the free one where it belongs.
static struct entry *find(struct entry *table, size_t capacity, uint64_t key)
{
    size_t index = scramble(key) % capacity;
    while (table[index].key != 0 && table[index].key != key)
        index = (index + 1) % capacity;
    return &table[index];
}

int main(int argc, char **argv)
{
    struct demo demo = demo_start("hash table", argc, argv);
    struct entry *const table = demo.memory;
    const size_t capacity = demo.bytes / sizeof *table;
    const uint64_t last_key = capacity / 2;

    for (uint64_t key = 1; key <= last_key; key++) {
        struct entry *const entry = find(table, capacity, key);
        entry->key = key;
        for (size_t i = 0; i < VALUE_WORDS; i++)
            entry->value[i] = scramble(key * VALUE_WORDS + i);
    }

    bool correct = find(table, capacity, last_key + 1)->key == 0;
    for (uint64_t key = 1; key <= last_key; key++) {
        const struct entry *const entry = find(table, capacity, key);
        for (size_t i = 0; i < VALUE_WORDS; i++)
            correct &= entry->value[i] == scramble(key * VALUE_WORDS + i);
    }
    return demo_finish(&demo, correct);
}
