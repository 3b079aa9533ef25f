// Starts the threads that do slow work away from the daemon's loop.
#include "pager/os/thread.h"

#include <sched.h>
#include <signal.h>

int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument)
{
    sigset_t all;
    sigset_t previous;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &previous);
    const int error = pthread_create(thread, NULL, run, argument);
    pthread_sigmask(SIG_SETMASK, &previous, NULL);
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

// The thread is given the caller's processor, and where that is allowed, an ordinary priority.
void thread_join_lowly(pthread_t thread)
{
    if (pthread_setschedparam(thread, SCHED_OTHER, &(struct sched_param){0}) != 0)
        thread_bind(thread, sched_getcpu());
    pthread_join(thread, NULL);
}
