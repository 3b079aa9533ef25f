// Quicksorts random keys: two streams that meet, over ranges that shrink until they fit.
#include "demos/demo.h"
#include "demos/scramble.h"

// Hoare's partition of distinct keys. Returns the size of the lower part.
static size_t partition(uint64_t *keys, size_t count)
{
    const uint64_t pivot = keys[(count - 1) / 2];
    for (size_t low = 0, high = count - 1;; low++, high--) {
        while (keys[low] < pivot)
            low++;
        while (keys[high] > pivot)
            high--;
        if (low >= high)
            return high + 1;
        const uint64_t held = keys[low];
        keys[low] = keys[high];
        keys[high] = held;
    }
}

// qsort would allocate a second array, outside the demo's memory.
static void quicksort(uint64_t *keys, size_t count)
{
    if (count < 2)
        return;
    const size_t lower = partition(keys, count);
    quicksort(keys, lower);
    quicksort(keys + lower, count - lower);
}

int main(int argc, char **argv)
{
    struct demo demo = demo_start("sort", argc, argv);
    uint64_t *const keys = demo.memory;
    const size_t count = demo.bytes / sizeof *keys;

    uint64_t checksum = 0;
    for (size_t i = 0; i < count; i++) {
        keys[i] = scramble(i);
        checksum += scramble(keys[i]);
    }
    quicksort(keys, count);

    bool ordered = true;
    for (size_t i = 0; i < count; i++) {
        ordered &= i == 0 || keys[i - 1] < keys[i];
        checksum -= scramble(keys[i]);
    }
    return demo_finish(&demo, ordered && checksum == 0);
}
