// The first call of a hooked function leaves the loader's pending error alone.
#include <dlfcn.h>

#include "tests/programs/paged.h"

int main(void)
{
    REQUIRE(dlopen("/no/such/library.so", RTLD_NOW) == NULL);
    REQUIRE(access("/", F_OK) == 0);
    REQUIRE(dlerror() != NULL);
    press();
}
