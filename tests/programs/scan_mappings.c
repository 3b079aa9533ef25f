// One thread keeps reading every other anonymous mapping of the process, as a conservative
// collector does, while another pages. Those mappings include the ones that evicted pages pass
// through.
#include "tests/programs/paged.h"

enum { MOST_MAPPINGS = 256, ROUNDS = 4 };

static struct {
    const volatile char *start;
    const volatile char *end;
} mappings[MOST_MAPPINGS];
static size_t mapping_count;
static atomic_bool done;

static void list_mappings_beside(const char *memory)
{
    FILE *const maps = fopen("/proc/self/maps", "r");
    REQUIRE(maps != NULL);
    for (char line[512]; mapping_count < MOST_MAPPINGS && fgets(line, sizeof line, maps);) {
        char *rest;
        const char *const start = (const char *)strtoul(line, &rest, 16);
        const char *const end = (const char *)strtoul(rest + 1, &rest, 16);
        if (strncmp(rest, " rw-p", strlen(" rw-p")) != 0 || strpbrk(rest, "/[") ||
            (start < memory + BIG && end > memory))
            continue;
        mappings[mapping_count].start = start;
        mappings[mapping_count++].end = end;
    }
    REQUIRE(fclose(maps) == 0);
}

static void *scan(void *unused)
{
    while (!done)
        for (size_t i = 0; i < mapping_count; i++)
            for (const volatile char *at = mappings[i].start; at < mappings[i].end; at += PAGE)
                (void)*at;
    return unused;
}

int main(void)
{
    // The gaps keep this mapping from joining one of the others.
    char *const memory = map_with(BIG + 2 * PAGE, PROT_NONE, PRIVATE) + PAGE;
    REQUIRE(mprotect(memory, BIG, READ_WRITE) == 0);
    fill(memory, BIG, 1);
    list_mappings_beside(memory);
    const pthread_t scanner = start_thread(scan, NULL);
    for (uint64_t seed = 1; seed <= ROUNDS; seed++) {
        verify(memory, BIG, seed);
        fill(memory, BIG, seed + 1);
    }
    done = true;
    join(scanner);
}
