// Starts the threads that do slow work away from the daemon's loop.
#include "pager/os/thread.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdint.h>
#include <string.h>

// The default follows ulimit -s, and would take much of a small ulimit -v.
enum { STACK_BYTES = 1 << 20 };

int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument)
{
    pthread_attr_t attributes;
    if (pthread_attr_init(&attributes) != 0)
        return -ENOMEM;
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    sigset_t all;
    sigset_t previous;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &previous);
    const int error = pthread_create(thread, &attributes, run, argument);
    pthread_sigmask(SIG_SETMASK, &previous, NULL);
    pthread_attr_destroy(&attributes);
    if (!error)
        pthread_setname_np(*thread, name);
    return -error;
}

bool thread_take_lowest_priority(void)
{
    return pthread_setschedparam(pthread_self(), SCHED_IDLE, &(struct sched_param){0}) == 0;
}

bool thread_bind(pthread_t thread, int processor)
{
    cpu_set_t processors;
    CPU_ZERO(&processors);
    CPU_SET((size_t)processor, &processors); // A number that is out of range leaves the set empty.
    return pthread_setaffinity_np(thread, sizeof processors, &processors) == 0;
}

// The kernel remembers the set that was asked for, and keeps to it when the cpuset grows. So every
// processor is asked for, unless that gives more than the thread had.
static bool restore_affinity(const cpu_set_t *allowed)
{
    cpu_set_t granted;
    memset(&granted, UINT8_MAX, sizeof granted);
    return (sched_setaffinity(0, sizeof granted, &granted) == 0 &&
            sched_getaffinity(0, sizeof granted, &granted) == 0 && CPU_EQUAL(&granted, allowed)) ||
           sched_setaffinity(0, sizeof *allowed, allowed) == 0;
}

bool thread_move(int processor)
{
    cpu_set_t allowed;
    return sched_getaffinity(0, sizeof allowed, &allowed) == 0 &&
           CPU_ISSET((size_t)processor, &allowed) && thread_bind(pthread_self(), processor) &&
           restore_affinity(&allowed);
}

// It gets an ordinary priority, or where that is not allowed, the processor of the one who waits.
void thread_hasten(pthread_t thread)
{
    if (pthread_setschedparam(thread, SCHED_OTHER, &(struct sched_param){0}) != 0)
        thread_bind(thread, sched_getcpu());
}
