// Looks at a process through /proc.
#include "pager/engine/port/proc_view.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "pager/os/file.h"
#include "pager/os/maps.h"
#include "pager/os/memory.h"
#include "pager/os/proc.h"

enum {
    DEFAULT_MOST_MAPPINGS = 65530,
    VAST_PAGES = 1 << 20,
};

static struct proc_view *own(struct view *view)
{
    return (struct proc_view *)view;
}

// A main thread that has exited no longer shows the address space, but any other thread does.
static int read_status(struct proc_view *view, struct proc_status *status)
{
    if (view->view.pid == 0)
        return -ESRCH;
    if (proc_read_status(view->directory, status) == 0 && status->has_memory)
        return 0;
    int process = proc_open(view->view.pid);
    const int thread = process < 0 ? process : proc_open_living_thread(process);
    file_close(&process);
    if (thread < 0)
        return thread;
    file_close(&view->directory);
    view->directory = thread;
    const int result = proc_read_status(thread, status);
    return result == 0 && !status->has_memory ? -ESRCH : result;
}

static int condition(struct view *view, struct condition *found)
{
    struct proc_status status;
    const int result = read_status(own(view), &status);
    if (result == 0)
        *found = (struct condition){.stopped = status.state == 'T' || status.state == 't',
                                    .has_locked_pages = status.locked_bytes > 0,
                                    .has_pinned_pages = status.pinned_bytes > 0};
    return result;
}

// With `known`, it asks for the mappings one by one.
static int read_mappings(const struct proc_view *view, bool with_flags,
                         const struct range_set *known, mapping_visitor *visit, void *context)
{
    const int given = with_flags ? view->smaps_fd : view->maps_fd;
    const int fd = given >= 0
                       ? given
                       : proc_open_file(view->directory, with_flags ? "smaps" : "maps", O_RDONLY);
    if (fd < 0)
        return fd;
    const int count = known ? maps_read_outside(fd, known, visit, context)
                            : maps_read(fd, with_flags, visit, context);
    if (fd != given)
        close(fd);
    return count;
}

static int mappings(struct view *base, const struct range_set *known, mapping_visitor *visit,
                    void *context)
{
    const struct proc_view *const view = own(base);
    const int count = read_mappings(view, false, known, visit, context);
    return known && count == -ENOTTY ? read_mappings(view, false, NULL, visit, context) : count;
}

static int visit_present(const struct proc_view *view, struct range range, run_visitor *visit,
                         void *context)
{
    struct pagemap_query query = {.range = range};
    while (!range_is_empty(query.range)) {
        const int result = pagemap_scan(view->pagemap_fd, &query);
        if (result < 0)
            return result;
        for (size_t i = 0; i < query.run_count; i++)
            if (!visit(context, (struct range){query.runs[i].start, query.runs[i].end}))
                return -ECANCELED;
    }
    return 0;
}

// A mapping that there is no memory to note is only searched in vain.
static void note_empty(void *context, const struct mapping *mapping)
{
    if (mapping->empty)
        ranges_include(context, mapping->range);
}

static int present(struct view *base, struct range range, run_visitor *visit, void *context)
{
    const struct proc_view *const view = own(base);
    if (base->denied)
        return 0;
    // An old kernel takes seconds to show that a terabyte of reserved addresses has no page.
    struct range_set empty = {0};
    if (pages_in(range) > VAST_PAGES && !pagemap_can_scan(view->pagemap_fd))
        read_mappings(view, true, NULL, note_empty, &empty);
    int result = 0;
    ranges_for_each_outside(part, &empty, range)
        result = result < 0 ? result : visit_present(view, part, visit, context);
    ranges_destroy(&empty);
    return result;
}

struct thread_walk {
    pid_t first;
    thread_visitor *visit;
    void *context;
};

static void visit_thread(void *context, pid_t tid)
{
    const struct thread_walk *const walk = context;
    walk->visit(walk->context, proc_robust_list(tid), tid == walk->first);
}

static int threads(struct view *view, thread_visitor *visit, void *context)
{
    struct thread_walk walk = {view->pid, visit, context};
    return proc_for_each_thread(own(view)->directory, visit_thread, &walk);
}

// Unlike process_vm_readv, this fails on a missing page rather than wait for it.
static bool read_page(struct view *view, uint64_t address, uint8_t bytes[PAGE_BYTES])
{
    return pread(own(view)->memory_fd, bytes, PAGE_BYTES, (off_t)address) == PAGE_BYTES;
}

static void scan(struct view *view, const struct tracker *tracker, const struct range_set *ranges,
                 void (*written)(void *context, struct range pages), void *context)
{
    if (own(view)->pagemap_fd >= 0)
        tracker->scan(&(struct write_scan){own(view)->directory, own(view)->pagemap_fd, ranges,
                                           written, context});
}

static uint32_t most_mappings(struct view *view)
{
    uint64_t most = DEFAULT_MOST_MAPPINGS; // A container may hide the setting.
    if (own(view)->most_mappings == 0) {
        proc_read_number(AT_FDCWD, "/proc/sys/vm/max_map_count", "", &most);
        own(view)->most_mappings = (uint32_t)MIN(most, UINT32_MAX);
    }
    return own(view)->most_mappings;
}

const struct view_type proc_view_type = {
    .condition = condition,
    .mappings = mappings,
    .present = present,
    .threads = threads,
    .read = read_page,
    .scan = scan,
    .most_mappings = most_mappings,
};

void proc_view_init(struct proc_view *view)
{
    *view = (struct proc_view){.view.type = &proc_view_type,
                               .directory = -1,
                               .memory_fd = -1,
                               .pagemap_fd = -1,
                               .maps_fd = -1,
                               .smaps_fd = -1,
                               .has_markers = pagemap_has_markers()};
}

void proc_view_close(struct proc_view *view)
{
    file_close(&view->directory);
    file_close(&view->memory_fd);
    file_close(&view->pagemap_fd);
    file_close(&view->maps_fd);
    file_close(&view->smaps_fd);
    view->view.pid = 0;
    view->view.denied = false;
}

int proc_view_open(struct proc_view *view, pid_t pid)
{
    proc_view_close(view);
    view->view.pid = pid;
    view->directory = proc_open(pid);
    if (view->directory < 0)
        return view->directory;
    struct proc_status status;
    read_status(view, &status); // It moves to a living thread, if the main one is not.
    view->memory_fd = proc_open_memory(view->directory);
    view->pagemap_fd = proc_open_file(view->directory, "pagemap", O_RDONLY);
    const int result = MIN(MIN(view->memory_fd, view->pagemap_fd), 0);
    view->view.denied = result == -EACCES;
    return result;
}

void proc_view_accept(struct proc_view *view, struct proc_files files)
{
    int *const places[] = {&view->memory_fd, &view->pagemap_fd, &view->maps_fd, &view->smaps_fd};
    const int given[] = {files.memory_fd, files.pagemap_fd, files.maps_fd, files.smaps_fd};
    for (size_t i = 0; i < LENGTH_OF(places); i++) {
        if (given[i] < 0)
            continue;
        file_close(places[i]);
        *places[i] = given[i];
    }
    view->view.denied &= view->memory_fd < 0 || view->pagemap_fd < 0;
}

struct bequest {
    struct inheritance *inheritance;
    bool registered_only;
    bool complete;
};

static void note_inherited(void *context, const struct mapping *mapping)
{
    struct bequest *const bequest = context;
    if (!(bequest->registered_only ? mapping->registered : mapping->anonymous))
        return;
    bequest->complete &= ranges_include(&bequest->inheritance->present, mapping->range);
    if (mapping->wipe_on_fork)
        bequest->complete &= ranges_include(&bequest->inheritance->wiped, mapping->range);
}

int proc_view_list_inherited(struct proc_view *view, uint64_t anchor, bool registered_only,
                             struct inheritance *inheritance)
{
    struct bequest bequest = {inheritance, registered_only, true};
    struct proc_status status;
    int result = read_status(view, &status);
    if (result == 0)
        result = read_mappings(view, true, NULL, note_inherited, &bequest);
    if (result < 0 || !bequest.complete)
        return result < 0 ? result : -ENOMEM;
    // A process that is in exec shows other mappings, and one that is exiting shows too few.
    const struct range_set *const proof =
        registered_only ? &inheritance->present : &inheritance->wiped;
    return ranges_hold(proof, anchor) ? read_status(view, &status) : -EAGAIN;
}

int proc_view_read_flags(const struct proc_view *view, mapping_visitor *visit, void *context)
{
    return read_mappings(view, true, NULL, visit, context);
}

int proc_view_count_unmarked(const struct proc_view *view, uint64_t address, uint32_t pages)
{
    return view->has_markers && view->pagemap_fd >= 0
               ? pagemap_count_unmarked(view->pagemap_fd, address, pages)
               : (int)pages;
}
