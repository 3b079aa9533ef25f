// Uses memory that is mapped in an unusual way, which the argument names.
#include <sys/shm.h>

#include "tests/programs/paged.h"

enum { DROPPABLE = 0x08 };

static char *write_only(void)
{
    return map_with(BIG, PROT_WRITE, PRIVATE);
}

// It lies just below the first thread's control block, and so looks like a stack.
static char *above_a_guard(void)
{
    char *const memory = map_with(BIG + PAGE, PROT_NONE, PRIVATE) + PAGE;
    REQUIRE(mprotect(memory, BIG, READ_WRITE) == 0);
    return memory;
}

static char *beside_a_droppable_page(void)
{
    fill(malloc(2 * MIB), 2 * MIB, 1);
    char *const memory = (char *)raw_call(SYS_mmap, 0, BIG + PAGE, PROT_NONE, PRIVATE, -1);
    skip_unless(mmap(memory + BIG, PAGE, READ_WRITE, MAP_FIXED | MAP_ANONYMOUS | DROPPABLE, -1,
                     0) != MAP_FAILED,
                "MAP_DROPPABLE");
    REQUIRE(mprotect(memory, BIG, READ_WRITE) == 0);
    return memory;
}

static char *where_a_segment_was(void)
{
    char *const memory = map_filled(BIG, 2);
    const int id = shmget(IPC_PRIVATE, 4 * MIB, 0600);
    skip_unless(id >= 0, "System V shared memory");
    const char *const attached = shmat(id, memory, SHM_REMAP);
    char *const hole = shmat(id, NULL, 0);
    REQUIRE(shmctl(id, IPC_RMID, NULL) == 0 && attached == memory && shmdt(hole) == 0);
    REQUIRE(shmat(id, hole, SHM_REMAP) == hole);
    fill(hole, PAGE, 3);
    verify(attached, PAGE, 3);
    REQUIRE(shmdt(hole) == 0 && shmdt(attached) == 0);
    REQUIRE(mmap(memory, 4 * MIB, READ_WRITE, PRIVATE | MAP_FIXED, -1, 0) == memory);
    press();
    verify(memory, 4 * MIB, ZEROS);
    return memory;
}

// Such guards either discard what they cover, or are refused.
static char *once_under_guards(void)
{
    char *const memory = map_filled(BIG, 2);
    const bool guarded = madvise(memory, BIG, GUARD_INSTALL) == 0;
    REQUIRE(guarded ? madvise(memory, BIG, GUARD_REMOVE) == 0 : errno == EINVAL);
    verify(memory, BIG, guarded ? ZEROS : 2);
    return memory;
}

static char *patched_and_remapped(void)
{
    char *const memory = map_filled(BIG / 2, 2);
    fill(mmap(memory + MIB, 16 * PAGE, READ_WRITE, PRIVATE | MAP_FIXED, -1, 0), PAGE, 3);
    return mremap(memory, BIG / 2, BIG, MREMAP_MAYMOVE);
}

// The fork is seen by the daemon for the mutex's sake, while nothing is paged yet.
static char *opened_in_an_early_child(void)
{
    static pthread_mutex_t mutex;
    pthread_mutexattr_t robust;
    pthread_mutexattr_init(&robust);
    pthread_mutexattr_setrobust(&robust, PTHREAD_MUTEX_ROBUST);
    REQUIRE(pthread_mutex_init(&mutex, &robust) == 0);
    const pid_t child = checked_fork();
    if (child > 0)
        exit(status_of(child) != 0);
    char *const memory = map_with(BIG, PROT_NONE, PRIVATE);
    map_filled(2 * MIB, 1);
    char *const populated = map_with(16 * PAGE, READ_WRITE, PRIVATE | MAP_POPULATE);
    unsigned char present;
    REQUIRE(mincore(populated, PAGE, &present) == 0 && (present & 1));
    REQUIRE(mprotect(memory, BIG, READ_WRITE) == 0);
    return memory;
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        char *(*make)(void);
    } kinds[] = {{"write-only", write_only},
                 {"guard", above_a_guard},
                 {"droppable", beside_a_droppable_page},
                 {"segment", where_a_segment_was},
                 {"guard-advice", once_under_guards},
                 {"patched", patched_and_remapped},
                 {"early-child", opened_in_an_early_child}};
    size_t kind = 0;
    while (argc < 2 || !mode_is(argv, kinds[kind].name))
        REQUIRE(++kind < sizeof kinds / sizeof *kinds);
    verify(fill(kinds[kind].make(), BIG, 1), BIG, 1);
}
