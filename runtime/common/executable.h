// Whether the shim can enter a program. Allocates nothing, so it is safe after vfork.
#ifndef UPAGER_RUNTIME_EXECUTABLE_H
#define UPAGER_RUNTIME_EXECUTABLE_H

#include <limits.h>
#include <stdbool.h>

enum executable_kind {
    EXECUTABLE_ENTERABLE, // Or not to be run at all, or not readable.
    EXECUTABLE_STATIC,
    EXECUTABLE_PRIVILEGED,
    EXECUTABLE_FOREIGN, // Its loader would choke on the shim.
};

// Finds a command as execvp would. Returns 0, or why it cannot be run as a negative errno.
int executable_find(const char *command, char path[PATH_MAX]);

// Looks at the file at `path` relative to `directory`, or at the interpreter that it names.
enum executable_kind executable_classify(int directory, const char *path);

// A phrase such as "is statically linked".
const char *executable_obstacle(enum executable_kind kind);

#endif
