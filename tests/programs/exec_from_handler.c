// A crash handler starts another program from an alternate stack that has little to spare.
#include <sys/auxv.h>

#include "tests/programs/paged.h"

static void report(int number)
{
    (void)number;
    execl("/bin/true", "true", NULL);
}

int main(void)
{
    verify(map_filled(BIG, 1), BIG, 1);
    const size_t bytes = getauxval(AT_MINSIGSTKSZ) + PAGE;
    char *const guarded = map(4 * PAGE + bytes);
    REQUIRE(mprotect(guarded, 4 * PAGE, PROT_NONE) == 0);
    REQUIRE(sigaltstack(&(stack_t){.ss_sp = guarded + 4 * PAGE, .ss_size = bytes}, NULL) == 0);
    const struct sigaction action = {.sa_handler = report, .sa_flags = SA_ONSTACK};
    REQUIRE(sigaction(SIGUSR1, &action, NULL) == 0);
    raise(SIGUSR1);
    return EXIT_FAILURE;
}
