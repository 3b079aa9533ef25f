// Keeps blocks in an array, and draws lots for when each transfer ends, and how.
#include "tests/unit/fitful_backing.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "pager/policy/random.h"
#include "tests/unit/unit.h"

enum { FITFUL_BLOCKS = 4096 };

struct fitful {
    struct backing backing;
    struct transfer_list under_way;
    uint64_t state;
    uint8_t failures[FITFUL_BLOCKS]; // Of reads in a row. The store gives up after three.
    uint8_t blocks[FITFUL_BLOCKS][PAGE_BYTES];
};

static void fitful_start(struct backing *backing, struct transfer *transfer)
{
    transfers_push(&((struct fitful *)backing)->under_way, transfer);
}

static struct transfer *fitful_collect(struct backing *backing)
{
    struct fitful *const self = (struct fitful *)backing;
    struct transfer *const transfer = transfers_pop(&self->under_way);
    if (!transfer || random_below(&self->state, 2) == 0) {
        if (transfer)
            transfers_push(&self->under_way, transfer);
        return NULL;
    }
    uint8_t *const failures = self->failures + transfer->first_block;
    const bool fails = !memchr(failures, 2, transfer->block_count) &&
                       random_below(&self->state, transfer->write ? 50 : 4) == 0;
    transfer->result = fails ? -EIO : 0;
    for (uint32_t i = 0; i < transfer->block_count; i++) {
        uint8_t *const block = self->blocks[transfer->first_block + i];
        uint8_t *const buffer = transfer->parts[i].iov_base;
        failures[i] = fails && !transfer->write ? failures[i] + 1 : 0;
        if (fails)
            memset(transfer->write ? block : buffer, 0xee, PAGE_BYTES);
        else
            memcpy(transfer->write ? block : buffer, transfer->write ? buffer : block, PAGE_BYTES);
    }
    return transfer;
}

static void fitful_discard(struct backing *backing, uint32_t block)
{
    struct fitful *const self = (struct fitful *)backing;
    for (const struct transfer *other = self->under_way.first; other; other = other->next)
        ck_assert(block < other->first_block || block >= other->first_block + other->block_count);
    memset(self->blocks[block], 0xdd, PAGE_BYTES);
}

static void fitful_destroy(struct backing *backing)
{
    struct fitful *const self = (struct fitful *)backing;
    while (self->under_way.first)
        free(transfers_pop(&self->under_way));
    free(self);
}

struct backing *fitful_create(void)
{
    static const struct backing_type type = {.start = fitful_start,
                                             .collect = fitful_collect,
                                             .discard = fitful_discard,
                                             .destroy = fitful_destroy};
    struct fitful *const self = calloc(1, sizeof *self);
    self->backing =
        (struct backing){.type = &type, .most_bytes = sizeof self->blocks, .gap_blocks = 2};
    return &self->backing;
}
