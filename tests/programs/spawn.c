// Starts programs with vfork and posix_spawn, from arguments that lie in evicted memory.
#include <spawn.h>

#include "tests/programs/paged.h"

enum { CHILDREN = 16, STRIDE = BIG / CHILDREN };

static pid_t spawn_with_vfork(char *const *arguments)
{
    const pid_t child = vfork(); // NOLINT(clang-analyzer-security.insecureAPI.vfork): under test.
    if (child == 0) {
        execv(arguments[0], arguments);
        _exit(127);
    }
    return child;
}

int main(void)
{
    char *const memory = map_filled(BIG, 1);
    for (size_t i = 0; i < CHILDREN; i++)
        snprintf(memory + i * STRIDE, PAGE, "exit %zu", i);
    press();
    for (size_t i = 0; i < CHILDREN; i++) {
        char *const arguments[] = {"/bin/sh", "-c", memory + i * STRIDE, NULL};
        pid_t child;
        if (i % 2)
            child = spawn_with_vfork(arguments);
        else
            REQUIRE(posix_spawn(&child, arguments[0], NULL, NULL, arguments, environ) == 0);
        REQUIRE(status_of(child) == W_EXITCODE((int)i, 0));
        verify_part(memory, i * STRIDE + PAGE, STRIDE - PAGE, 1);
    }
}
