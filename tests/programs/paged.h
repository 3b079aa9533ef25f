// What the test programs share: data that can be checked without a copy, and a way to fail.
//
// Each program shows one behaviour with several times the tests' limit of 16 MiB in use. It exits
// with 0 when it sees what it would see natively.
#ifndef UPAGER_TESTS_PAGED_H
#define UPAGER_TESTS_PAGED_H

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "demos/scramble.h"

#define PAGE ((size_t)4096)
#define MIB ((size_t)1 << 20)
#ifndef BIG
#define BIG (64 * MIB)
#endif
#define READ_WRITE (PROT_READ | PROT_WRITE)
#define PRIVATE (MAP_PRIVATE | MAP_ANONYMOUS)

enum {
    ZEROS = 0, // The seed whose data is all zeros.
    EXIT_SKIP = 77,
    MOST_THREADS = 64,
    GUARD_INSTALL = 102, // Advice that older headers lack.
    GUARD_REMOVE = 103,
    MSEAL = 462, // The system call, from Linux 6.10.
};

#define REQUIRE(condition) ((condition) ? (void)0 : fail_at(__FILE__, __LINE__, #condition))

static inline _Noreturn void fail_at(const char *file, int line, const char *condition)
{
    dprintf(STDERR_FILENO, "%s:%d: failed: %s (errno: %s)\n", file, line, condition,
            strerror(errno));
    _exit(EXIT_FAILURE);
}

// For a feature that this kernel or container lacks. Only a native run may skip.
static inline void skip_unless(bool available, const char *feature)
{
    if (!available) {
        dprintf(STDERR_FILENO, "%s: %s\n", feature, strerror(errno));
        _exit(EXIT_SKIP);
    }
}

static inline void say(const char *line)
{
    REQUIRE(dprintf(STDOUT_FILENO, "%s\n", line) > 0);
}

// The data does not compress, so it has to reach the device.
static inline uint64_t word_at(size_t offset, uint64_t seed)
{
    return seed == ZEROS ? 0 : scramble((seed << 32) + offset);
}

static inline void fill_part(void *base, size_t offset, size_t bytes, uint64_t seed)
{
    volatile uint64_t *const words = base;
    for (size_t at = offset; at < offset + bytes; at += sizeof *words)
        words[at / sizeof *words] = word_at(at, seed);
}

static inline _Noreturn void wrong_data(const volatile void *at, uint64_t found, uint64_t expected)
{
    dprintf(STDERR_FILENO, "WRONG DATA in process %d at %p: %#lx, not %#lx\n", getpid(),
            (const void *)at, found, expected);
    _exit(EXIT_FAILURE);
}

static inline void verify_word(const volatile uint64_t *word, uint64_t expected)
{
    const uint64_t found = *word;
    if (found != expected)
        wrong_data(word, found, expected);
}

static inline void verify_part(const void *base, size_t offset, size_t bytes, uint64_t seed)
{
    const uint64_t *const words = base;
    for (size_t at = offset; at < offset + bytes; at += sizeof *words)
        verify_word(&words[at / sizeof *words], word_at(at, seed));
}

static inline void *fill(void *base, size_t bytes, uint64_t seed)
{
    REQUIRE(base != NULL && base != MAP_FAILED);
    fill_part(base, 0, bytes, seed);
    return base;
}

static inline void verify(const void *base, size_t bytes, uint64_t seed)
{
    verify_part(base, 0, bytes, seed);
}

static inline char *map_with(size_t bytes, int protection, int flags)
{
    char *const memory = mmap(NULL, bytes, protection, flags, -1, 0);
    REQUIRE(memory != MAP_FAILED);
    return memory;
}

static inline char *map(size_t bytes)
{
    return map_with(bytes, READ_WRITE, PRIVATE);
}

static inline char *map_filled(size_t bytes, uint64_t seed)
{
    return fill(map(bytes), bytes, seed);
}

// Uses fresh memory well past the limit, which pushes other pages out.
static inline void press(void)
{
    const size_t bytes = BIG / 8 * 5;
    char *const ballast = map_filled(bytes, 999);
    verify(ballast, bytes, 999);
    REQUIRE(munmap(ballast, bytes) == 0);
}

static inline pid_t checked_fork(void)
{
    const pid_t child = fork();
    REQUIRE(child >= 0);
    return child;
}

static inline int status_of(pid_t child)
{
    int status;
    REQUIRE(child > 0 && waitpid(child, &status, 0) == child);
    return status;
}

static inline void await_success(pid_t child)
{
    REQUIRE(status_of(child) == 0);
}

static inline pthread_t start_thread(void *(*body)(void *), void *argument)
{
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, body, argument) == 0);
    return thread;
}

static inline void join(pthread_t thread)
{
    REQUIRE(pthread_join(thread, NULL) == 0);
}

// Runs `body` in `count` threads, each with its own number from 1 as the argument.
static inline void in_threads(size_t count, void *(*body)(void *))
{
    pthread_t threads[MOST_THREADS];
    REQUIRE(count <= MOST_THREADS);
    for (size_t i = 0; i < count; i++)
        threads[i] = start_thread(body, (void *)(i + 1));
    for (size_t i = 0; i < count; i++)
        join(threads[i]);
}

// An unlinked file on a disk.
static inline int scratch_file(int flags)
{
    const int file = open("/var/tmp", O_TMPFILE | O_RDWR | flags, 0600);
    skip_unless(file >= 0, "a temporary file in /var/tmp");
    return file;
}

static inline bool mode_is(char **argv, const char *mode)
{
    return argv[1] && !strcmp(argv[1], mode);
}

// A system call that no preloaded library can see. Failure is a negative errno.
static inline long raw_call(long number, long a, long b, long c, long d, long e)
{
    register long fourth __asm__("r10") = d;
    register long fifth __asm__("r8") = e;
    register long sixth __asm__("r9") = 0;
    __asm__ volatile("syscall"
                     : "+a"(number)
                     : "D"(a), "S"(b), "d"(c), "r"(fourth), "r"(fifth), "r"(sixth)
                     : "rcx", "r11", "memory");
    return number;
}

#endif
