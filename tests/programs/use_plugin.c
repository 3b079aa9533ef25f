// Allocates only through the plugin: a preloaded one, or the one that its argument names, opened
// with RTLD_DEEPBIND so that its calls go straight to libc.
#include <dlfcn.h>

#include "tests/programs/paged.h"

enum { BLOCK_BYTES = 32 << 10, BLOCKS = BIG / BLOCK_BYTES };

int main(int argc, char **argv)
{
    void *const plugin = argc > 1 ? dlopen(argv[1], RTLD_NOW | RTLD_DEEPBIND) : RTLD_DEFAULT;
    void *(*const allocate)(size_t) = dlsym(plugin, "plugin_allocate");
    REQUIRE(allocate);
    static void *blocks[BLOCKS];
    for (size_t i = 0; i < BLOCKS; i++)
        blocks[i] = fill(allocate(BLOCK_BYTES), BLOCK_BYTES, i + 1);
    void *const large = fill(allocate(BIG / 2), BIG / 2, 1);
    for (size_t i = 0; i < BLOCKS; i++)
        verify(blocks[i], BLOCK_BYTES, i + 1);
    verify(large, BIG / 2, 1);
}
