// The SIGSEGV handler for regions under the mprotect tracker or the `protect` mechanism.
#include <errno.h>
#include <pthread.h>

#include "runtime/common/reporter.h"
#include "runtime/library/region.h"

enum { MOST_CAUGHT = 64 };

// A signal handler has no other way to its state.
static struct {
    struct upager_region *_Atomic regions[MOST_CAUGHT];
    struct hold ranges[MOST_CAUGHT]; // Readable even while another region is being destroyed.
    struct sigaction previous;
    pthread_mutex_t lock;
} caught = {.lock = PTHREAD_MUTEX_INITIALIZER};

// Treats a SIGSEGV as the kernel would have, had `action` been in force.
static void pass_on(struct sigaction *action, siginfo_t *signal, void *context)
{
    const struct sigaction taken = *action;
    const bool sent = signal->si_code <= 0;
    if (taken.sa_handler == SIG_IGN && sent)
        return;
    if (taken.sa_handler == SIG_DFL || taken.sa_handler == SIG_IGN) {
        const long default_action[4] = {0};
        kernel_call(SYS_rt_sigaction, SIGSEGV, default_action, NULL, sizeof(signal_mask));
        if (sent || signal->si_code == SI_KERNEL) // Otherwise the instruction faults again.
            kernel_call(SYS_tkill, kernel_call(SYS_gettid), SIGSEGV);
        return;
    }
    if ((unsigned)taken.sa_flags & SA_RESETHAND)
        action->sa_handler = SIG_DFL;
    signal_mask masks[2];
    memcpy(&masks[0], &((ucontext_t *)context)->uc_sigmask, sizeof *masks);
    memcpy(&masks[1], &taken.sa_mask, sizeof *masks);
    const signal_mask mask = (masks[0] | masks[1]) & ~(UINT64_C(1) << (SIGSEGV - 1));
    kernel_call(SYS_rt_sigprocmask, SIG_SETMASK, &mask, NULL, sizeof mask);
    if (taken.sa_flags & SA_SIGINFO)
        taken.sa_sigaction(SIGSEGV, signal, context);
    else
        taken.sa_handler(SIGSEGV);
}

static bool take_fault(const struct upager_region *region, const siginfo_t *signal,
                       const void *context)
{
    return region->protections
               ? protections_may_explain(signal, context) &&
                     protections_take_fault(region->protections, region->anchor, signal, context)
               : reporter_take_fault(region->anchor, signal, context);
}

static void on_fault(int number, siginfo_t *signal, void *context)
{
    (void)number;
    for (size_t i = 0; i < MOST_CAUGHT; i++) {
        const struct range range = {caught.ranges[i].start, caught.ranges[i].end};
        const struct upager_region *const region = caught.regions[i];
        if (region && range_holds(range, (uintptr_t)signal->si_addr) &&
            take_fault(region, signal, context))
            return;
    }
    pass_on(&caught.previous, signal, context);
}

static void install_handler(void)
{
    struct sigaction current;
    sigaction(SIGSEGV, NULL, &current);
    if (current.sa_sigaction == on_fault)
        return;
    caught.previous = current;
    struct sigaction ours = {.sa_sigaction = on_fault,
                             .sa_flags = SA_SIGINFO | SA_NODEFER | SA_ONSTACK | SA_RESTART};
    sigfillset(&ours.sa_mask);
    sigdelset(&ours.sa_mask, SIGSEGV);
    sigaction(SIGSEGV, &ours, NULL);
}

// A handler that the program has installed since then stays.
static void remove_handler(void)
{
    struct sigaction current;
    sigaction(SIGSEGV, NULL, &current);
    if (current.sa_sigaction == on_fault)
        sigaction(SIGSEGV, &caught.previous, NULL);
}

int faults_catch(struct upager_region *region)
{
    pthread_mutex_lock(&caught.lock);
    size_t i = 0;
    while (i < MOST_CAUGHT && caught.regions[i])
        i++;
    if (i < MOST_CAUGHT) {
        caught.ranges[i].start = region->range.start;
        caught.ranges[i].end = region->range.end;
        caught.regions[i] = region;
        install_handler();
    }
    pthread_mutex_unlock(&caught.lock);
    return i < MOST_CAUGHT ? 0 : -EMFILE;
}

void faults_release(const struct upager_region *region)
{
    pthread_mutex_lock(&caught.lock);
    bool any_left = false;
    for (size_t i = 0; i < MOST_CAUGHT; i++) {
        if (caught.regions[i] == region)
            caught.regions[i] = NULL;
        any_left |= caught.regions[i] != NULL;
    }
    if (!any_left)
        remove_handler();
    pthread_mutex_unlock(&caught.lock);
}
