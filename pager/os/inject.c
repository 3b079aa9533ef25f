// Failure injection. In a debug build the daemon's Nth fallible call fails on request.
#include "pager/os/inject.h"

#ifdef UPAGER_DEBUG
#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

// The seam lies under every structure, so its state cannot belong to one of them.
static _Atomic int64_t calls_left;
static const char *report;

void inject_arm(uint64_t call, const char *report_path)
{
    report = report_path;
    calls_left = (int64_t)call;
}

void inject_arm_from_environment(void)
{
    const char *const call = getenv("UPAGER_FAIL_CALL");
    if (call)
        inject_arm(strtoull(call, NULL, 10), getenv("UPAGER_FAIL_REPORT"));
}

bool inject_failure(void)
{
    if (calls_left <= 0 || --calls_left != 0)
        return false;
    if (report)
        close(open(report, O_WRONLY | O_CREAT | O_CLOEXEC, 0600));
    return true;
}
#endif
