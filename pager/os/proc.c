// What /proc says about a process.
#include "pager/os/proc.h"

#include <ctype.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/kcmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "kernel.h"
#include "pager/os/identity.h"
#include "pager/os/inject.h"
#include "pager/os/size.h"

enum { TEXT_BYTES = 16384, MOST_GENERATIONS = 65536 };

int proc_open_file(int directory, const char *name, int flags)
{
    return inject_failure() ? -EMFILE
                            : (int)kernel_call(SYS_openat, directory, name, flags | O_CLOEXEC);
}

int proc_open(pid_t id)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/%d", id);
    return proc_open_file(AT_FDCWD, path, O_RDONLY | O_DIRECTORY);
}

// Yama lets only an ancestor, or CAP_SYS_PTRACE, open it. The capability does not lift the file's
// mode, which is looked at again in case the process has run a setuid program meanwhile.
int proc_open_memory(int directory)
{
    int fd = proc_open_file(directory, "mem", O_RDONLY);
    if (fd != -EACCES || !identity_use_ptrace(true))
        return fd;
    fd = proc_open_file(directory, "mem", O_RDONLY);
    identity_use_ptrace(false);
    if (fd < 0 || faccessat(directory, "mem", R_OK, AT_EACCESS) == 0)
        return fd;
    close(fd);
    return -EACCES;
}

int proc_read_text(int directory, const char *name, char *text, size_t text_bytes)
{
    const int fd = proc_open_file(directory, name, O_RDONLY);
    if (fd < 0)
        return fd;
    const long length = kernel_call(SYS_read, fd, text, text_bytes - 1);
    close(fd);
    text[length > 0 ? length : 0] = '\0';
    return length < 0 ? (int)length : 0;
}

static const char *text_after(const char *text, const char *key)
{
    const char *const found = strstr(text, key);
    return found ? found + strlen(key) : "";
}

uint64_t proc_number_after(const char *text, const char *key)
{
    return strtoull(text_after(text, key), NULL, 10);
}

int proc_read_status(int directory, struct proc_status *status)
{
    char text[TEXT_BYTES];
    const int result = proc_read_text(directory, "status", text, sizeof text);
    if (result < 0)
        return result;
    const char *const memory = text_after(text, "\nVmSize:");
    *status = (struct proc_status){
        .state = *text_after(text, "\nState:\t"),
        .has_memory = *memory != '\0',
        .parent = (pid_t)proc_number_after(text, "\nPPid:"),
        .threads = (uint32_t)proc_number_after(text, "\nThreads:"),
        .anonymous_bytes = proc_number_after(memory, "\nRssAnon:") * KIB,
        .shared_bytes = proc_number_after(memory, "\nRssShmem:") * KIB,
        .writable_bytes =
            (proc_number_after(memory, "\nVmData:") + proc_number_after(memory, "\nVmStk:")) * KIB,
        .locked_bytes = proc_number_after(memory, "\nVmLck:") * KIB,
        .pinned_bytes = proc_number_after(memory, "\nVmPin:") * KIB,
        .caught_signals = strtoull(text_after(memory, "\nSigCgt:"), NULL, 16),
    };
    const char *const name = text_after(text, "Name:\t");
    snprintf(status->name, sizeof status->name, "%.*s", (int)strcspn(name, "\n"), name);
    return 0;
}

int proc_read_share(int directory, uint64_t *bytes)
{
    char text[TEXT_BYTES];
    const int result = proc_read_text(directory, "smaps_rollup", text, sizeof text);
    if (result == 0)
        *bytes =
            (proc_number_after(text, "\nPss_Anon:") + proc_number_after(text, "\nPss_Shmem:")) *
            KIB;
    return result;
}

static int for_each_number(int directory, const char *name, proc_visitor *visit, void *context)
{
    const int fd = proc_open_file(directory, name, O_RDONLY | O_DIRECTORY);
    if (fd < 0)
        return fd;
    _Alignas(struct dirent64) char entries[4096];
    for (ssize_t length; (length = getdents64(fd, entries, sizeof entries)) > 0;) {
        for (ssize_t offset = 0; offset < length;) {
            const struct dirent64 *const entry = (const void *)(entries + offset);
            if (isdigit((unsigned char)entry->d_name[0]))
                visit(context, (pid_t)strtol(entry->d_name, NULL, 10));
            offset += entry->d_reclen;
        }
    }
    close(fd);
    return 0;
}

int proc_for_each_thread(int directory, proc_visitor *visit, void *context)
{
    return for_each_number(directory, "task", visit, context);
}

int proc_for_each_process(proc_visitor *visit, void *context)
{
    return for_each_number(AT_FDCWD, "/proc", visit, context);
}

int proc_for_each_own_descriptor(proc_visitor *visit, void *context)
{
    return for_each_number(AT_FDCWD, "/proc/self/fd", visit, context);
}

static void try_thread(void *context, pid_t tid)
{
    int *const found = context;
    const int directory = *found < 0 ? proc_open(tid) : -1;
    struct proc_status status;
    if (directory >= 0 && proc_read_status(directory, &status) == 0 && status.has_memory)
        *found = directory;
    else if (directory >= 0)
        close(directory);
}

int proc_open_living_thread(int directory)
{
    int found = -ESRCH;
    proc_for_each_thread(directory, try_thread, &found);
    return found;
}

struct child_walk {
    int directory;
    proc_visitor *visit;
    void *context;
};

static void visit_children_of(void *context, pid_t tid)
{
    const struct child_walk *const walk = context;
    char name[48];
    snprintf(name, sizeof name, "task/%d/children", tid);
    const int fd = proc_open_file(walk->directory, name, O_RDONLY);
    if (fd < 0)
        return;
    char text[1024];
    pid_t child = 0;
    for (ssize_t length; (length = read(fd, text, sizeof text)) > 0;) {
        for (ssize_t i = 0; i < length; i++) {
            if (text[i] == ' ')
                walk->visit(walk->context, child);
            child = text[i] == ' ' ? 0 : 10 * child + (text[i] - '0');
        }
    }
    close(fd);
}

int proc_for_each_child(int directory, proc_visitor *visit, void *context)
{
    struct child_walk walk = {directory, visit, context};
    return proc_for_each_thread(directory, visit_children_of, &walk);
}

uint64_t proc_newest_id(void)
{
    char text[128];
    if (proc_read_text(AT_FDCWD, "/proc/sys/kernel/ns_last_pid", text, sizeof text) == 0)
        return strtoull(text, NULL, 10);
    return 0;
}

bool proc_descends_from(pid_t pid, pid_t ancestor)
{
    for (unsigned generation = 0; pid > 0 && generation < MOST_GENERATIONS; generation++) {
        const int directory = proc_open(pid);
        if (directory < 0)
            return false;
        struct proc_status status;
        pid = proc_read_status(directory, &status) == 0 ? status.parent : 0;
        close(directory);
        if (pid == ancestor)
            return true;
    }
    return false;
}

bool proc_share_memory(pid_t a, pid_t b)
{
    return kernel_call(SYS_kcmp, a, b, KCMP_VM) == 0;
}

int proc_signal(int directory, int signal_number)
{
    return (int)kernel_call(SYS_pidfd_send_signal, directory, signal_number);
}

int proc_exit_code(int directory)
{
    char text[1024];
    if (proc_read_text(directory, "stat", text, sizeof text) < 0 || !strrchr(text, ' '))
        return 0;
    return WEXITSTATUS((int)strtol(strrchr(text, ' '), NULL, 10));
}

uint64_t proc_robust_list(pid_t tid)
{
    uint64_t head = 0;
    size_t bytes = 0;
    kernel_call(SYS_get_robust_list, tid, &head, &bytes);
    return head;
}
