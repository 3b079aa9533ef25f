// A shared library that allocates for its caller; tests preload it or open it.
#include <stdlib.h>

void *plugin_allocate(size_t bytes)
{
    return malloc(bytes);
}
