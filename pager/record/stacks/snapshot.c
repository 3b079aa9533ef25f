// Copies a waiting thread's stack through /proc, which the thread cannot notice.
//
// ptrace would give every register, but stopping a thread can make a system call fail with EINTR,
// and shuts out the program's own debugger. /proc/PID/task/TID/syscall gives the two registers
// that matter for any sleeping thread. /proc/PID/mem fails on a missing page, where
// process_vm_readv would wait for this very daemon.
#include "pager/record/stacks/snapshot.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "wire.h"

enum {
    RED_ZONE_BYTES = 128, // A function may keep saved registers this far below its stack pointer.
    MOST_THREADS_SEARCHED = 256,
    NAME_BYTES = 48,
};

static int open_proc(int32_t pid, const char *name)
{
    char path[2 * NAME_BYTES];
    snprintf(path, sizeof path, "/proc/%d/%s", pid, name);
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    return fd < 0 ? -errno : fd;
}

int snapshot_read_proc(int32_t pid, const char *name, char *text, size_t capacity)
{
    const int fd = open_proc(pid, name);
    const ssize_t count = fd < 0 ? 0 : read(fd, text, capacity - 1);
    const int error = count < 0 ? -errno : 0;
    text[count < 0 ? 0 : count] = '\0';
    if (fd < 0)
        return fd;
    close(fd);
    return error;
}

static int read_thread_file(int32_t pid, int32_t tid, const char *file, char *text, size_t capacity)
{
    char name[NAME_BYTES];
    snprintf(name, sizeof name, "task/%d/%s", tid, file);
    return snapshot_read_proc(pid, name, text, capacity);
}

// The last id on the NSpid line is the one in the thread's own namespace.
static int32_t own_thread_id(int32_t pid, int32_t tid)
{
    char status[1024];
    read_thread_file(pid, tid, "status", status, sizeof status);
    char *const line = strstr(status, "\nNSpid:\t");
    if (!line)
        return 0;
    *strchrnul(line + 1, '\n') = '\0';
    return (int32_t)strtol(strrchr(line, '\t'), NULL, 10);
}

static int32_t find_thread(int32_t pid, int32_t own_tid)
{
    char path[NAME_BYTES];
    snprintf(path, sizeof path, "/proc/%d/task", pid);
    DIR *const threads = opendir(path);
    if (!threads)
        return 0;
    int32_t found = 0;
    const struct dirent *entry;
    for (int i = 0; !found && i < MOST_THREADS_SEARCHED && (entry = readdir(threads)); i++) {
        const int32_t tid = (int32_t)strtol(entry->d_name, NULL, 10);
        if (tid > 0 && own_thread_id(pid, tid) == own_tid)
            found = tid;
    }
    closedir(threads);
    return found;
}

// The file holds "running", or numbers that end with the stack and instruction pointers.
static int read_registers(struct snapshot *snapshot, int32_t tid)
{
    char line[256];
    const int error = read_thread_file(snapshot->pid, tid, "syscall", line, sizeof line);
    if (error)
        return error;
    snapshot->instruction_pointer = snapshot->stack_pointer = 0;
    for (char *next = strchr(line, ' '); next; next = strchr(next + 1, ' ')) {
        snapshot->stack_pointer = snapshot->instruction_pointer;
        snapshot->instruction_pointer = strtoull(next, NULL, 16);
    }
    return snapshot->stack_pointer ? 0 : -EAGAIN;
}

int snapshot_take(struct snapshot *snapshot, int32_t pid, int32_t tid)
{
    snapshot->pid = pid;
    int error = read_registers(snapshot, tid);
    if (error == -ENOENT)
        error = read_registers(snapshot, find_thread(pid, tid));
    if (error)
        return error;
    snapshot->memory_fd = open_proc(pid, "mem");
    if (snapshot->memory_fd < 0)
        return snapshot->memory_fd;
    // The page below the stack pointer's may not exist.
    const uint64_t in_page = snapshot->stack_pointer % PAGE_BYTES;
    snapshot->address =
        snapshot->stack_pointer - (in_page < RED_ZONE_BYTES ? in_page : RED_ZONE_BYTES);
    const ssize_t count = pread(snapshot->memory_fd, snapshot->bytes, sizeof snapshot->bytes,
                                (off_t)snapshot->address);
    snapshot->length = count < 0 ? 0 : (size_t)count;
    return 0;
}
