// The shim's constructor and destructor.
#include <link.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "runtime/common/huge_pages.h"
#include "runtime/common/installation.h"
#include "runtime/shim/shim.h"

static int add_bss(struct dl_phdr_info *object, size_t size, void *total)
{
    (void)size;
    for (size_t i = 0; i < object->dlpi_phnum; i++)
        if (object->dlpi_phdr[i].p_type == PT_LOAD)
            *(uint64_t *)total += object->dlpi_phdr[i].p_memsz - object->dlpi_phdr[i].p_filesz;
    return 0;
}

// liburing and libaio make their calls without libc, so the gate has to be shut before they do. A
// FUSE server reads into pages that the kernel merely refers to, so it needs a gate in any job.
static int heed_library(struct dl_phdr_info *object, size_t size, void *unused)
{
    (void)size;
    (void)unused;
    const bool serves_fuse = strstr(object->dlpi_name, "/libfuse") != NULL;
    shim.terms.gated |= serves_fuse && !shim.anchor->agent;
    if (serves_fuse || strstr(object->dlpi_name, "/liburing") ||
        strstr(object->dlpi_name, "/libaio"))
        shim_shut_gate();
    return 0;
}

// Lets the daemon tell this process's forks from strangers; see pager/daemon/orphans.c.
static void wear_mark(const char *job)
{
    const long fd = kernel_call(SYS_memfd_create, job, MFD_CLOEXEC);
    kernel_call(SYS_mmap, NULL, PAGE_BYTES, PROT_NONE, MAP_PRIVATE, fd);
    kernel_call(SYS_close, fd);
}

// Only the pager may know a swap server's user and password. The text is wiped as well as unset,
// because /proc/PID/environ goes on showing it. A shell has an unsetenv of its own.
static void forget_login(void)
{
    static const char *const prefixes[] = {
        "UPAGER_SWAP_USER=", "UPAGER_SWAP_PASSWORD=", "UPAGER_SWAP_URL="};
    char **next = environ;
    for (char **setting = environ; setting && *setting; setting++) {
        for (size_t i = 0; i < sizeof prefixes / sizeof *prefixes; i++)
            if (!strncmp(*setting, prefixes[i], strlen(prefixes[i])))
                explicit_bzero(*setting, strlen(*setting));
        if (**setting)
            *next++ = *setting;
    }
    if (next)
        *next = NULL;
}

// With LD_PRELOAD alone, the first process starts the daemon for itself and its descendants.
static void start_own_daemon(char **arguments)
{
    enum { SHOWN_WORDS = 16 };
    const char *words[SHOWN_WORDS + 3] = {"preload", "--"};
    for (size_t i = 0; i < SHOWN_WORDS && arguments && arguments[i]; i++)
        words[i + 2] = arguments[i];
    if (huge_pages_make_safe() < 0)
        shim_fail(HUGE_PAGES_UNSAFE);
    struct private_daemon daemon;
    if (installation_start_daemon(words, &daemon) < 0)
        shim_fail(daemon.text);
    close(daemon.link_fd);
    forget_login();
    wear_mark(daemon.text);
    snprintf(shim.job_setting, sizeof shim.job_setting, WIRE_JOB_VARIABLE "=%.100s", daemon.text);
    if (putenv(shim.job_setting) != 0)
        shim_fail("there is no memory to start in");
}

// Some programs read the environment from main's third argument, which putenv leaves behind. Their
// children get the job's name from the exec hooks.
__attribute__((constructor)) static void start(int count, char **arguments)
{
    (void)count;
    if (shim_is_in_pager())
        return;
    const int saved_errno = errno;
    if (!shim.anchor && !getenv(WIRE_JOB_VARIABLE))
        start_own_daemon(arguments);
    const char *const job = getenv(WIRE_JOB_VARIABLE);
    shim_join(job ? job : "");

    if (shim.anchor)
        dl_iterate_phdr(heed_library, NULL);
    uint64_t bss_bytes = 0;
    dl_iterate_phdr(add_bss, &bss_bytes);
    if (shim.anchor && bss_bytes >= shim_first_allowance_bytes())
        shim_owe(bss_bytes);
    errno = saved_errno;
}

// The statistics of a job with no wrapper are written before its first process is seen to exit.
__attribute__((destructor)) static void finish(void)
{
    if (shim.anchor &&
        strtol(shim.job + strlen(WIRE_SOCKET_PREFIX), NULL, 10) == kernel_call(SYS_getpid))
        shim_finish();
}
