// Hooks on exec and spawn: the new program gets the shim whatever environment it is given, and the
// user hears of one that the shim cannot enter. These run after vfork, so they allocate nothing.
#include <alloca.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "runtime/common/executable.h"
#include "runtime/common/installation.h"
#include "runtime/shim/shim.h"

// One way of starting a program, with all but its environment.
struct launch {
    int (*start)(const struct launch *launch, char *const *environment);
    int directory;
    const char *path;
    bool searches_path;
    char *const *arguments;
    int flags;
    pid_t *pid;
    const posix_spawn_file_actions_t *actions;
    const posix_spawnattr_t *attributes;
};

static bool starts_with(const char *text, const char *prefix)
{
    return !strncmp(text, prefix, strlen(prefix));
}

static enum executable_kind classify_file(int directory, const char *path)
{
    const enum executable_kind kind = executable_classify(directory, path);
    if (kind != EXECUTABLE_ENTERABLE)
        shim_warn((const char *const[]){*path ? path : "a program", " ", executable_obstacle(kind),
                                        ", so it is not paged", SHIM_UNPAGED_ENDING, NULL});
    return kind;
}

// Kept apart for its buffer: a signal handler may call exec on a small stack.
static __attribute__((noinline)) enum executable_kind classify_command(const char *command)
{
    char found[PATH_MAX];
    return executable_find(command, found) < 0 ? EXECUTABLE_ENTERABLE
                                               : classify_file(AT_FDCWD, found);
}

static enum executable_kind classify(const struct launch *launch)
{
    if (!launch->path)
        return EXECUTABLE_ENTERABLE;
    return launch->searches_path ? classify_command(launch->path)
                                 : classify_file(launch->directory, launch->path);
}

static int launch_with_shim(const struct launch *launch, char *const *given, bool with_shim)
{
    size_t count = 0;
    const char *libraries = "";
    for (; given && given[count]; count++)
        if (starts_with(given[count], PRELOAD_PREFIX))
            libraries = given[count] + strlen(PRELOAD_PREFIX);
    char **const environment = alloca((count + 3) * sizeof *environment);
    char *const preload = alloca(installation_preload_bytes(shim.path, libraries));
    installation_compose_preload(preload, with_shim ? shim.path : "", libraries);

    size_t used = 0;
    bool has_job = false;
    for (size_t i = 0; i < count; i++) {
        has_job |= starts_with(given[i], WIRE_JOB_VARIABLE "=");
        if (!starts_with(given[i], PRELOAD_PREFIX))
            environment[used++] = given[i];
    }
    environment[used++] = preload;
    if (!has_job)
        environment[used++] = shim.job_setting;
    environment[used] = NULL;
    return launch->start(launch, environment);
}

static int launch_program(const struct launch *launch, char *const *environment)
{
    if (!shim.anchor)
        return launch->start(launch, environment);
    // After vfork, a hold that exec leaves behind is the parent's for good: open, and let go.
    const int hold = shim_hold_everything();
    const bool with_shim = classify(launch) != EXECUTABLE_FOREIGN;
    const bool borrowed = !launch->pid && shim.anchor->agent && shim.anchor->agent->pid != getpid();
    if (borrowed)
        shim_release(hold);
    const int result = launch_with_shim(launch, environment, with_shim);
    if (!borrowed)
        shim_release(hold);
    return result;
}

static int start_exec(const struct launch *launch, char *const *environment)
{
    if (launch->searches_path)
        return NEXT(execvpe)(launch->path, launch->arguments, environment);
    return (int)shim_result(kernel_call(SYS_execveat, launch->directory, launch->path,
                                        launch->arguments, environment, launch->flags));
}

static int exec(const char *path, bool searches_path, char *const *arguments,
                char *const *environment)
{
    return launch_program(
        &(struct launch){start_exec, AT_FDCWD, path, searches_path, arguments, .flags = 0},
        environment);
}

INTERPOSE int execve(const char *path, char *const arguments[], char *const environment[])
{
    return exec(path, false, arguments, environment);
}

INTERPOSE int execv(const char *path, char *const arguments[])
{
    return exec(path, false, arguments, environ);
}

INTERPOSE int execvpe(const char *file, char *const arguments[], char *const environment[])
{
    return exec(file, true, arguments, environment);
}

INTERPOSE int execvp(const char *file, char *const arguments[])
{
    return exec(file, true, arguments, environ);
}

INTERPOSE int execveat(int directory, const char *path, char *const arguments[],
                       char *const environment[], int flags)
{
    return launch_program(
        &(struct launch){start_exec, directory, path, false, arguments, .flags = flags},
        environment);
}

INTERPOSE int fexecve(int fd, char *const arguments[], char *const environment[])
{
    return execveat(fd, "", arguments, environment, AT_EMPTY_PATH);
}

static int exec_list(const char *path, bool searches_path, bool has_environment, const char *first,
                     va_list rest)
{
    va_list counting;
    va_copy(counting, rest);
    size_t count = 1;
    for (const char *word = first; word; word = va_arg(counting, const char *))
        count++;
    va_end(counting);
    char **const arguments = alloca(count * sizeof *arguments);
    arguments[0] = (char *)first;
    for (size_t i = 1; i < count; i++)
        arguments[i] = va_arg(rest, char *);
    return exec(path, searches_path, arguments, has_environment ? va_arg(rest, char **) : environ);
}

#define EXEC_LIST(name, searches_path, has_environment)                                  \
    INTERPOSE int name(const char *path, const char *first, ...)                         \
    {                                                                                    \
        va_list rest;                                                                    \
        va_start(rest, first);                                                           \
        const int result = exec_list(path, searches_path, has_environment, first, rest); \
        va_end(rest);                                                                    \
        return result;                                                                   \
    }

EXEC_LIST(execl, false, false)
EXEC_LIST(execlp, true, false)
EXEC_LIST(execle, false, true)

static int start_spawn(const struct launch *launch, char *const *environment)
{
    return (launch->searches_path ? NEXT(posix_spawnp) : NEXT(posix_spawn))(
        launch->pid, launch->path, launch->actions, launch->attributes, launch->arguments,
        environment);
}

#define SPAWN(name, searches_path)                                                              \
    INTERPOSE int name(pid_t *pid, const char *path, const posix_spawn_file_actions_t *actions, \
                       const posix_spawnattr_t *attributes, char *const arguments[],            \
                       char *const environment[])                                               \
    {                                                                                           \
        pid_t unwanted;                                                                         \
        return launch_program(&(struct launch){start_spawn, AT_FDCWD, path, searches_path,      \
                                               arguments, 0, pid ? pid : &unwanted, actions,    \
                                               attributes},                                     \
                              environment);                                                     \
    }

SPAWN(posix_spawn, false)
SPAWN(posix_spawnp, true)

// system and popen spawn inside libc, with the process's own environment.
static void restore_environment(void)
{
    const char *libraries = getenv("LD_PRELOAD");
    if (!shim.anchor)
        return;
    if (!libraries || !strstr(libraries, shim.path)) {
        char *const preload = alloca(installation_preload_bytes(shim.path, libraries));
        installation_compose_preload(preload, shim.path, libraries);
        setenv("LD_PRELOAD", preload + strlen(PRELOAD_PREFIX), true);
    }
    setenv(WIRE_JOB_VARIABLE, strchr(shim.job_setting, '=') + 1, false);
}

INTERPOSE int system(const char *command)
{
    restore_environment();
    const int hold = shim_hold_everything();
    const int status = NEXT(system)(command);
    shim_release(hold);
    return status;
}

INTERPOSE FILE *popen(const char *command, const char *mode)
{
    restore_environment();
    const int hold = shim_hold_everything();
    FILE *const stream = NEXT(popen)(command, mode);
    shim_release(hold);
    return stream;
}
