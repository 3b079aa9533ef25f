// Is linked statically, so that no library can be preloaded into it.
#include "tests/programs/paged.h"

int main(void)
{
    char *const memory = map_filled(BIG, 1);
    usleep(600000); // Long enough to be noticed.
    verify(memory, BIG, 1);
    say("verified");
}
