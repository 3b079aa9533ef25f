// An ordinary malloc program that fills memory, then visits it in a chosen pattern and checks what
// it finds. The speed goals are stated on it.
#include <inttypes.h>
#include <math.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "demos/scramble.h"

enum {
    PAGE_BYTES = 4096,
    PAGE_WORDS = PAGE_BYTES / sizeof(uint64_t),
    PAGES_PER_MIB = 256,
    RECORD_WORDS = 4,
    VOCABULARY = 16,     // Few enough records that LZ4 shrinks a page about three times.
    RANK_SPREAD = 40503, // Odd, so that popular pages are scattered and no two ranks collide.
    MOST_THREADS = 256,
};

enum pattern { SEQUENTIAL, UNIFORM, ZIPF, LOOP, PATTERN_COUNT };

static const char *const pattern_names[PATTERN_COUNT] = {"seq", "uniform", "zipf", "loop"};

static const char usage[] =
    "Usage: workload PATTERN random|text MIB ACCESSES [THREADS]\n"
    "  seq      ACCESSES read passes over every page\n"
    "  uniform  reads of random pages\n"
    "  zipf     skewed accesses, every fifth a write; one thread only\n"
    "  loop     random reads of a hot eighth; every eighth access scans the rest instead\n";

struct workload {
    enum pattern pattern;
    bool text;
    uint64_t page_count;
    uint64_t (*pages)[PAGE_WORDS];
    uint16_t *versions; // How often each page's first word has been written.
};

// One thread's part of the accesses.
struct share {
    const struct workload *workload;
    uint64_t first_step;
    uint64_t end_step;
    pthread_t thread;
};

static double seconds_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static uint64_t initial_word(bool text, uint64_t page, uint64_t index)
{
    const uint64_t page_start = page * PAGE_WORDS;
    // Even text starts each page with two unique words, so that no page passes for another.
    if (!text || index < 2)
        return scramble(page_start + index + 1);
    const uint64_t record = scramble(page_start + index / RECORD_WORDS) % VOCABULARY;
    return scramble(record * RECORD_WORDS + index % RECORD_WORDS + 1);
}

static uint64_t choose_page(const struct workload *workload, uint64_t step, uint64_t draw)
{
    const uint64_t count = workload->page_count;
    const uint64_t hot = count / 8;
    switch (workload->pattern) {
    case SEQUENTIAL:
        return step % count;
    case ZIPF: {
        // A rank whose logarithm is uniform has a probability proportional to 1/rank.
        const double fraction = ldexp((double)(draw >> 11), -53);
        return (uint64_t)pow((double)count, fraction) * RANK_SPREAD % count;
    }
    case LOOP:
        return step % 8 == 0 ? hot + step / 8 % (count - hot) : draw % hot;
    default:
        return draw % count;
    }
}

static void *visit(void *argument)
{
    const struct share *const share = argument;
    const struct workload *const workload = share->workload;
    for (uint64_t step = share->first_step; step < share->end_step; step++) {
        const uint64_t draw = scramble(step + 99);
        const uint64_t page = choose_page(workload, step, draw);
        const uint64_t probe = 1 + (draw >> 40) % (PAGE_WORDS - 1);
        const uint64_t head = initial_word(workload->text, page, 0);
        uint64_t *const words = workload->pages[page];
        if (words[0] != head + workload->versions[page] ||
            words[probe] != initial_word(workload->text, page, probe)) {
            printf("WRONG DATA in page %" PRIu64 "\n", page);
            exit(1);
        }
        if (workload->pattern == ZIPF && step % 5 == 0)
            words[0] = head + ++workload->versions[page];
    }
    return NULL;
}

static void stop_unless(bool condition, const char *message)
{
    if (!condition) {
        fputs(message, stderr);
        exit(2);
    }
}

static uint64_t parse_count(const char *text, uint64_t least, uint64_t most)
{
    char *end;
    const uint64_t value = strtoull(text, &end, 10);
    stop_unless(end != text && !*end && value >= least && value <= most, usage);
    return value;
}

int main(int argc, char **argv)
{
    stop_unless(argc == 5 || argc == 6, usage);
    struct workload workload = {.text = !strcmp(argv[2], "text")};
    stop_unless(workload.text || !strcmp(argv[2], "random"), usage);
    while (strcmp(argv[1], pattern_names[workload.pattern]) != 0)
        stop_unless(++workload.pattern < PATTERN_COUNT, usage);
    workload.page_count = parse_count(argv[3], 1, 1 << 20) * PAGES_PER_MIB;
    const uint64_t steps = parse_count(argv[4], 0, UINT32_MAX) *
                           (workload.pattern == SEQUENTIAL ? workload.page_count : 1);
    const uint64_t threads =
        argc == 6 ? parse_count(argv[5], 1, workload.pattern == ZIPF ? 1 : MOST_THREADS) : 1;

    workload.pages = aligned_alloc(PAGE_BYTES, workload.page_count * PAGE_BYTES);
    workload.versions = calloc(workload.page_count, sizeof *workload.versions);
    stop_unless(workload.pages && workload.versions, "workload: out of memory\n");

    const double started = seconds_now();
    for (uint64_t page = 0; page < workload.page_count; page++)
        for (uint64_t index = 0; index < PAGE_WORDS; index++)
            workload.pages[page][index] = initial_word(workload.text, page, index);
    const double filled = seconds_now();

    struct share shares[MOST_THREADS];
    for (uint64_t i = 0; i < threads; i++) {
        shares[i] = (struct share){.workload = &workload,
                                   .first_step = steps * i / threads,
                                   .end_step = steps * (i + 1) / threads};
        stop_unless(i == 0 || pthread_create(&shares[i].thread, NULL, visit, &shares[i]) == 0,
                    "workload: cannot start a thread\n");
    }
    visit(&shares[0]);
    for (uint64_t i = 1; i < threads; i++)
        pthread_join(shares[i].thread, NULL);

    printf("ok fill %.3f s, access %.3f s\n", filled - started, seconds_now() - filled);
    return 0;
}
