// Threads apply seeded random operations to mappings of their own, and compare every read with a
// shadow of what each page should hold. Usage: model_check SEED OPERATIONS
#include "tests/programs/paged.h"

enum {
    THREADS = 4,
    REGIONS = 32,     // For each thread.
    MOST_PAGES = 256, // In a region; the four threads hold about 64 MiB.
    LONGEST_RUN = 24, // Pages in one operation.
    REVISITS = 15,    // Operations on recent pages after each one on random pages.
    RECENT = 32,
    PAGE_WORDS = PAGE / sizeof(uint64_t),
};

#define CHASM_BYTES ((size_t)1 << 42)

// A page holds the data of `seed`, but for the word at `poked`, which holds `poke`.
struct shadow {
    uint32_t seed;
    uint16_t poked;
    uint8_t protection;
    bool freed; // After MADV_FREE any word may also read as zero.
    uint64_t poke;
};

struct region {
    char *base;
    size_t pages;
    bool pieced; // Made by more than one mmap, so the kernel may refuse to remap it as one.
    struct shadow shadows[MOST_PAGES];
};

struct worker {
    uint64_t random;
    pid_t child;
    int pipe[2];
    struct region regions[REGIONS];
    struct region ledge;
    bool sealed;
    bool refused; // The kernel does not overcommit without bounds.
    struct {
        size_t region;
        size_t page;
    } recent[RECENT];
};

// The pages that an operation acts on.
struct span {
    struct region *region;
    char *address;
    struct shadow *shadows;
    size_t pages;
};

static uint64_t run_seed;
static size_t operations_each;

static size_t below(struct worker *worker, size_t bound)
{
    return scramble(++worker->random) % bound;
}

static struct span choose_span(struct worker *worker)
{
    // A quarter of the regions get most of the traffic, so that pages of every age exist.
    struct region *const region =
        &worker->regions[below(worker, below(worker, 2) ? REGIONS : REGIONS / 4)];
    const size_t first = below(worker, region->pages);
    const size_t wanted = below(worker, 8) ? 1 : 1 + below(worker, LONGEST_RUN);
    return (struct span){region, region->base + first * PAGE, region->shadows + first,
                         wanted < region->pages - first ? wanted : region->pages - first};
}

static struct span whole(struct region *region)
{
    return (struct span){region, region->base, region->shadows, region->pages};
}

static void expect_zeros(struct shadow *shadows, size_t pages)
{
    for (size_t i = 0; i < pages; i++)
        shadows[i] = (struct shadow){.protection = READ_WRITE};
}

static void protect(struct span span, int protection)
{
    REQUIRE(mprotect(span.address, span.pages * PAGE, protection) == 0);
    for (size_t i = 0; i < span.pages; i++)
        span.shadows[i].protection = (uint8_t)protection;
}

static void allow(struct span span, int protection)
{
    for (size_t i = 0; i < span.pages; i++)
        if ((span.shadows[i].protection & protection) != protection)
            protect(span, protection);
}

// One page in three repeats itself, so that it compresses, and some of those more than others.
static uint64_t word_of(size_t index, uint32_t seed)
{
    const size_t period = seed % 3 == 0 ? PAGE_WORDS >> (1 + seed / 3 % 4) : PAGE_WORDS;
    return word_at((index & (period - 1)) * sizeof(uint64_t), seed);
}

static void compare(const void *page, const struct shadow *shadow)
{
    const volatile uint64_t *const words = page;
    for (size_t i = 0; i < PAGE_WORDS; i++) {
        const uint64_t expected = i == shadow->poked ? shadow->poke : word_of(i, shadow->seed);
        const uint64_t found = words[i];
        if (found != expected && !(shadow->freed && found == 0))
            wrong_data(&words[i], found, expected);
    }
}

static void read_pages(struct worker *worker, struct span span)
{
    (void)worker;
    allow(span, PROT_READ);
    for (size_t i = 0; i < span.pages; i++)
        compare(span.address + i * PAGE, &span.shadows[i]);
}

static struct shadow new_contents(struct worker *worker)
{
    const uint32_t seed = below(worker, 16) ? (uint32_t)below(worker, UINT32_MAX) : ZEROS;
    return (struct shadow){.seed = seed, .protection = READ_WRITE, .poke = word_of(0, seed)};
}

static void write_pages(struct worker *worker, struct span span)
{
    allow(span, READ_WRITE);
    for (size_t i = 0; i < span.pages; i++) {
        span.shadows[i] = new_contents(worker);
        volatile uint64_t *const words = (uint64_t *)(span.address + i * PAGE);
        for (size_t index = 0; index < PAGE_WORDS; index++)
            words[index] = word_of(index, span.shadows[i].seed);
    }
}

// A small write must leave the rest of its page as it was.
static void poke_pages(struct worker *worker, struct span span)
{
    allow(span, READ_WRITE);
    for (size_t i = 0; i < span.pages; i++) {
        struct shadow *const shadow = &span.shadows[i];
        volatile uint64_t *const words = (uint64_t *)(span.address + i * PAGE);
        if (shadow->freed)
            continue;
        words[shadow->poked] = word_of(shadow->poked, shadow->seed);
        shadow->poked = (uint16_t)below(worker, PAGE_WORDS);
        words[shadow->poked] = shadow->poke = worker->random;
    }
}

// The kernel reads one page and writes another.
static void copy_through_pipe(struct worker *worker, struct span from)
{
    const struct span to = choose_span(worker);
    allow(from, PROT_READ);
    REQUIRE(write(worker->pipe[1], from.address, PAGE) == PAGE);
    allow(to, READ_WRITE);
    REQUIRE(read(worker->pipe[0], to.address, PAGE) == PAGE);
    to.shadows[0] = from.shadows[0];
    to.shadows[0].protection = READ_WRITE;
}

static void change_protection(struct worker *worker, struct span span)
{
    const int choices[] = {PROT_NONE, PROT_READ, READ_WRITE};
    protect(span, choices[below(worker, 3)]);
}

static void advise(struct worker *worker, struct span span)
{
    const bool lazily = below(worker, 2);
    REQUIRE(madvise(span.address, span.pages * PAGE, lazily ? MADV_FREE : MADV_DONTNEED) == 0);
    for (size_t i = 0; i < span.pages; i++) {
        if (lazily)
            span.shadows[i].freed = true;
        else
            span.shadows[i] = (struct shadow){.protection = span.shadows[i].protection};
    }
}

static void map_over(struct worker *worker, struct span span)
{
    (void)worker;
    REQUIRE(mmap(span.address, span.pages * PAGE, READ_WRITE, PRIVATE | MAP_FIXED, -1, 0) ==
            span.address);
    expect_zeros(span.shadows, span.pages);
    span.region->pieced = true;
}

// These calls tell the pager of an unmap, and then fail and leave the pages as they were. They act
// on the worker's ledge, since what lies above any other region is not the worker's to map over.
static void fail_to_unmap(struct worker *worker, struct span unused)
{
    (void)unused;
    struct region *const ledge = &worker->ledge;
    const size_t first = below(worker, ledge->pages);
    char *const address = ledge->base + first * PAGE;
    const struct span span = {ledge, address, ledge->shadows + first, 1};
    const size_t bytes = (ledge->pages - first + 1) * PAGE;
    if (below(worker, 4) == 0)
        map_over(worker, span);
    if (worker->sealed && below(worker, 2))
        REQUIRE(munmap(address, bytes) != 0 && errno == EPERM);
    else if (worker->sealed)
        REQUIRE(mmap(address, bytes, READ_WRITE, PRIVATE | MAP_FIXED, -1, 0) == MAP_FAILED);
    else if (worker->refused) // It is more than the kernel will commit.
        REQUIRE(mmap(address, CHASM_BYTES, READ_WRITE, PRIVATE | MAP_FIXED, -1, 0) == MAP_FAILED);
    read_pages(worker, span);
    if (below(worker, 2))
        write_pages(worker, span);
}

// Above the ledge lies a reservation too large to be made writable. In every other worker, its
// first page is sealed.
static void create_ledge(struct worker *worker, bool sealed)
{
    struct region *const ledge = &worker->ledge;
    ledge->pages = MOST_PAGES;
    ledge->base = map_with(ledge->pages * PAGE + CHASM_BYTES, PROT_NONE, PRIVATE | MAP_NORESERVE);
    worker->refused =
        mmap(ledge->base, CHASM_BYTES, READ_WRITE, PRIVATE | MAP_FIXED, -1, 0) == MAP_FAILED;
    map_over(worker, whole(ledge));
    write_pages(worker, whole(ledge));
    worker->sealed = sealed && syscall(MSEAL, ledge->base + ledge->pages * PAGE, PAGE, 0) == 0;
}

static void create(struct worker *worker, struct region *region)
{
    region->pages = 1 + below(worker, MOST_PAGES);
    region->base = map(region->pages * PAGE);
    region->pieced = false;
    expect_zeros(region->shadows, region->pages);
    if (below(worker, 8))
        write_pages(worker, whole(region));
}

static void map_afresh(struct worker *worker, struct span span)
{
    REQUIRE(munmap(span.region->base, span.region->pages * PAGE) == 0);
    create(worker, span.region);
}

static void resize(struct worker *worker, struct span span)
{
    struct region *const region = span.region;
    const size_t pages = 1 + below(worker, MOST_PAGES);
    protect(whole(region), READ_WRITE);
    char *const base = mremap(region->base, region->pages * PAGE, pages * PAGE, MREMAP_MAYMOVE);
    if (base == MAP_FAILED && errno == EFAULT && region->pieced)
        return;
    REQUIRE(base != MAP_FAILED);
    if (pages > region->pages)
        expect_zeros(region->shadows + region->pages, pages - region->pages);
    region->base = base;
    region->pages = pages;
}

// The child works on its copy while the parent goes on changing the original.
static void fork_child(struct worker *worker, struct span span)
{
    if (worker->child)
        await_success(worker->child);
    worker->child = checked_fork();
    if (worker->child > 0)
        return;
    read_pages(worker, whole(span.region));
    for (int i = 0; i < 32; i++) {
        poke_pages(worker, choose_span(worker));
        read_pages(worker, choose_span(worker));
    }
    _exit(0);
}

static const struct operation {
    size_t per_thousand;
    void (*apply)(struct worker *, struct span);
} operations[] = {
    {444, read_pages}, {6, fail_to_unmap},      {230, write_pages},      {200, poke_pages},
    {40, advise},      {40, copy_through_pipe}, {30, change_protection}, {4, resize},
    {3, map_afresh},   {2, map_over},           {1, fork_child},
};

static void apply_at_random(struct worker *worker)
{
    const struct operation *operation = operations;
    for (size_t draw = below(worker, 1000); draw >= operation->per_thousand; operation++)
        draw -= operation->per_thousand;
    const struct span span = choose_span(worker);
    const size_t slot = below(worker, RECENT);
    worker->recent[slot].region = (size_t)(span.region - worker->regions);
    worker->recent[slot].page = (size_t)(span.shadows - span.region->shadows);
    operation->apply(worker, span);
}

// Pages that are in use while the agent takes them are where a write could be lost.
static void revisit(struct worker *worker)
{
    const size_t slot = below(worker, RECENT);
    struct region *const region = &worker->regions[worker->recent[slot].region];
    const size_t page = worker->recent[slot].page % region->pages;
    const struct span span = {region, region->base + page * PAGE, region->shadows + page, 1};
    (slot % 2 ? read_pages : poke_pages)(worker, span);
}

static void *work(void *number)
{
    struct worker *const worker = (struct worker *)map(sizeof *worker);
    worker->random = scramble(run_seed * THREADS + (uintptr_t)number);
    REQUIRE(pipe(worker->pipe) == 0);
    for (size_t i = 0; i < REGIONS; i++)
        create(worker, &worker->regions[i]);
    create_ledge(worker, (uintptr_t)number % 2);

    for (size_t i = 0; i < operations_each; i++)
        (i % (REVISITS + 1) ? revisit : apply_at_random)(worker);

    for (size_t i = 0; i < REGIONS; i++)
        read_pages(worker, whole(&worker->regions[i]));
    read_pages(worker, whole(&worker->ledge));
    if (worker->child)
        await_success(worker->child);
    return NULL;
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 3);
    run_seed = strtoull(argv[1], NULL, 10);
    operations_each = (strtoull(argv[2], NULL, 10) + THREADS - 1) / THREADS;
    in_threads(THREADS, work);
    printf("%zu operations\n", operations_each * THREADS);
}
