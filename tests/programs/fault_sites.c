// Faults from known functions, beside a thread that notices any disturbance, for --stacks.
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

enum { PAGE = 4096, WORDS = PAGE / 8, PAGES = 12288, TOUCHES = 4000 };

// Each keeps its name and its frame, whatever the optimiser thinks.
#ifdef __clang__
#define SITE __attribute__((noinline))
#else
#define SITE __attribute__((noipa))
#endif

static volatile uint64_t *memory;

static uint64_t scramble(uint64_t number)
{
    number = (number + 1) * UINT64_C(0x9e3779b97f4a7c15);
    return (number ^ number >> 29) * UINT64_C(0xbf58476d1ce4e5b9) >> 7;
}

static void fail(const char *what)
{
    printf("%s (%s)\n", what, strerror(errno));
    exit(1);
}

static inline __attribute__((always_inline)) void check_inlined(size_t step)
{
    const size_t word = scramble(step) % PAGES * WORDS;
    if (memory[word] != scramble(word))
        fail("wrong data");
}

SITE void plain_site(void)
{
    for (size_t i = 0; i < TOUCHES; i++)
        check_inlined(i);
}

// An array of variable length makes the frame unreadable without its frame pointer.
SITE void framed_site(size_t count)
{
    volatile size_t steps[count];
    for (size_t i = 0; i < TOUCHES; i++) {
        steps[i % count] = TOUCHES + i;
        check_inlined(steps[i % count]);
    }
}

SITE void kernel_site(void)
{
    const int fd = open("/dev/zero", O_RDONLY);
    for (size_t i = 0; i < TOUCHES; i++)
        if (read(fd, (uint64_t *)memory + scramble(2 * TOUCHES + i) % PAGES * WORDS + 1, 8) != 8)
            fail("a read was disturbed");
}

// The name that C++ gives to `void space::cpp_site<char>()`.
void cpp_site(void) __asm__("_ZN5space8cpp_siteIcEEvv");
SITE void cpp_site(void)
{
    for (size_t i = 0; i < TOUCHES; i++)
        check_inlined(3 * TOUCHES + i);
}

// Stopping a thread, however briefly, makes epoll_wait fail with EINTR.
SITE void *wait_between_faults(void *unused)
{
    const int fd = epoll_create1(0);
    for (size_t step = 4 * TOUCHES; epoll_wait(fd, &(struct epoll_event){0}, 1, 1) == 0; step++)
        check_inlined(step);
    fail("epoll_wait was disturbed");
    return unused;
}

int main(void)
{
    memory = aligned_alloc(PAGE, PAGES * PAGE);
    for (size_t word = 0; word < PAGES * WORDS; word++)
        memory[word] = scramble(word);
    pthread_t waiter;
    pthread_create(&waiter, NULL, wait_between_faults, NULL);
    plain_site();
    framed_site(40);
    kernel_site();
    cpp_site();
    puts("ok");
    return 0;
}
