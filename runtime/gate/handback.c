// The signal is sent to the process again, so that it is still the kernel that chooses a thread.
#include "runtime/gate/handback.h"

#include <time.h>

// The kernel never aims these at one thread by itself.
#define PROCESS_SIGNALS                                                                      \
    (SIGNAL_BIT(SIGHUP) | SIGNAL_BIT(SIGINT) | SIGNAL_BIT(SIGQUIT) | SIGNAL_BIT(SIGUSR1) |   \
     SIGNAL_BIT(SIGUSR2) | SIGNAL_BIT(SIGALRM) | SIGNAL_BIT(SIGTERM) | SIGNAL_BIT(SIGTSTP) | \
     SIGNAL_BIT(SIGWINCH))

enum { MOST_PAUSES = 400, PAUSE_NS = 250000 };
enum state {
    VACANT,
    CLAIMED,
    FOR_LEADER,
    FOR_ANYONE, // The main thread has been too long in coming.
};

// Only the main thread may send a signal with another sender's details, so they wait here.
struct original {
    _Atomic enum state state;
    siginfo_t signal;
};

static struct original originals[SIGWINCH + 1] UNPAGED;
static const struct gate_thread *_Atomic leader UNPAGED;
static _Atomic signal_mask leaders_mask UNPAGED;

void handback_note_leader(const struct gate_thread *thread)
{
    leader = thread;
    for (size_t number = 0; number <= SIGWINCH; number++)
        originals[number].state = VACANT;
}

void handback_note_mask(const struct gate_thread *thread, signal_mask mask)
{
    if (thread == leader)
        atomic_store_explicit(&leaders_mask, mask, memory_order_relaxed);
}

static bool change(struct original *original, enum state from, enum state to)
{
    return atomic_compare_exchange_strong(&original->state, &from, to);
}

// The caller has signals blocked, and keeps them so until the main thread has had its turn.
static bool send_again(struct original *original, int number)
{
    if (kernel_signal(kernel_call(SYS_getpid), number) < 0)
        return false;
    const struct timespec pause = {0, PAUSE_NS};
    for (unsigned pauses = 0; pauses < MOST_PAUSES && original->state == FOR_LEADER; pauses++)
        kernel_call(SYS_nanosleep, &pause);
    change(original, FOR_LEADER, FOR_ANYONE);
    return true;
}

bool handback_try(const struct gate_thread *thread, siginfo_t *signal)
{
    const signal_mask bit = SIGNAL_BIT(signal->si_signo);
    const struct gate_thread *const main_thread = leader;
    if (!(bit & PROCESS_SIGNALS) || (signal->si_code != SI_USER && signal->si_code != SI_KERNEL) ||
        !main_thread || thread->actions != main_thread->actions)
        return false;
    struct original *const original = &originals[signal->si_signo];
    if (thread != main_thread && !(leaders_mask & bit)) {
        if (change(original, VACANT, CLAIMED)) {
            original->signal = *signal;
            original->state = FOR_LEADER;
        }
        if (original->state == FOR_LEADER && send_again(original, signal->si_signo))
            return true;
    }
    if (change(original, FOR_LEADER, CLAIMED) || change(original, FOR_ANYONE, CLAIMED)) {
        if (signal->si_code == SI_USER && signal->si_pid == kernel_call(SYS_getpid))
            *signal = original->signal;
        original->state = VACANT;
    }
    return false;
}
