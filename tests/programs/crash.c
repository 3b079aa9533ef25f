// A child that breaks its own protection, with no handler, dies of SIGSEGV.
#include <sys/resource.h>

#include "tests/programs/paged.h"

int main(void)
{
    REQUIRE(setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}) == 0);
    char *const memory = map_filled(BIG, 1);
    REQUIRE(mprotect(memory, PAGE, PROT_READ) == 0);
    const pid_t child = checked_fork();
    if (child == 0) {
        fill(memory, PAGE, 2);
        _exit(0);
    }
    const int status = status_of(child);
    REQUIRE(WIFSIGNALED(status) && WTERMSIG(status) == SIGSEGV);
    verify(memory, BIG, 1);
}
