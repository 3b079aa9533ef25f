// Keeps a 64 MiB table in 4 MiB of memory, and hands part of it to a system call.
//
//     cc region.c $(pkg-config --cflags --libs upager) -o region
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <upager.h>

static void check(int result, const char *what)
{
    if (result < 0) {
        fprintf(stderr, "%s: %s\n", what, strerror(-result));
        exit(EXIT_FAILURE);
    }
}

int main(void)
{
    const struct upager_config config = {.bytes = 64 << 20, .frames = 1024, .policy = "esc"};
    struct upager_region *region;
    struct upager_error error;
    if (upager_create(&config, &region, &error) < 0) {
        fprintf(stderr, "%s\n", error.message);
        return EXIT_FAILURE;
    }

    uint64_t *const squares = upager_base(region);
    const uint64_t count = upager_size(region) / sizeof *squares;
    uint64_t wrong = 0;
    for (uint64_t i = 0; i < count; i++)
        squares[i] = i * i;
    for (uint64_t i = 0; i < count; i++)
        wrong += squares[i] != i * i;

    // The kernel does not wait for an evicted page, so pin what a system call will touch.
    char *const line = upager_base(region);
    const size_t length = (size_t)sprintf(line, "%" PRIu64 " wrong of %" PRIu64 "\n", wrong, count);
    check(upager_pin(region, line, length), "upager_pin");
    if (write(STDOUT_FILENO, line, length) < 0)
        perror("write");
    check(upager_unpin(region, line, length), "upager_unpin");

    struct upager_stats stats;
    check(upager_stats(region, &stats), "upager_stats");
    printf("%" PRIu64 " pages stored, at most %" PRIu64 " KiB resident\n", stats.pages_stored,
           stats.peak_resident_bytes >> 10);
    upager_destroy(region);
    return wrong == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
