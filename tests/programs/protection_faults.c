// Protects evicted pages and opens them from its own SIGSEGV handler, as a collector's barrier
// does. The handler sees exactly the faults that the program arranged.
#include "tests/programs/paged.h"

enum { STRIDE = 64 * PAGE };

static char *memory;
static char *volatile expected;
static volatile size_t faults;

static void open_page(int number, siginfo_t *info, void *context)
{
    (void)context;
    REQUIRE(number == SIGSEGV && info->si_code == SEGV_ACCERR && info->si_addr == expected);
    REQUIRE(mprotect(expected, PAGE, READ_WRITE) == 0);
    faults++;
}

int main(void)
{
    const struct sigaction action = {.sa_sigaction = open_page, .sa_flags = SA_SIGINFO};
    REQUIRE(sigaction(SIGSEGV, &action, NULL) == 0);
    memory = map_filled(BIG, 1);
    for (size_t at = 0; at < BIG; at += STRIDE)
        REQUIRE(mprotect(memory + at, PAGE, at / STRIDE % 2 ? PROT_READ : PROT_NONE) == 0);
    press();

    for (size_t at = 0; at < BIG; at += STRIDE) {
        const size_t before = faults;
        expected = memory + at;
        verify_part(memory, at, STRIDE, 1);
        REQUIRE(faults == before + (at / STRIDE % 2 == 0));
        fill_part(memory, at, PAGE, 1);
        REQUIRE(faults == before + 1);
    }
    struct sigaction installed;
    REQUIRE(sigaction(SIGSEGV, NULL, &installed) == 0 && installed.sa_sigaction == open_page);
}
