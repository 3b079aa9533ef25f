// A large parent makes a thousand children that exit or exec at once, four at a time.
#include "tests/programs/paged.h"

enum { CHILDREN = 1000, AT_ONCE = 4 };

int main(void)
{
    char *const memory = map_filled(BIG, 1);
    pid_t children[AT_ONCE];
    for (size_t i = 0; i < CHILDREN + AT_ONCE; i++) {
        if (i >= AT_ONCE)
            await_success(children[i % AT_ONCE]);
        if (i < CHILDREN && (children[i % AT_ONCE] = checked_fork()) == 0) {
            verify_part(memory, scramble(i) % (BIG / PAGE) * PAGE, PAGE, 1);
            REQUIRE(i % 2 || execl("/bin/true", "true", NULL) == 0);
            _exit(0);
        }
    }
    verify(memory, BIG, 1);
}
