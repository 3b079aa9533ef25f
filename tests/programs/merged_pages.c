// Writes to pages that have come back write-protected, and that KSM has merged since.
#include "tests/programs/paged.h"

enum { TWINS = 3, BYTES = MIB, MOST_PAUSES = 3000, PAUSE_US = 10000 };

static size_t count_merged(void)
{
    char text[32] = {0};
    const int file = open("/proc/self/ksm_merging_pages", O_RDONLY);
    skip_unless(file >= 0, "KSM");
    REQUIRE(read(file, text, sizeof text - 1) > 0 && close(file) == 0);
    return strtoul(text, NULL, 10);
}

int main(void)
{
    char *twins[TWINS];
    for (size_t i = 0; i < TWINS; i++) // A gap keeps each from leaving in one run with the next.
        twins[i] = fill(map(BYTES + MIB), BYTES, 1);
    press();
    press();
    for (size_t i = 0; i < TWINS; i++) {
        verify(twins[i], BYTES, 1);
        skip_unless(madvise(twins[i], BYTES, MADV_MERGEABLE) == 0, "KSM");
    }
    for (unsigned pauses = 0; count_merged() < (TWINS - 1) * (BYTES / PAGE); pauses++) {
        skip_unless(pauses < MOST_PAUSES, "a running KSM");
        usleep(PAUSE_US);
    }
    for (size_t i = 0; i < TWINS; i++)
        fill(twins[i], BYTES, 2 + i);
    press();
    for (size_t i = 0; i < TWINS; i++)
        verify(twins[i], BYTES, 2 + i);
}
