// A store over a real file, and short ways to put pages into it and get them back.
#ifndef UPAGER_TESTS_UNIT_STORE_RIG_H
#define UPAGER_TESTS_UNIT_STORE_RIG_H

#include <stdlib.h>
#include <unistd.h>

#include "pager/os/bounds.h"
#include "pager/os/clock.h"
#include "pager/os/file.h"
#include "pager/os/size.h"
#include "pager/policy/random.h"
#include "pager/store/file/swap_file.h"
#include "pager/store/store.h"
#include "tests/unit/fitful_backing.h"
#include "tests/unit/unit.h"

enum { PAGE_WORDS = PAGE_BYTES / sizeof(uint64_t) };

struct fixture {
    int fd;
    struct buffers buffers;
    struct upager_stats stats;
    struct store *store;
};

struct choice {
    enum compression compression;
    enum io_method io;
    uint64_t max_bytes;
    enum { PLAIN_FILE, ENCRYPTED_FILE, FITFUL, NO_BACKING } medium;
};

static inline void open_store(struct fixture *fixture, struct choice choice)
{
    *fixture = (struct fixture){.fd = file_open_unnamed("/var/tmp")};
    ck_assert_int_ge(fixture->fd, 0);
    char problem[WIRE_TEXT_BYTES];
    const struct swap_file_config file = {.fd = fixture->fd,
                                          .most_bytes = choice.max_bytes ? choice.max_bytes : GIB,
                                          .io = choice.io,
                                          .encrypt = choice.medium == ENCRYPTED_FILE};
    struct store_config config = {.compression = choice.compression};
    if (choice.medium != NO_BACKING) {
        config.backing =
            choice.medium == FITFUL ? fitful_create() : swap_file_create(&file, problem);
        ck_assert_ptr_nonnull(config.backing);
    }
    ck_assert(buffers_init(&fixture->buffers, 65536));
    ck_assert_int_eq(store_create(&config, &fixture->buffers, &fixture->stats, &fixture->store), 0);
}

static inline void close_store(struct fixture *fixture)
{
    store_destroy(fixture->store);
    buffers_destroy(&fixture->buffers);
    close(fixture->fd);
}

// The first `noisy_words` cannot be compressed, and the rest can.
static inline void make_page(uint64_t page[PAGE_WORDS], uint64_t seed, size_t noisy_words)
{
    for (size_t i = 0; i < PAGE_WORDS; i++)
        page[i] = i < noisy_words ? random_next(&seed) : seed;
}

static inline int try_put(const struct fixture *fixture, uint64_t seed, size_t noisy_words,
                          uint32_t *copy)
{
    uint64_t page[PAGE_WORDS];
    make_page(page, seed, noisy_words);
    return store_put(fixture->store, (const uint8_t *)page, copy);
}

static inline uint32_t put(const struct fixture *fixture, uint64_t seed, size_t noisy_words)
{
    uint32_t copy = NO_COPY;
    ck_assert_int_eq(try_put(fixture, seed, noisy_words, &copy), 0);
    return copy;
}

// Pushes all that it can out of memory. Returns the error of writes that keep failing.
static inline int flush(const struct fixture *fixture)
{
    for (;; clock_sleep_us(200)) {
        store_poll(fixture->store);
        store_trim(fixture->store, &(struct store_budget){0}, clock_now_us());
        const struct store_usage usage = store_usage(fixture->store);
        if (usage.leaving_pages == 0 || usage.write_error < 0)
            return usage.write_error;
    }
}

static inline int await_ready(const struct fixture *fixture, uint32_t copy)
{
    while (!store_is_ready(fixture->store, copy)) {
        const int result = store_request(fixture->store, copy);
        if (result < 0)
            return result;
        store_submit(fixture->store);
        clock_sleep_us(20);
        store_poll(fixture->store);
    }
    return 0;
}

static inline bool comes_back(const struct fixture *fixture, uint32_t copy, uint64_t seed,
                              size_t noisy_words)
{
    uint64_t expected[PAGE_WORDS];
    uint64_t got[PAGE_WORDS];
    make_page(expected, seed, noisy_words);
    ck_assert_int_eq(await_ready(fixture, copy), 0);
    if (!store_get(fixture->store, copy, (uint8_t *)got))
        return false;
    ck_assert_mem_eq(got, expected, PAGE_BYTES);
    store_used(fixture->store, copy, seed % 2);
    return true;
}

#endif
