// Failure injection. In a debug build the daemon's Nth fallible call fails on request.
#ifndef UPAGER_OS_INJECT_H
#define UPAGER_OS_INJECT_H

#include <stdbool.h>
#include <stdint.h>

#ifdef UPAGER_DEBUG
// Makes the `call`th call from now fail, or none for 0. If `report_path` is not NULL, that file is
// created when it does.
void inject_arm(uint64_t call, const char *report_path);
// Arms from UPAGER_FAIL_CALL and UPAGER_FAIL_REPORT.
void inject_arm_from_environment(void);
bool inject_failure(void);
#else
static inline void inject_arm_from_environment(void)
{
}

static inline bool inject_failure(void)
{
    return false;
}
#endif

#endif
