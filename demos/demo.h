// What the demos share: their memory, from malloc or from a libupager region, and their verdict.
#ifndef UPAGER_DEMOS_DEMO_H
#define UPAGER_DEMOS_DEMO_H

#include <stdbool.h>
#include <stddef.h>

struct demo {
    const char *name;
    size_t bytes; // All that the demo may use.
    void *memory; // Zeros.
    struct upager_region *region;
};

// Reads the command line, "[--region LIMIT_MIB] [MIB]", and gets the memory, or exits.
struct demo demo_start(const char *name, int argc, char **argv);

// Prints the verdict, frees the memory and returns the exit status.
int demo_finish(struct demo *demo, bool correct);

#endif
