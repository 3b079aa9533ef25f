// The view of a process through /proc.
#ifndef UPAGER_ENGINE_PORT_PROC_VIEW_H
#define UPAGER_ENGINE_PORT_PROC_VIEW_H

#include "pager/engine/port/port.h"

// The descriptors are negative while the process is unknown or the view is denied.
struct proc_view {
    struct view view;
    int directory;
    int memory_fd;
    int pagemap_fd;
    int maps_fd; // This and the next are open only if the process has handed them over.
    int smaps_fd;
    uint32_t most_mappings; // 0 until it is needed.
    bool has_markers;       // The kernel has guard markers.
};

extern const struct view_type proc_view_type;

void proc_view_init(struct proc_view *view);

// Returns 0 or a negative errno. After -EACCES the view is open, and denied.
int proc_view_open(struct proc_view *view, pid_t pid);
void proc_view_close(struct proc_view *view);

// A process that is not dumpable can still open its own files. A negative one is left out.
struct proc_files {
    int memory_fd;
    int pagemap_fd;
    int maps_fd;
    int smaps_fd;
};

// Takes them over, after proc_view_open.
void proc_view_accept(struct proc_view *view, struct proc_files files);

// For a port's `list_inherited`. A mapping counts if it is registered with a userfaultfd, or
// without `registered_only`, if it is anonymous.
int proc_view_list_inherited(struct proc_view *view, uint64_t anchor, bool registered_only,
                             struct inheritance *inheritance);

// Visits the mappings with their flags. Returns how many there are, or a negative errno.
int proc_view_read_flags(const struct proc_view *view, mapping_visitor *visit, void *context);

// How many of the pages come before the first guard marker, or a negative errno.
int proc_view_count_unmarked(const struct proc_view *view, uint64_t address, uint32_t pages);

#endif
