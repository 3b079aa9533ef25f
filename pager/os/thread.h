// Starts the threads that do slow work away from the daemon's loop.
#ifndef UPAGER_OS_THREAD_H
#define UPAGER_OS_THREAD_H

#include <pthread.h>
#include <stdbool.h>

// Starts a thread that takes no signals, so that a closed pipe or a file size limit is an error
// value rather than the daemon's end. Returns 0 or a negative errno.
int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument);

// Each returns whether it worked; a sandbox may refuse.
bool thread_take_lowest_priority(void);
bool thread_bind(pthread_t thread, int processor);
// Moves the caller to a processor that it may use, and leaves it free to move on. It has to run
// there first, so that must be one which no real-time thread is keeping busy.
bool thread_move(int processor);

// Helps a thread of the lowest priority to its end, which on a busy processor could take seconds.
// It must not have ended yet: glibc would take its id, which is then 0, for the caller's.
void thread_hasten(pthread_t thread);

#endif
