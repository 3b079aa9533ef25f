// What /proc says about a process. Functions that return int give a negative errno on failure.
#ifndef UPAGER_OS_PROC_H
#define UPAGER_OS_PROC_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

struct proc_status {
    char name[16];
    char state;      // As ps shows it.
    bool has_memory; // False for a zombie.
    pid_t parent;
    pid_t inner_id;        // The id that the thread has in its own pid namespace.
    uid_t uid;             // The real one.
    uint32_t seccomp_mode; // One of SECCOMP_MODE_*.
    uint32_t threads;
    uint64_t anonymous_bytes; // Resident.
    uint64_t shared_bytes;    // Resident shared memory.
    uint64_t writable_bytes;  // Private writable mappings and the stack, resident or not.
    uint64_t locked_bytes;
    uint64_t pinned_bytes;
    uint64_t caught_signals; // Bit n - 1 stands for signal n.
};

typedef void proc_visitor(void *context, pid_t id);

// Opens /proc/ID. The descriptor goes on naming that process when its id is reused.
int proc_open(pid_t id);
int proc_open_file(int directory, const char *name, int flags);

// Opens the process's memory for reading.
int proc_open_memory(int directory);

// Reads a file of any size as a string, which the caller frees. On failure `*text` is NULL.
int proc_read_all(int directory, const char *name, char **text);

// Reads a file whose size has a known bound. One that does not fit gives -EOVERFLOW.
int proc_read_text(int directory, const char *name, char *text, size_t text_bytes);

// These three give -ENODATA for a missing field, and on any failure leave their result untouched.

// The number after `key`, such as "\nMemAvailable:". The empty key stands for the file's start.
int proc_read_number(int directory, const char *name, const char *key, uint64_t *value);
int proc_read_status(int directory, struct proc_status *status);
// The process's proportional share of anonymous and shared memory. It walks the page tables.
int proc_read_share(int directory, uint64_t *bytes);

// Opens the directory of a thread that still has the address space, which a main thread that has
// exited does not.
int proc_open_living_thread(int directory);

int proc_for_each_thread(int directory, proc_visitor *visit, void *context);
int proc_for_each_child(int directory, proc_visitor *visit, void *context);
int proc_for_each_process(proc_visitor *visit, void *context);
int proc_for_each_own_descriptor(proc_visitor *visit, void *context);

// The id given out last. While it stays the same, nothing has been forked. 0 if unknown.
uint64_t proc_newest_id(void);

int proc_status_of(pid_t pid, struct proc_status *status);
// Whether a call failed for lack of memory or descriptors, and so says nothing about the process.
bool proc_is_shortage(int result);
// 1 or 0, or a shortage.
int proc_descends_from(pid_t pid, pid_t ancestor);
bool proc_share_memory(pid_t child, pid_t parent);
int proc_signal(int directory, int signal_number);

// The processor on which the thread has last run.
int proc_processor_of(pid_t pid, pid_t tid);

// Where the thread's robust-futex list starts, which is inside its control block; or 0.
uint64_t proc_robust_list(pid_t tid);

#endif
