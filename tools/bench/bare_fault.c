// The least that a daemon's fault can cost, eviction included: a spinning thread copies each page
// in, and moves old ones out in batches. Prints microseconds.
// Usage: bare_fault [FOLDER]. With a folder the pages are read from a file there, and not memory.
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "kernel.h"
#include "pager/os/clock.h"
#include "wire.h"

enum {
    PAGES = 1 << 16,
    FAULTS = 40000,
    RESIDENT_PAGES = 2048,
    BATCH_PAGES = 64,
    STRIDE = 40503, // Odd, so that the visits are scattered and none is repeated.
};

typedef char page[PAGE_BYTES];

struct probe {
    int uffd;
    page *paged; // PAGES, and then a batch for staging.
    page *copies;
    int file; // Or -1.
};

static void require(bool worked, const char *what)
{
    if (worked)
        return;
    perror(what);
    exit(EXIT_FAILURE);
}

static page *map_pages(size_t count)
{
    void *const pages =
        mmap(NULL, count * PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    require(pages != MAP_FAILED, "mmap");
    return pages;
}

static size_t page_of_visit(size_t visit)
{
    return visit * STRIDE % PAGES;
}

static void evict_batch(const struct probe *probe, size_t first_visit)
{
    static page taken[BATCH_PAGES] __attribute__((used));
    page *const staging = probe->paged + PAGES;
    for (size_t i = 0; i < BATCH_PAGES; i++) {
        struct uffdio_move move = {.dst = (uintptr_t)&staging[i],
                                   .src = (uintptr_t)&probe->paged[page_of_visit(first_visit + i)],
                                   .len = PAGE_BYTES};
        // Linux 6.18 can move a page, try again, and then find it in its own way.
        require(ioctl(probe->uffd, UFFDIO_MOVE, &move) == 0 || errno == EEXIST, "UFFDIO_MOVE");
    }
    memcpy(taken, staging, sizeof taken);
    require(madvise(staging, sizeof taken, MADV_DONTNEED) == 0, "madvise");
}

static void *serve(void *context)
{
    const struct probe *const probe = context;
    for (size_t served = 0; served < FAULTS;) {
        struct uffd_msg message;
        if (read(probe->uffd, &message, sizeof message) < 0)
            continue;
        const size_t index = (message.arg.pagefault.address - (uintptr_t)probe->paged) / PAGE_BYTES;
        _Alignas(PAGE_BYTES) page bytes;
        if (probe->file < 0)
            memcpy(bytes, probe->copies[index], PAGE_BYTES);
        else
            require(pread(probe->file, bytes, PAGE_BYTES, (off_t)(index * PAGE_BYTES)) ==
                        PAGE_BYTES,
                    "pread");
        struct uffdio_copy copy = {.dst = (uintptr_t)&probe->paged[index],
                                   .src = (uintptr_t)bytes,
                                   .len = PAGE_BYTES,
                                   .mode = UFFDIO_COPY_MODE_WP};
        require(ioctl(probe->uffd, UFFDIO_COPY, &copy) == 0, "UFFDIO_COPY");
        if (++served >= RESIDENT_PAGES && served % BATCH_PAGES == 0)
            evict_batch(probe, served - RESIDENT_PAGES);
    }
    return NULL;
}

static int write_file(const char *folder, page *pages)
{
    const int file = open(folder, O_TMPFILE | O_RDWR | O_DIRECT, 0600);
    const ssize_t bytes = PAGES * sizeof(page);
    require(file >= 0 && write(file, pages, (size_t)bytes) == bytes && fsync(file) == 0, folder);
    return file;
}

int main(int argc, char **argv)
{
    struct probe probe = {(int)syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY | O_NONBLOCK),
                          map_pages(PAGES + BATCH_PAGES), map_pages(PAGES), .file = -1};
    struct uffdio_register registration = {
        .range = {(uintptr_t)probe.paged, (PAGES + BATCH_PAGES) * sizeof(page)},
        .mode = UFFDIO_REGISTER_MODE_MISSING | UFFDIO_REGISTER_MODE_WP};
    require(probe.uffd >= 0 &&
                ioctl(probe.uffd, UFFDIO_API, &(struct uffdio_api){.api = UFFD_API}) == 0 &&
                ioctl(probe.uffd, UFFDIO_REGISTER, &registration) == 0,
            "userfaultfd");
    madvise(probe.paged, registration.range.len, MADV_NOHUGEPAGE);
    memset(probe.copies, 1, PAGES * sizeof(page));
    if (argc > 1)
        probe.file = write_file(argv[1], probe.copies);

    pthread_t daemon;
    require(pthread_create(&daemon, NULL, serve, &probe) == 0, "pthread_create");
    const uint64_t began_us = clock_now_us();
    for (size_t visit = 0; visit < FAULTS; visit++)
        require(*(volatile char *)probe.paged[page_of_visit(visit)] == 1, "a wrong byte");
    printf("%.1f\n", (double)(clock_now_us() - began_us) / FAULTS);
    return pthread_join(daemon, NULL);
}
