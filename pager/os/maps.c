// A process's mappings, and which of their pages are there.
#include "pager/os/maps.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "pager/os/bounds.h"
#include "pager/os/inject.h"
#include "pager/os/proc.h"

struct walk {
    bool with_flags;
    mapping_visitor *visit;
    void *context;
    struct mapping mapping;
    int count;
};

static const char *skip_field(const char *text)
{
    text += strcspn(text, " ");
    return text + strspn(text, " ");
}

// A private map of /dev/zero can be registered, but UFFDIO_COPY finds it beyond its file's end.
static bool is_anonymous_name(const char *name)
{
    return !*name || !strcmp(name, "[heap]") || !strncmp(name, "[anon:", strlen("[anon:"));
}

// "START-END rwxp OFFSET DEVICE INODE NAME"
static struct mapping parse_mapping(const char *line)
{
    char *rest;
    struct mapping mapping = {.range.start = strtoull(line, &rest, 16)};
    mapping.range.end = strtoull(rest + 1, &rest, 16);
    const char *const mode = rest + 1;
    const char *const inode = skip_field(skip_field(skip_field(mode)));
    const char *const name = skip_field(inode);
    mapping.protection = (mode[0] == 'r' ? PROT_READ : 0) | (mode[1] == 'w' ? PROT_WRITE : 0) |
                         (mode[2] == 'x' ? PROT_EXEC : 0);
    mapping.anonymous = mode[3] == 'p' && is_anonymous_name(name);
    mapping.name = name;
    mapping.from_file = *inode != '0' && !mapping.anonymous;
    return mapping;
}

static void take_line(struct walk *walk, const char *line)
{
    const bool heading = strspn(line, "0123456789abcdef") > 0;
    const bool flags = !heading && !strncmp(line, "VmFlags:", strlen("VmFlags:"));
    if (heading)
        walk->mapping = parse_mapping(line);
    if (!strncmp(line, "Anonymous:", strlen("Anonymous:")))
        walk->mapping.empty = strtoull(line + strlen("Anonymous:"), NULL, 10) == 0;
    if (flags) {
        walk->mapping.name = "";
        walk->mapping.registered = strstr(line, " um") != NULL;
        walk->mapping.wipe_on_fork = strstr(line, " wf") != NULL;
        walk->mapping.sealed = strstr(line, " sl") != NULL;
        walk->mapping.grows_down = strstr(line, " gd") != NULL;
    }
    if (walk->with_flags ? flags : heading) {
        walk->count++;
        walk->visit(walk->context, &walk->mapping);
    }
}

int maps_read(int fd, bool with_flags, mapping_visitor *visit, void *context)
{
    if (lseek(fd, 0, SEEK_SET) < 0)
        return -errno;
    struct walk walk = {.with_flags = with_flags, .visit = visit, .context = context};
    char text[8 * PATH_MAX]; // The kernel may print a byte of a name as four.
    size_t held = 0;
    long length;
    while ((length = kernel_call(SYS_read, fd, text + held, sizeof text - held)) > 0) {
        const char *const end = text + held + length;
        char *line = text;
        for (char *past; (past = memchr(line, '\n', (size_t)(end - line))); line = past + 1) {
            *past = '\0';
            take_line(&walk, line);
        }
        // A path has no bound on its length. Its middle is of no interest, so that makes room.
        held = MIN((size_t)(end - line), sizeof text / 2);
        memmove(text, line, held);
    }
    if (length < 0)
        return (int)length;
    return held > 0 ? -EIO : walk.count;
}

int maps_for_each(int directory, bool with_flags, mapping_visitor *visit, void *context)
{
    const int fd = proc_open_file(directory, with_flags ? "smaps" : "maps", O_RDONLY);
    if (fd < 0)
        return fd;
    const int count = maps_read(fd, with_flags, visit, context);
    close(fd);
    return count;
}

// The argument of PROCMAP_QUERY, which libc's headers may lack.
struct map_query {
    uint64_t size, flags, address;
    uint64_t start, end, mode, page_bytes, offset, inode;
    uint32_t major, minor, name_bytes, build_id_bytes;
    uint64_t name, build_id;
};

enum { MODE_READ = 1, MODE_WRITE = 2, MODE_EXECUTE = 4, MODE_SHARED = 8, QUERY_OR_NEXT = 16 };
#define PROCMAP_QUERY_CODE _IOWR('f', 17, struct map_query)

enum { SHORT_NAME_BYTES = 128 }; // Any name that is not a path fits.

// Describes the first mapping that ends above `address`. Gives -ENOENT if there is none. Finding a
// file's path takes longer than all the rest, so a name takes a second call. That is made only to
// learn whether the mapping is anonymous.
static int query_mapping(int fd, uint64_t address, const struct range_set *known,
                         struct mapping *mapping, char name[SHORT_NAME_BYTES])
{
    struct map_query query = {.size = sizeof query, .flags = QUERY_OR_NEXT, .address = address};
    name[0] = '\0';
    long result = kernel_call(SYS_ioctl, fd, PROCMAP_QUERY_CODE, &query);
    bool anonymous = result == 0 && query.inode == 0;
    if (anonymous &&
        !range_is_empty(ranges_first_outside(known, (struct range){query.start, query.end}))) {
        query.name_bytes = SHORT_NAME_BYTES;
        query.name = (uintptr_t)name;
        result = kernel_call(SYS_ioctl, fd, PROCMAP_QUERY_CODE, &query);
        anonymous = result == 0 && !(query.mode & MODE_SHARED) && is_anonymous_name(name);
        if (result == -ENAMETOOLONG || result == -E2BIG) // The first answer stands.
            result = 0;
    }
    *mapping = (struct mapping){.range = {query.start, query.end},
                                .name = name,
                                .protection = (query.mode & MODE_READ ? PROT_READ : 0) |
                                              (query.mode & MODE_WRITE ? PROT_WRITE : 0) |
                                              (query.mode & MODE_EXECUTE ? PROT_EXEC : 0),
                                .anonymous = anonymous,
                                .from_file = query.inode != 0 && !anonymous};
    return (int)result;
}

int maps_read_outside(int fd, const struct range_set *known, mapping_visitor *visit, void *context)
{
    struct mapping mapping;
    char name[SHORT_NAME_BYTES];
    int count = 0;
    int result;
    for (uint64_t address = 0; (result = query_mapping(fd, address, known, &mapping, name)) == 0;
         count++) {
        visit(context, &mapping);
        const struct range skipped = ranges_around(known, mapping.range.end);
        address = range_is_empty(skipped) ? mapping.range.end : skipped.end - PAGE_BYTES;
    }
    if (result == -ENOENT)
        return count;
    return count == 0 && result != -ESRCH ? -ENOTTY : result;
}

// The bits of an entry of pagemap.
enum {
    SOFT_DIRTY_BIT = 55,
    WRITE_PROTECTED_BIT = 57,
    MARKER_BIT = 58,
    SWAPPED_BIT = 62,
    PRESENT_BIT = 63,
};

// Returns how many entries it read, at least 1, or a negative errno.
static int read_entries(int pagemap_fd, uint64_t address, uint64_t *entries, size_t most)
{
    const ssize_t bytes = pread(pagemap_fd, entries, most * sizeof *entries,
                                (off_t)(address / PAGE_BYTES * sizeof *entries));
    if (bytes <= 0)
        return bytes == 0 ? -ESRCH : -errno;
    return (int)((size_t)bytes / sizeof *entries);
}

int pagemap_walk(int pagemap_fd, struct pagemap_query *query)
{
    enum { ENTRIES = 4096 };
    if (query->write_protect || (query->all_of & ~(uint64_t)PAGE_IS_SOFT_DIRTY))
        return -EOPNOTSUPP;
    const uint64_t wanted =
        UINT64_C(1) << PRESENT_BIT | (query->all_of ? UINT64_C(1) << SOFT_DIRTY_BIT : 0);
    struct range *const left = &query->range;
    query->run_count = 0;
    while (!range_is_empty(*left)) {
        uint64_t entries[ENTRIES];
        const int count = read_entries(pagemap_fd, left->start, entries,
                                       MIN(howmany(left->end - left->start, PAGE_BYTES), ENTRIES));
        if (count < 0)
            return count;
        for (int i = 0; i < count; i++, left->start += PAGE_BYTES) {
            if ((entries[i] & wanted) != wanted)
                continue;
            if (query->run_count == 0 || query->runs[query->run_count - 1].end != left->start) {
                if (query->run_count == PAGEMAP_RUNS)
                    return 0;
                query->runs[query->run_count++].start = left->start;
            }
            query->runs[query->run_count - 1].end = left->start + PAGE_BYTES;
        }
    }
    return 0;
}

bool pagemap_can_scan(int pagemap_fd)
{
    struct pm_scan_arg nothing = {.size = sizeof nothing};
    return kernel_call(SYS_ioctl, pagemap_fd, PAGEMAP_SCAN, &nothing) == 0;
}

int pagemap_scan(int pagemap_fd, struct pagemap_query *query)
{
    struct pm_scan_arg scan = {
        .size = sizeof scan,
        .flags = query->write_protect ? PM_SCAN_WP_MATCHING : 0,
        .start = query->range.start,
        .end = query->range.end,
        .vec = (uintptr_t)query->runs,
        .vec_len = PAGEMAP_RUNS,
        .category_inverted = PAGE_IS_PFNZERO, // The shared zero page takes no memory.
        .category_mask = query->all_of | PAGE_IS_PFNZERO,
        .category_anyof_mask = PAGE_IS_PRESENT,
        .return_mask = PAGE_IS_PRESENT,
    };
    const long count =
        inject_failure() ? -ENOMEM : kernel_call(SYS_ioctl, pagemap_fd, PAGEMAP_SCAN, &scan);
    if (count == -ENOTTY || count == -EINVAL)
        return pagemap_walk(pagemap_fd, query);
    if (count < 0)
        return (int)count;
    query->run_count = (size_t)count;
    query->range.start = count < PAGEMAP_RUNS ? query->range.end : query->runs[count - 1].end;
    return 0;
}

bool pagemap_has_markers(void)
{
    // The advice is checked before the length.
    return kernel_call(SYS_madvise, 0, 0, MADV_GUARD_INSTALL) != -EINVAL;
}

int pagemap_count_unmarked(int pagemap_fd, uint64_t address, uint32_t pages)
{
    // Before Linux 6.15 a marker has no bit of its own. It shows as swapped, and so does the marker
    // that write-protects an absent page.
    uint64_t entries[PAGEMAP_RUNS];
    const int read = read_entries(pagemap_fd, address, entries, MIN(pages, PAGEMAP_RUNS));
    if (read < 0)
        return read;
    int count = 0;
    for (; count < read; count++) {
        const uint64_t entry = entries[count];
        if ((entry >> MARKER_BIT | (entry >> SWAPPED_BIT & ~(entry >> WRITE_PROTECTED_BIT))) & 1)
            break;
    }
    return count;
}
