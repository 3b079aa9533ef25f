// Leaves a grandchild in a session of its own, which reads its memory once the command has exited.
#include "tests/programs/paged.h"

int main(void)
{
    char *const memory = map_filled(BIG, 1);
    if (checked_fork() > 0)
        return 0;
    REQUIRE(setsid() > 0 && chdir("/") == 0);
    if (checked_fork() > 0)
        return 0;
    closefrom(STDERR_FILENO + 1);

    char byte;
    REQUIRE(read(STDIN_FILENO, &byte, 1) >= 0);
    verify(memory, BIG, 1);
    press();
    say("verified");
}
