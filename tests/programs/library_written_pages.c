// Under the tracker that its argument names, a region learns which of its pages were written, and
// stores only those again.
#include "tests/programs/paged.h"
#include "upager.h"

enum { PAGES = 256, BYTES = PAGES * PAGE, WRITTEN_EVERY = 4, MOST_WAITS = 1000 };

static bool only_written_pages_are_modified(struct upager_region *region)
{
    for (size_t i = 0; i < PAGES; i++) {
        struct upager_page page;
        REQUIRE(upager_page(region, (char *)upager_base(region) + i * PAGE, &page) == 0);
        if (page.modified != (i % WRITTEN_EVERY == 0))
            return false;
    }
    return true;
}

static struct upager_stats evict_all(struct upager_region *region)
{
    struct upager_stats stats;
    REQUIRE(upager_evict(region, upager_base(region), BYTES) == 0);
    REQUIRE(upager_stats(region, &stats) == 0);
    return stats;
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    const char *const options[] = {"--cleaner=off", "--prefetch=off", NULL};
    const struct upager_config config = {
        .bytes = BYTES, .frames = 4 * PAGES, .tracker = argv[1], .options = options};
    struct upager_region *region;
    REQUIRE(upager_create(&config, &region, NULL) == 0);
    char *const memory = fill(upager_base(region), BYTES, 1);
    const struct upager_stats before = evict_all(region);

    verify(memory, BYTES, 1);
    // A copied page reads as dirty until a scan has cleared its bit, and asking makes one.
    REQUIRE(upager_page(region, memory, &(struct upager_page){0}) == 0);
    for (size_t i = 0; i < PAGES; i += WRITTEN_EVERY)
        fill_part(memory, i * PAGE, PAGE, 2);
    for (int waits = 0; !only_written_pages_are_modified(region); waits++)
        REQUIRE(waits < MOST_WAITS && usleep(10000) == 0);

    const struct upager_stats after = evict_all(region);
    REQUIRE(after.pages_stored - before.pages_stored == PAGES / WRITTEN_EVERY);
    for (size_t i = 0; i < PAGES; i++)
        verify_part(memory, i * PAGE, PAGE, i % WRITTEN_EVERY == 0 ? 2 : 1);
    upager_destroy(region);
}
