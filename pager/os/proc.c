// What /proc says about a process.
#include "pager/os/proc.h"

#include <ctype.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/kcmp.h>
#include <linux/seccomp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "kernel.h"
#include "pager/os/file.h"
#include "pager/os/identity.h"
#include "pager/os/inject.h"
#include "pager/os/size.h"
#include "wire.h"

enum { FIRST_TEXT_BYTES = 4096, MOST_GENERATIONS = 65536 };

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

// The kernel may return less than there is room for, so only a read of nothing marks the end.
static int read_to_end(int fd, char **text)
{
    for (size_t length = 0, room = 0;;) {
        if (length + 1 >= room) {
            room = room ? 2 * room : FIRST_TEXT_BYTES;
            char *const larger = realloc(*text, room);
            if (!larger)
                return -ENOMEM;
            *text = larger;
        }
        const long bytes = kernel_call(SYS_read, fd, *text + length, room - length - 1);
        if (bytes <= 0) {
            (*text)[length] = '\0';
            return (int)bytes;
        }
        length += (size_t)bytes;
    }
}

int proc_read_all(int directory, const char *name, char **text)
{
    *text = NULL;
    const int fd = proc_open_file(directory, name, O_RDONLY);
    if (fd < 0)
        return fd;
    const int result = read_to_end(fd, text);
    close(fd);
    if (result < 0) {
        free(*text);
        *text = NULL;
    }
    return result;
}

int proc_read_text(int directory, const char *name, char *text, size_t text_bytes)
{
    char *all;
    const int result = proc_read_all(directory, name, &all);
    const bool fits = (size_t)snprintf(text, text_bytes, "%s", all ? all : "") < text_bytes;
    free(all);
    return fits ? result : -EOVERFLOW;
}

// The fields of one file. A field that is asked for and absent spoils the whole reading.
struct fields {
    char *text;
    int result;
};

static const char *field(struct fields *fields, const char *key)
{
    const char *const found = strstr(fields->text, key);
    if (!found)
        fields->result = -ENODATA;
    return found ? found + strlen(key) : "";
}

static uint64_t number(struct fields *fields, const char *key, int base)
{
    const char *const digits = field(fields, key);
    char *end;
    const uint64_t value = strtoull(digits, &end, base);
    if (end == digits)
        fields->result = -ENODATA;
    return value;
}

static uint64_t kilobytes(struct fields *fields, const char *key)
{
    return number(fields, key, 10) * KIB;
}

int proc_read_number(int directory, const char *name, const char *key, uint64_t *value)
{
    struct fields fields;
    if ((fields.result = proc_read_all(directory, name, &fields.text)) < 0)
        return fields.result;
    const uint64_t found = number(&fields, key, 10);
    free(fields.text);
    if (fields.result == 0)
        *value = found;
    return fields.result;
}

// A kernel that is built without pid namespaces has no NSpid line.
static pid_t innermost_id(struct fields *fields)
{
    const char *ids = field(fields, strstr(fields->text, "\nNSpid:") ? "\nNSpid:" : "\nPid:");
    long id = 0;
    for (char *end; *ids == '\t'; ids = end)
        id = strtol(ids + 1, &end, 10);
    return (pid_t)id;
}

static struct proc_status parse_status(struct fields *fields)
{
    struct proc_status status = {
        .state = *field(fields, "\nState:\t"),
        .has_memory = strstr(fields->text, "\nVmSize:") != NULL,
        .parent = (pid_t)number(fields, "\nPPid:", 10),
        .inner_id = innermost_id(fields),
        .uid = (uid_t)number(fields, "\nUid:", 10),
        .threads = (uint32_t)number(fields, "\nThreads:", 10),
        .seccomp_mode = SECCOMP_MODE_DISABLED,
        .caught_signals = number(fields, "\nSigCgt:", 16),
    };
    const char *const name = field(fields, "Name:\t");
    snprintf(status.name, sizeof status.name, "%.*s", (int)strcspn(name, "\n"), name);
    // A kernel that is built without seccomp has no such line.
    if (strstr(fields->text, "\nSeccomp:"))
        status.seccomp_mode = (uint32_t)number(fields, "\nSeccomp:", 10);
    if (status.has_memory) {
        status.anonymous_bytes = kilobytes(fields, "\nRssAnon:");
        status.shared_bytes = kilobytes(fields, "\nRssShmem:");
        status.writable_bytes = kilobytes(fields, "\nVmData:") + kilobytes(fields, "\nVmStk:");
        status.locked_bytes = kilobytes(fields, "\nVmLck:");
        status.pinned_bytes = kilobytes(fields, "\nVmPin:");
    }
    return status;
}

int proc_read_status(int directory, struct proc_status *status)
{
    struct fields fields;
    if ((fields.result = proc_read_all(directory, "status", &fields.text)) < 0)
        return fields.result;
    const struct proc_status found = parse_status(&fields);
    free(fields.text);
    if (fields.result == 0)
        *status = found;
    return fields.result;
}

int proc_read_share(int directory, uint64_t *bytes)
{
    struct fields fields;
    if ((fields.result = proc_read_all(directory, "smaps_rollup", &fields.text)) < 0)
        return fields.result;
    const uint64_t found = kilobytes(&fields, "\nPss_Anon:") + kilobytes(&fields, "\nPss_Shmem:");
    free(fields.text);
    if (fields.result == 0)
        *bytes = found;
    return fields.result;
}

static int for_each_number(int directory, const char *name, proc_visitor *visit, void *context)
{
    const int fd = proc_open_file(directory, name, O_RDONLY | O_DIRECTORY);
    if (fd < 0)
        return fd;
    _Alignas(struct dirent64) char entries[4096];
    ssize_t length;
    while ((length = getdents64(fd, entries, sizeof entries)) > 0) {
        for (ssize_t offset = 0; offset < length;) {
            const struct dirent64 *const entry = (const void *)(entries + offset);
            if (isdigit((unsigned char)entry->d_name[0]))
                visit(context, (pid_t)strtol(entry->d_name, NULL, 10));
            offset += entry->d_reclen;
        }
    }
    const int result = length < 0 ? -errno : 0;
    close(fd);
    return result;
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
    int result;
};

static void visit_children_of(void *context, pid_t tid)
{
    struct child_walk *const walk = context;
    char name[48];
    snprintf(name, sizeof name, "task/%d/children", tid);
    char *text;
    const int result = proc_read_all(walk->directory, name, &text);
    if (result < 0 && result != -ENOENT && result != -ESRCH) // Those mean that it has exited.
        walk->result = result;
    long child;
    for (char *next = text; next && (child = strtol(next, &next, 10)) > 0;)
        walk->visit(walk->context, (pid_t)child);
    free(text);
}

int proc_for_each_child(int directory, proc_visitor *visit, void *context)
{
    struct child_walk walk = {directory, visit, context, 0};
    const int result = proc_for_each_thread(directory, visit_children_of, &walk);
    return result < 0 ? result : walk.result;
}

uint64_t proc_newest_id(void)
{
    uint64_t id;
    return proc_read_number(AT_FDCWD, "/proc/sys/kernel/ns_last_pid", "", &id) == 0 ? id : 0;
}

int proc_status_of(pid_t pid, struct proc_status *status)
{
    int directory = proc_open(pid);
    const int result = directory < 0 ? directory : proc_read_status(directory, status);
    file_close(&directory);
    return result;
}

bool proc_is_shortage(int result)
{
    return result == -ENOMEM || result == -EMFILE || result == -ENFILE;
}

int proc_descends_from(pid_t pid, pid_t ancestor)
{
    for (unsigned generation = 0; pid > 0 && generation < MOST_GENERATIONS; generation++) {
        struct proc_status status = {0};
        const int result = proc_status_of(pid, &status);
        if (result < 0)
            return proc_is_shortage(result) ? result : 0;
        pid = status.parent;
        if (pid == ancestor)
            return 1;
    }
    return 0;
}

// Fields are numbered as in proc(5).
static uint64_t stat_field(const char *text, unsigned number)
{
    const char *field = strrchr(text, ')');
    for (unsigned i = 2; field && i < number; i++)
        field = strchr(field + 1, ' ');
    return field ? strtoull(field, NULL, 10) : UINT64_MAX;
}

static void note_waiting(void *found, pid_t tid)
{
    int directory = proc_open(tid);
    struct proc_status status;
    *(bool *)found |= proc_read_status(directory, &status) == 0 && status.state == 'D';
    file_close(&directory);
}

// A container refuses kcmp. There, a child with no exit signal is taken for an agent, and one that
// has not run exec, while its parent waits where no signal reaches it, for a child of vfork.
static bool seems_to_share_memory(pid_t child, pid_t parent)
{
    enum { FLAGS = 9, EXIT_SIGNAL = 38, FORKED_WITHOUT_EXEC = 0x40 };
    int directory = proc_open(child);
    char *text;
    const bool known = proc_read_all(directory, "stat", &text) == 0;
    file_close(&directory);
    bool shares = known && stat_field(text, EXIT_SIGNAL) == 0;
    if (known && !shares && (stat_field(text, FLAGS) & FORKED_WITHOUT_EXEC)) {
        directory = proc_open(parent);
        proc_for_each_thread(directory, note_waiting, &shares);
        file_close(&directory);
    }
    free(text);
    return shares;
}

bool proc_share_memory(pid_t child, pid_t parent)
{
    const long result = kernel_call(SYS_kcmp, child, parent, KCMP_VM);
    return result == -EPERM || result == -ENOSYS ? seems_to_share_memory(child, parent)
                                                 : result == 0;
}

int proc_signal(int directory, int signal_number)
{
    return (int)kernel_call(SYS_pidfd_send_signal, directory, signal_number);
}

int proc_processor_of(pid_t pid, pid_t tid)
{
    enum { NAME_FIELD = 2, PROCESSOR_FIELD = 39 };
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/task/%d/stat", pid, tid);
    char *text;
    const int result = proc_read_all(AT_FDCWD, path, &text);
    if (result < 0)
        return result;
    const char *before = strrchr(text, ')'); // The name may hold spaces and brackets.
    for (unsigned number = NAME_FIELD; before && number < PROCESSOR_FIELD; number++)
        before = strchr(before + 1, ' ');
    const int processor = before ? (int)strtol(before, NULL, 10) : -ENODATA;
    free(text);
    return processor;
}

uint64_t proc_robust_list(pid_t tid)
{
    uint64_t head = 0;
    size_t bytes = 0;
    kernel_call(SYS_get_robust_list, tid, &head, &bytes);
    return head;
}
