// The product that both matrix demos compute, and its check. They differ only in the order of work.
#ifndef UPAGER_DEMOS_MATRIX_H
#define UPAGER_DEMOS_MATRIX_H

#include <stdint.h>

#include "demos/demo.h"
#include "demos/scramble.h"

// A has few rows, which keeps the arithmetic short while B fills the memory.
enum { ROWS = 8, COLUMNS = 2048 };

// C = A B, modulo 2^32. A is ROWS by `depth`, and B is `depth` by COLUMNS.
struct product {
    size_t depth;
    uint32_t (*c)[COLUMNS];
    uint32_t (*b)[COLUMNS];
    uint32_t *a;
};

static inline uint32_t a_entry(size_t row, size_t k)
{
    return (uint32_t)scramble(~(k * ROWS + row));
}

static inline uint32_t b_entry(size_t k, size_t column)
{
    return (uint32_t)scramble(k * COLUMNS + column);
}

static inline struct product product_fill(const struct demo *demo)
{
    const size_t entries = demo->bytes / sizeof(uint32_t);
    struct product product = {.depth = (entries - ROWS * COLUMNS) / (ROWS + COLUMNS)};
    product.c = demo->memory;
    product.b = product.c + ROWS;
    product.a = product.b[product.depth];
    for (size_t k = 0; k < product.depth; k++) {
        for (size_t row = 0; row < ROWS; row++)
            product.a[row * product.depth + k] = a_entry(row, k);
        for (size_t column = 0; column < COLUMNS; column++)
            product.b[k][column] = b_entry(k, column);
    }
    return product;
}

// Adds to one row of C the terms that come from rows [first, end) of B.
static inline void product_add(const struct product *product, size_t row, size_t first, size_t end)
{
    for (size_t k = first; k < end; k++) {
        const uint32_t factor = product->a[row * product->depth + k];
        for (size_t column = 0; column < COLUMNS; column++)
            product->c[row][column] += factor * product->b[k][column];
    }
}

// Freivalds' test, C v = A (B v), with A and B generated afresh. Every weight in v is odd, so no
// single wrong entry can cancel.
static inline bool product_check(const struct product *product)
{
    uint32_t difference[ROWS] = {0};
    for (size_t k = 0; k < product->depth; k++) {
        uint32_t sum = 0;
        for (size_t column = 0; column < COLUMNS; column++)
            sum += b_entry(k, column) * (uint32_t)(2 * column + 1);
        for (size_t row = 0; row < ROWS; row++)
            difference[row] += a_entry(row, k) * sum;
    }
    for (size_t row = 0; row < ROWS; row++) {
        for (size_t column = 0; column < COLUMNS; column++)
            difference[row] -= product->c[row][column] * (uint32_t)(2 * column + 1);
        if (difference[row] != 0)
            return false;
    }
    return true;
}

#endif
