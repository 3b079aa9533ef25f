// Pages on while a child that holds memory is stopped, several times and at any point of its work.
#include "tests/programs/paged.h"

int main(void)
{
    int ready[2];
    REQUIRE(pipe(ready) == 0);
    const pid_t child = checked_fork();
    if (child == 0) {
        char *const memory = map_filled(BIG, 1);
        REQUIRE(write(ready[1], "", 1) == 1);
        for (int pass = 0; pass < 4; pass++)
            verify(memory, BIG, 1);
        _exit(0);
    }
    char byte;
    REQUIRE(read(ready[0], &byte, 1) == 1);
    for (int round = 0; round < 3; round++) {
        siginfo_t info;
        REQUIRE(kill(child, SIGSTOP) == 0);
        REQUIRE(waitid(P_PID, (id_t)child, &info, WSTOPPED | WEXITED | WNOWAIT) == 0);
        press();
        REQUIRE(kill(child, SIGCONT) == 0);
        usleep(5000);
    }
    await_success(child);
}
