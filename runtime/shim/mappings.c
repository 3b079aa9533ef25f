// Hooks on the calls that change mappings.
//
// These make the system call themselves: an allocator may map memory while it is being looked up.
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "runtime/shim/shim.h"

enum {
    OPEN = PROT_READ | PROT_WRITE,
    LARGE_BYTES = 1 << 20,
    GUARD_INSTALL = 102, // MADV_GUARD_INSTALL, from Linux 6.13.
};

// To the processor, what can be written can be read. The agent can move a page only if its mapping
// says so too.
static int with_implied_read(int protection)
{
    return protection & PROT_WRITE ? protection | PROT_READ : protection;
}

static void note_protection(struct range range, bool own)
{
    if (shim.protections)
        protections_note(shim.protections, shim.anchor, range, own);
}

// Natively a new mapping joins a neighbour and shares its anon_vma, but it cannot join one that is
// adopted. If it were split while it had none, its pieces could never be remapped as one again.
static void bind_together(long start)
{
    if (kernel_call(SYS_madvise, start, PAGE_BYTES, MADV_POPULATE_WRITE) == 0)
        kernel_call(SYS_madvise, start, PAGE_BYTES, MADV_DONTNEED);
}

// A piece that is mapped afresh inside a mapping rejoins it only if it is adopted before it is
// touched.
static bool lies_inside_paged(struct range range)
{
    return shim_is_paging() && shim_knows(range_of_pages(range.start - 1, 1)) &&
           shim_knows(range_of_pages(range.end, 1));
}

static bool reads_dev_zero(int fd)
{
    enum { MEMORY_DEVICES = 1, ZERO_DEVICE = 5 };
    struct stat file = {0};
    if (kernel_call(SYS_fstat, fd, &file) < 0 || !S_ISCHR(file.st_mode) ||
        file.st_rdev != makedev(MEMORY_DEVICES, ZERO_DEVICE))
        return false;
    const long mode = kernel_call(SYS_fcntl, fd, F_GETFL) & (O_ACCMODE | O_PATH);
    return mode == O_RDONLY || mode == O_RDWR;
}

static long map(uint64_t address, size_t bytes, int protection, int flags, int fd, off_t offset)
{
    if (!shim.anchor && (bytes < LARGE_BYTES || !(flags & MAP_ANONYMOUS) || !shim_start_early()))
        return kernel_call(SYS_mmap, address, bytes, protection, flags, fd, offset);
    // It is the same memory either way, but only an anonymous map can be paged.
    if ((flags & (MAP_TYPE | MAP_ANONYMOUS | MAP_HUGETLB)) == MAP_PRIVATE && reads_dev_zero(fd))
        flags |= MAP_ANONYMOUS;
    const bool pageable = (flags & MAP_TYPE) == MAP_PRIVATE && (flags & MAP_ANONYMOUS) &&
                          !(flags & (MAP_LOCKED | MAP_HUGETLB));
    // Populating would fill the mapping before it could be adopted.
    const int held_back = pageable ? flags & MAP_POPULATE : 0;
    protection = pageable ? with_implied_read(protection) : protection;
    mappings_enter();
    const long result =
        kernel_call(SYS_mmap, address, bytes, protection, flags & ~held_back, fd, offset);
    if (!kernel_failed(result))
        note_protection(range_of_pages((uint64_t)result, bytes), pageable && protection != OPEN);
    mappings_leave();
    if (kernel_failed(result) || !pageable || !(protection & PROT_WRITE))
        return result;
    if ((flags & MAP_FIXED) && lies_inside_paged(range_of_pages(address, bytes)))
        shim_ask(WIRE_GROWN, (struct range){0, 0}, 0);
    else
        shim_owe(bytes);
    if (bytes > PAGE_BYTES && shim_is_paging() &&
        !shim_knows(range_of_pages((uint64_t)result, bytes)))
        bind_together(result);
    if (held_back && !shim_is_paging())
        kernel_call(SYS_madvise, result, bytes, MADV_POPULATE_WRITE);
    return result;
}

static long unmap(uint64_t address, size_t bytes)
{
    if (!shim.anchor)
        return kernel_call(SYS_munmap, address, bytes);
    mappings_enter();
    // Noted first: once it is unmapped, another thread may be given the range.
    if (address % PAGE_BYTES == 0)
        note_protection(range_of_pages(address, bytes), false);
    const long result = kernel_call(SYS_munmap, address, bytes);
    mappings_leave();
    return result;
}

static long remap_once(struct range old, size_t bytes, int flags, uint64_t target)
{
    const int hold = shim_hold(kernel_pointer(old.start), old.end - old.start);
    const struct turn turn = mappings_enter_alone(ASYNCHRONOUS_SIGNALS);
    const bool own =
        shim.protections && protections_is_own(shim.protections, shim.anchor, old.start);
    const long result =
        kernel_call(SYS_mremap, old.start, old.end - old.start, bytes, flags, target);
    if (!kernel_failed(result)) {
        if (!(flags & MREMAP_DONTUNMAP))
            note_protection(range_of_pages(old.start, old.end - old.start), false);
        note_protection(range_of_pages((uint64_t)result, bytes), own);
    }
    mappings_leave_alone(turn);
    shim_release(hold);
    return result;
}

static long remap(uint64_t address, size_t old_bytes, size_t bytes, int flags, uint64_t target)
{
    if (!shim.anchor)
        return kernel_call(SYS_mremap, address, old_bytes, bytes, flags, target);
    const struct range old = {address, address + old_bytes};
    long result = remap_once(old, bytes, flags, target);
    // Neighbouring mappings join up only when both are adopted.
    if (result == -EFAULT && shim_is_paging() && shim_ask(WIRE_GROWN, (struct range){0, 0}, 0) == 0)
        result = remap_once(old, bytes, flags, target);
    if (!kernel_failed(result) && bytes > old_bytes)
        shim_owe(bytes - old_bytes);
    return result;
}

static long protect(uint64_t address, size_t bytes, int protection, int key)
{
    const long number = key == -1 ? SYS_mprotect : SYS_pkey_mprotect;
    if (!shim.anchor)
        return kernel_call(number, address, bytes, protection, key);
    const struct range range = range_of_pages(address, bytes);
    protection = with_implied_read(protection);
    mappings_enter();
    // The range is the program's own from before the change until after it, so that no fault in
    // between is taken for the tracker's.
    if (protection != OPEN && address % PAGE_BYTES == 0)
        note_protection(range, true);
    const long result = kernel_call(number, address, bytes, protection, key);
    if (protection == OPEN && result == 0)
        note_protection(range, false);
    if (protection & PROT_WRITE)
        layout_note_opening(shim.anchor, range);
    mappings_leave();
    if (result == 0 && (protection & PROT_WRITE) && !(shim_is_paging() && shim_knows(range)))
        shim_owe(bytes);
    return result;
}

static long advise(uint64_t address, size_t bytes, int advice)
{
    if (!shim.anchor)
        return kernel_call(SYS_madvise, address, bytes, advice);
    // The daemon reads what a child inherited from these very flags, so it must do that first.
    const bool about_fork = advice == MADV_WIPEONFORK || advice == MADV_KEEPONFORK;
    if (about_fork && shim.anchor->cookie != 0 && shim_ask(WIRE_GROWN, (struct range){0, 0}, 0) < 0)
        return -EINVAL;
    // No event tells of such a guard, and a fill would overwrite it. Older kernels refuse it too.
    if (advice == GUARD_INSTALL)
        return -EINVAL;
    // MADV_FREE would leave the pages in memory and out of the daemon's books.
    if (advice == MADV_FREE && shim_is_paging() && shim_knows(range_of_pages(address, bytes)))
        advice = MADV_DONTNEED;
    if (advice != MADV_DONTNEED && advice != MADV_FREE && advice != MADV_DONTNEED_LOCKED)
        return kernel_call(SYS_madvise, address, bytes, advice);
    mappings_enter();
    const long result = kernel_call(SYS_madvise, address, bytes, advice);
    mappings_leave();
    return result;
}

// SHM_REMAP replaces memory without an event. Attaching elsewhere and moving raises one.
static long attach(int id, uint64_t address, int flags)
{
    struct shmid_ds segment = {0};
    if (!shim.anchor || !(flags & SHM_REMAP) || address < PAGE_BYTES ||
        kernel_call(SYS_shmctl, id, IPC_STAT, &segment) < 0)
        return kernel_call(SYS_shmat, id, address, flags);
    const long spare = kernel_call(SYS_shmat, id, NULL, flags & ~SHM_REMAP);
    if (kernel_failed(spare))
        return spare;
    const long moved =
        remap((uint64_t)spare, segment.shm_segsz, segment.shm_segsz, MREMAP_MAYMOVE | MREMAP_FIXED,
              flags & SHM_RND ? address - address % PAGE_BYTES : address);
    if (!kernel_failed(moved))
        return moved;
    kernel_call(SYS_shmdt, spare); // It may lie where the program has left a hole for it.
    return kernel_call(SYS_shmat, id, address, flags);
}

bool mappings_call(long number, const long arguments[6], long *result)
{
    const uint64_t address = (uint64_t)arguments[0];
    const size_t bytes = (size_t)arguments[1];
    if (number == SYS_mmap)
        *result = map(address, bytes, (int)arguments[2], (int)arguments[3], (int)arguments[4],
                      arguments[5]);
    else if (number == SYS_munmap)
        *result = unmap(address, bytes);
    else if (number == SYS_mremap)
        *result =
            remap(address, bytes, (size_t)arguments[2], (int)arguments[3], (uint64_t)arguments[4]);
    else if (number == SYS_mprotect || number == SYS_pkey_mprotect)
        *result = protect(address, bytes, (int)arguments[2],
                          number == SYS_mprotect ? -1 : (int)arguments[3]);
    else if (number == SYS_madvise)
        *result = advise(address, bytes, (int)arguments[2]);
    else
        return false;
    return true;
}

INTERPOSE void *mmap(void *address, size_t bytes, int protection, int flags, int fd, off_t offset)
{
    return kernel_pointer(
        (uint64_t)shim_result(map((uintptr_t)address, bytes, protection, flags, fd, offset)));
}

INTERPOSE void *mmap64(void *address, size_t bytes, int protection, int flags, int fd, off_t offset)
    __attribute__((alias("mmap")));

INTERPOSE int munmap(void *address, size_t bytes)
{
    return (int)shim_result(unmap((uintptr_t)address, bytes));
}

INTERPOSE void *mremap(void *address, size_t old_bytes, size_t bytes, int flags, ...)
{
    va_list rest;
    va_start(rest, flags);
    const void *const target =
        flags & (MREMAP_FIXED | MREMAP_DONTUNMAP) ? va_arg(rest, void *) : NULL;
    va_end(rest);
    return kernel_pointer((uint64_t)shim_result(
        remap((uintptr_t)address, old_bytes, bytes, flags, (uintptr_t)target)));
}

INTERPOSE int mprotect(void *address, size_t bytes, int protection)
{
    return (int)shim_result(protect((uintptr_t)address, bytes, protection, -1));
}

INTERPOSE int pkey_mprotect(void *address, size_t bytes, int protection, int key)
{
    return (int)shim_result(protect((uintptr_t)address, bytes, protection, key));
}

INTERPOSE int madvise(void *address, size_t bytes, int advice)
{
    return (int)shim_result(advise((uintptr_t)address, bytes, advice));
}

INTERPOSE void *shmat(int id, const void *address, int flags)
{
    return kernel_pointer((uint64_t)shim_result(attach(id, (uintptr_t)address, flags)));
}
