// Gives a demo its memory and reports how it went.
#include "demos/demo.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "upager.h"

enum { MIB = 1 << 20, PAGES_PER_MIB = 256, DEFAULT_MIB = 48, MOST_MIB = 16384 };

static _Noreturn void fail(const char *name, const char *message)
{
    fprintf(stderr, "%s: %s\n", name, message);
    exit(2);
}

static size_t parse_mib(const char *name, const char *text)
{
    char *end;
    const size_t mib = strtoul(text, &end, 10);
    if (*end || mib == 0 || mib > MOST_MIB)
        fail(name, "the arguments are [--region LIMIT_MIB] [MIB], each from 1 to 16384");
    return mib;
}

struct demo demo_start(const char *name, int argc, char **argv)
{
    const bool in_region = argc > 2 && !strcmp(argv[1], "--region");
    const int size_at = in_region ? 3 : 1;
    if (argc > size_at + 1)
        fail(name, "too many arguments");
    const size_t mib = argc > size_at ? parse_mib(name, argv[size_at]) : DEFAULT_MIB;
    struct demo demo = {.name = name, .bytes = mib * MIB};

    if (in_region) {
        const struct upager_config config = {.bytes = demo.bytes,
                                             .frames = parse_mib(name, argv[2]) * PAGES_PER_MIB};
        struct upager_error error;
        if (upager_create(&config, &demo.region, &error) != 0)
            fail(name, error.message);
        demo.memory = upager_base(demo.region);
    } else {
        demo.memory = calloc(1, demo.bytes);
        if (!demo.memory)
            fail(name, "out of memory");
    }
    return demo;
}

int demo_finish(struct demo *demo, bool correct)
{
    printf("%s in %zu MiB: %s\n", demo->name, demo->bytes / MIB, correct ? "correct" : "WRONG");
    if (demo->region) {
        struct upager_stats stats;
        if (upager_stats(demo->region, &stats) == 0)
            printf("  %" PRIu64 " major faults, %" PRIu64 " pages read, %" PRIu64 " written\n",
                   stats.major_faults, stats.pages_read, stats.pages_written);
        upager_destroy(demo->region);
    } else {
        free(demo->memory);
    }
    return correct ? EXIT_SUCCESS : EXIT_FAILURE;
}
