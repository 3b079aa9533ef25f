// Finds upager's other files from where this one lies, and starts a private daemon.
#ifndef UPAGER_RUNTIME_INSTALLATION_H
#define UPAGER_RUNTIME_INSTALLATION_H

#include <limits.h>
#include <stdbool.h>
#include <sys/types.h>

#include "wire.h"

#define SHIM_NAME "libupager-preload.so"
#define PRELOAD_PREFIX "LD_PRELOAD="

// The file that this code was loaded from.
const char *installation_own_file(void);

// Looks for `relative`, such as "bin/upager", in the folders above that file.
bool installation_find(const char *relative, char path[PATH_MAX]);

// Writes and returns "LD_PRELOAD=" with `shim_path`, which may be empty, ahead of the `others`,
// which may be NULL. Any shim among those is left out. It allocates nothing.
char *installation_compose_preload(char *setting, const char *shim_path, const char *others);
size_t installation_preload_bytes(const char *shim_path, const char *others);

struct private_daemon {
    int link_fd;
    pid_t pid;
    char text[WIRE_TEXT_BYTES]; // The value for WIRE_JOB_VARIABLE; on failure, a sentence.
};

// Runs `upager serve` with `arguments`, which end with NULL, and waits until it is ready. It is no
// child of the caller. Returns 0 or a negative errno.
int installation_start_daemon(const char *const *arguments, struct private_daemon *daemon);

#endif
