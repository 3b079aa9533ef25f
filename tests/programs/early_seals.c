// Memory that the kernel has sealed before paging begins keeps its seal and its neighbours' rights.
#include "tests/programs/probes.h"

enum { PART = 8 * PAGE, PIPE_BYTES = 16 * PAGE };

static int ends[2];

static void *send_page(void *page)
{
    REQUIRE(write(ends[1], page, PAGE) == PAGE);
    return NULL;
}

// The page is in use by a call that is blocked.
static void try_to_open_while_held(char *sealed)
{
    static char bytes[PIPE_BYTES];
    REQUIRE(pipe(ends) == 0 && write(ends[1], bytes, PIPE_BYTES) == PIPE_BYTES);
    const pthread_t sender = start_thread(send_page, sealed);
    usleep(100000);
    REQUIRE(mprotect(sealed, PAGE, READ_WRITE) == -1 && errno == EPERM);
    REQUIRE(write_faults(sealed));
    REQUIRE(read(ends[0], bytes, PIPE_BYTES) == PIPE_BYTES);
    join(sender);
}

int main(void)
{
    char *const constant = map_filled(PART, 1);
    REQUIRE(mprotect(constant, PART, PROT_READ) == 0);
    seal(constant, PART);
    char *const half_sealed = map_filled((size_t)2 * PART, 2);
    seal(half_sealed + PART, PART);
    press();

    try_to_open_while_held(constant);
    // Linux 6.10 and 6.11 check first, and change nothing.
    REQUIRE(mprotect(half_sealed, (size_t)2 * PART, PROT_READ) == -1 && errno == EPERM);
    printf("the unsealed half is %s\n", write_faults(half_sealed) ? "read-only" : "writable");
    REQUIRE(!write_faults(half_sealed + PART));
    verify(constant, PART, 1);
    verify(half_sealed, (size_t)2 * PART, 2);
}
