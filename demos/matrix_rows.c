// Multiplies matrices a row at a time: every row of the result reads all of B again.
#include "demos/matrix.h"

int main(int argc, char **argv)
{
    struct demo demo = demo_start("matrix multiply by rows", argc, argv);
    const struct product product = product_fill(&demo);
    for (size_t row = 0; row < ROWS; row++)
        product_add(&product, row, 0, product.depth);
    return demo_finish(&demo, product_check(&product));
}
