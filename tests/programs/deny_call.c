// Runs a command under a seccomp filter that fails one system call, as a container's profile does.
// Usage: deny_call NUMBER ERRNO COMMAND...
#include "tests/programs/paged.h"
#include "tests/programs/sandbox.h"

int main(int argc, char **argv)
{
    REQUIRE(argc > 3);
    REQUIRE(deny_call((uint32_t)strtoul(argv[1], NULL, 10), (uint32_t)strtoul(argv[2], NULL, 10)));
    REQUIRE(execvp(argv[3], argv + 3) == 0);
}
