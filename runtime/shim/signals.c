// The handler for the daemon's summons. The program does not see it, and may replace it.
#include "runtime/shim/shim.h"

static void on_summons(int number)
{
    (void)number;
    const struct agent *const agent = shim.anchor->agent;
    if (agent)
        agent_heed_verdict(agent);
    // If a filter refuses to block signals, the holder may be this thread. A summons is repeated.
    if (shim.anchor->mailbox_lock == LOCK_FREE)
        shim_ask(WIRE_GROWN, (struct range){0, 0}, 0);
}

static const struct sigaction summons_action = {.sa_handler = on_summons, .sa_flags = SA_RESTART};

void signals_install(void)
{
    struct sigaction inherited;
    NEXT(sigaction)(WIRE_SUMMONS, &summons_action, &inherited);
    if (inherited.sa_handler != SIG_DFL) // Ignoring it has to last through exec.
        NEXT(sigaction)(WIRE_SUMMONS, &inherited, NULL);
}

static bool is_taken_over(int number)
{
    return shim.anchor && number == WIRE_SUMMONS;
}

INTERPOSE int sigaction(int number, const struct sigaction *action, struct sigaction *previous)
{
    if (!is_taken_over(number))
        return NEXT(sigaction)(number, action, previous);
    const bool by_default = action && action->sa_handler == SIG_DFL;
    if (NEXT(sigaction)(number, by_default ? &summons_action : action, previous) != 0)
        return -1;
    if (previous && previous->sa_handler == on_summons)
        *previous = (struct sigaction){0};
    return 0;
}

static sighandler_t set_handler(int number, sighandler_t handler, unsigned flags)
{
    const struct sigaction action = {.sa_handler = handler, .sa_flags = (int)flags};
    struct sigaction previous;
    return sigaction(number, &action, &previous) == 0 ? previous.sa_handler : SIG_ERR;
}

INTERPOSE sighandler_t signal(int number, sighandler_t handler)
{
    return is_taken_over(number) ? set_handler(number, handler, SA_RESTART)
                                 : NEXT(signal)(number, handler);
}

// What signal() means in a program that is compiled as strict ISO C.
INTERPOSE sighandler_t __sysv_signal(int number, sighandler_t handler)
{
    return is_taken_over(number) ? set_handler(number, handler, SA_RESETHAND | SA_NODEFER)
                                 : NEXT(__sysv_signal)(number, handler);
}
