// Eight children of a large parent all work at once, as a pre-forking server's do.
#include "tests/programs/paged.h"

enum { WORKERS = 8, SHARE = BIG / WORKERS };

int main(void)
{
    char *const memory = map_filled(BIG, 1);
    pid_t workers[WORKERS];
    for (size_t i = 0; i < WORKERS; i++) {
        workers[i] = checked_fork();
        if (workers[i] == 0) {
            verify_part(memory, i * SHARE, SHARE, 1);
            fill_part(memory, i * SHARE, SHARE, 2);
            verify_part(memory, i * SHARE, SHARE, 2);
            _exit(0);
        }
    }
    for (size_t i = 0; i < WORKERS; i++)
        await_success(workers[i]);
    verify(memory, BIG, 1);
}
