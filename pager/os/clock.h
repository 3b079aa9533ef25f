// The monotonic clock, and a thread's own.
#ifndef UPAGER_OS_CLOCK_H
#define UPAGER_OS_CLOCK_H

#include <stdint.h>
#include <time.h>

#define MICROSECOND_NS UINT64_C(1000)
#define MILLISECOND_US UINT64_C(1000)
#define SECOND_US UINT64_C(1000000)
#define CLOCK_NEVER UINT64_MAX

static inline uint64_t clock_read_ns(clockid_t clock)
{
    struct timespec now = {0};
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * SECOND_US * MICROSECOND_NS + (uint64_t)now.tv_nsec;
}

static inline uint64_t clock_now_ns(void)
{
    return clock_read_ns(CLOCK_MONOTONIC);
}

static inline uint64_t clock_now_us(void)
{
    return clock_now_ns() / MICROSECOND_NS;
}

// The processor time that this thread has had.
static inline uint64_t clock_worked_us(void)
{
    return clock_read_ns(CLOCK_THREAD_CPUTIME_ID) / MICROSECOND_NS;
}

static inline void clock_sleep_us(uint64_t microseconds)
{
    const struct timespec span = {(time_t)(microseconds / SECOND_US),
                                  (long)(microseconds % SECOND_US) * 1000};
    nanosleep(&span, NULL);
}

#endif
