// Multiplies matrices a tile at a time: each part of B is read once and serves every row.
#include <sys/param.h>

#include "demos/matrix.h"

enum { TILE_DEPTH = 64 }; // 512 KiB of B.

int main(int argc, char **argv)
{
    struct demo demo = demo_start("matrix multiply by tiles", argc, argv);
    const struct product product = product_fill(&demo);
    for (size_t first = 0; first < product.depth; first += TILE_DEPTH)
        for (size_t row = 0; row < ROWS; row++)
            product_add(&product, row, first, MIN(first + TILE_DEPTH, product.depth));
    return demo_finish(&demo, product_check(&product));
}
