// The SIGSEGV handler for regions under the mprotect tracker.
#include <errno.h>
#include <pthread.h>

#include "runtime/library/region.h"

enum { MOST_WATCHED = 64 };

// A signal handler has no other way to its state.
static struct {
    struct upager_region *_Atomic regions[MOST_WATCHED];
    struct hold ranges[MOST_WATCHED]; // Readable even while another region is being destroyed.
    struct sigaction previous;
    pthread_mutex_t lock;
} watched = {.lock = PTHREAD_MUTEX_INITIALIZER};

static void on_fault(int number, siginfo_t *signal, void *context)
{
    (void)number;
    for (size_t i = 0; i < MOST_WATCHED && protections_may_explain(signal, context); i++) {
        const struct range range = {watched.ranges[i].start, watched.ranges[i].end};
        const struct upager_region *const region = watched.regions[i];
        if (region && range_holds(range, (uintptr_t)signal->si_addr) &&
            protections_take_fault(region->protections, region->anchor, signal, context))
            return;
    }
    protections_pass_on(&watched.previous, signal, context);
}

static void install_handler(void)
{
    struct sigaction current;
    sigaction(SIGSEGV, NULL, &current);
    if (current.sa_sigaction == on_fault)
        return;
    watched.previous = current;
    const struct sigaction ours = protections_action(on_fault);
    sigaction(SIGSEGV, &ours, NULL);
}

// A handler that the program has installed since then stays.
static void remove_handler(void)
{
    struct sigaction current;
    sigaction(SIGSEGV, NULL, &current);
    if (current.sa_sigaction == on_fault)
        sigaction(SIGSEGV, &watched.previous, NULL);
}

int faults_watch(struct upager_region *region)
{
    pthread_mutex_lock(&watched.lock);
    size_t i = 0;
    while (i < MOST_WATCHED && watched.regions[i])
        i++;
    if (i < MOST_WATCHED) {
        watched.ranges[i].start = region->range.start;
        watched.ranges[i].end = region->range.end;
        watched.regions[i] = region;
        install_handler();
    }
    pthread_mutex_unlock(&watched.lock);
    return i < MOST_WATCHED ? 0 : -EMFILE;
}

void faults_unwatch(const struct upager_region *region)
{
    pthread_mutex_lock(&watched.lock);
    bool any_left = false;
    for (size_t i = 0; i < MOST_WATCHED; i++) {
        if (watched.regions[i] == region)
            watched.regions[i] = NULL;
        any_left |= watched.regions[i] != NULL;
    }
    if (!any_left)
        remove_handler();
    pthread_mutex_unlock(&watched.lock);
}
