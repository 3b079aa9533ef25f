// Seeded reference strings.
#include "tools/lab/scripts.h"

#include "pager/policy/random.h"

struct script script_skewed(struct use *uses, size_t count, uint32_t pages, uint32_t written_tenths)
{
    uint64_t random = 1;
    for (size_t i = 0; i < count; i++) {
        const double draw = random_below(&random, 1 << 30) / 0x1p30;
        const uint32_t page = (uint32_t)(pages * draw * draw * draw);
        uses[i] = (struct use){.page = page, .write = page * 7 % 10 < written_tenths};
    }
    return (struct script){uses, count};
}

struct script script_loop(struct use *uses, size_t count, uint32_t pages, bool write)
{
    for (size_t i = 0; i < count; i++)
        uses[i] = (struct use){.page = (uint32_t)(i % pages), .write = write};
    return (struct script){uses, count};
}

struct script script_hot_and_loop(struct use *uses, size_t count, uint32_t pages, uint32_t hot)
{
    uint64_t random = 1;
    for (size_t i = 0; i < count; i++) {
        const uint32_t looping = hot + (uint32_t)(i / 2 % (pages - hot));
        uses[i] = (struct use){.page = i % 2 ? random_below(&random, hot) : looping};
    }
    return (struct script){uses, count};
}
