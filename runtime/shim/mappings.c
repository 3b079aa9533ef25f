// Hooks on the calls that map, unmap and protect memory.
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "runtime/common/own_maps.h"
#include "runtime/shim/calls.h"
#include "runtime/shim/shim.h"

enum { OPEN = PROT_READ | PROT_WRITE, LARGE_BYTES = 1 << 20 };

// To the processor, what can be written can be read. The agent can move a page only if its mapping
// says so too.
static int with_implied_read(int protection)
{
    return protection & PROT_WRITE ? protection | PROT_READ : protection;
}

static void note_if_open(void *context, const struct own_mapping *mapping)
{
    (void)context;
    if (mapping->protection == OPEN)
        shim_note_protection(mapping->range, false);
}

// A call that fails may have done part of its work, so the notes are made afresh from the mappings.
// The caller has held `range` since before the call, so every protection there is the program's.
// If the mappings cannot be read, the tracker leaves the whole range alone, which is safe.
static void note_afresh(struct range range)
{
    if (!shim.protections || range_is_empty(range))
        return;
    shim_note_protection(range, true);
    own_maps_for_each(range, note_if_open, NULL);
}

// What a call on `bytes` at `address` can change, which is nothing if the address is not aligned.
static struct range range_changed(const struct call *call)
{
    const uint64_t address = (uint64_t)call->arguments[0];
    return address % PAGE_BYTES == 0 ? range_of_pages(address, (uint64_t)call->arguments[1])
                                     : (struct range){0, 0};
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

long mappings_map(const struct call *call)
{
    const uint64_t address = (uint64_t)call->arguments[0];
    const size_t bytes = (size_t)call->arguments[1];
    int protection = (int)call->arguments[2];
    int flags = (int)call->arguments[3];
    const int fd = (int)call->arguments[4];
    if (call_is_repeat(call) ||
        (!shim.anchor && (bytes < LARGE_BYTES || !(flags & MAP_ANONYMOUS) || !shim_start_early())))
        return call_forward(call);
    // It is the same memory either way, but only an anonymous map can be paged.
    if ((flags & (MAP_TYPE | MAP_ANONYMOUS | MAP_HUGETLB)) == MAP_PRIVATE && reads_dev_zero(fd))
        flags |= MAP_ANONYMOUS;
    const bool pageable = (flags & MAP_TYPE) == MAP_PRIVATE && (flags & MAP_ANONYMOUS) &&
                          !(flags & (MAP_LOCKED | MAP_HUGETLB));
    // Populating would fill the mapping before it could be adopted.
    const int held_back = pageable ? flags & MAP_POPULATE : 0;
    protection = pageable ? with_implied_read(protection) : protection;
    struct call changed = *call;
    changed.arguments[2] = protection;
    changed.arguments[3] = flags & ~held_back;
    mappings_enter();
    const long result = call_forward(&changed);
    if (!kernel_failed(result))
        shim_note_protection(range_of_pages((uint64_t)result, bytes),
                             pageable && protection != OPEN);
    mappings_leave();
    if (kernel_failed(result))
        shim_settle();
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

long mappings_unmap(const struct call *call)
{
    if (!shim.anchor || call_is_repeat(call))
        return call_forward(call);
    const struct range range = range_changed(call);
    const int hold = shim_hold(kernel_pointer(range.start), range.end - range.start);
    mappings_enter();
    // Noted first: once it is unmapped, another thread may be given the range.
    shim_note_protection(range, false);
    const long result = call_forward(call);
    if (result < 0)
        note_afresh(range);
    mappings_leave();
    shim_release(hold);
    if (result < 0)
        shim_settle();
    return result;
}

long mappings_protect(const struct call *call)
{
    if (!shim.anchor || call_is_repeat(call))
        return call_forward(call);
    const struct range range = range_changed(call);
    const int protection = with_implied_read((int)call->arguments[2]);
    struct call changed = *call;
    changed.arguments[2] |= protection;
    const int hold = shim_hold(kernel_pointer(range.start), range.end - range.start);
    mappings_enter();
    // The range is the program's own from before the change until after it, so that no fault in
    // between is taken for the tracker's.
    if (protection != OPEN)
        shim_note_protection(range, true);
    const long result = call_forward(&changed);
    if (result < 0)
        note_afresh(range);
    else if (protection == OPEN)
        shim_note_protection(range, false);
    if (protection & PROT_WRITE)
        layout_note_opening(shim.anchor, range);
    mappings_leave();
    shim_release(hold);
    if (result == 0 && (protection & PROT_WRITE) && !(shim_is_paging() && shim_knows(range)))
        shim_owe(range.end - range.start);
    return result;
}

// NOLINTBEGIN(bugprone-macro-parentheses): it defines a function.
#define MAP(name)                                                                              \
    INTERPOSE void *name(void *address, size_t bytes, int protection, int flags, int fd,       \
                         off_t offset)                                                         \
    {                                                                                          \
        return shim_address(mappings_map(                                                      \
            CALL(SYS_mmap, name, (long)address, (long)bytes, protection, flags, fd, offset))); \
    }
// NOLINTEND(bugprone-macro-parentheses)

MAP(mmap)
MAP(mmap64)

INTERPOSE int munmap(void *address, size_t bytes)
{
    return (int)shim_result(mappings_unmap(CALL(SYS_munmap, munmap, (long)address, (long)bytes)));
}

INTERPOSE int mprotect(void *address, size_t bytes, int protection)
{
    return (int)shim_result(
        mappings_protect(CALL(SYS_mprotect, mprotect, (long)address, (long)bytes, protection)));
}

// Without a key this is mprotect, as it is in libc, and so works on a kernel that has no keys.
INTERPOSE int pkey_mprotect(void *address, size_t bytes, int protection, int key)
{
    return (int)shim_result(
        mappings_protect(CALL(key == -1 ? SYS_mprotect : SYS_pkey_mprotect, pkey_mprotect,
                              (long)address, (long)bytes, protection, key)));
}
