// Replaces itself twice with its memory evicted, once from a second thread, after an exec that
// fails.
#include "tests/programs/paged.h"

static void *start_last(void *self)
{
    execl(self, self, "last", NULL);
    fail_at(__FILE__, __LINE__, "execl");
}

int main(int argc, char **argv)
{
    char *const memory = map_filled(BIG, (uint64_t)getpid());
    REQUIRE(execl("/no/such/program", "none", NULL) < 0 && errno == ENOENT);
    verify(memory, BIG, (uint64_t)getpid());
    if (argc == 1)
        REQUIRE(execl(argv[0], argv[0], "second", NULL) == 0);
    if (mode_is(argv, "second"))
        join(start_thread(start_last, argv[0]));
    say(argv[1]);
}
