// A signal that is sent to the process wakes its main thread, however busy the others are with
// system calls, and still says who sent it.
#include <sys/time.h>

#include "tests/programs/paged.h"

enum { SIGNALS = 200, MOST_STRAYS = SIGNALS / 50, CALLERS = 2 };

static atomic_int taker;
static atomic_int code;
static atomic_bool finished;

static void note(int number, siginfo_t *signal, void *context)
{
    (void)number;
    (void)context;
    code = signal->si_code;
    taker = gettid();
}

static void *keep_calling(void *unused)
{
    while (!finished)
        syscall(SYS_getppid);
    return unused;
}

int main(void)
{
    char *const memory = map_filled(BIG, 1);
    const struct sigaction action = {.sa_sigaction = note, .sa_flags = SA_SIGINFO};
    REQUIRE(sigaction(SIGALRM, &action, NULL) == 0);
    pthread_t callers[CALLERS];
    for (size_t i = 0; i < CALLERS; i++)
        REQUIRE(pthread_create(&callers[i], NULL, keep_calling, NULL) == 0);
    unsigned strays = 0;
    for (unsigned i = 0; i < SIGNALS; i++) {
        taker = 0;
        REQUIRE(setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = 2000}, NULL) == 0);
        while (taker == 0)
            usleep(20000);
        REQUIRE(code == SI_KERNEL);
        strays += taker != getpid();
    }
    finished = true;
    for (size_t i = 0; i < CALLERS; i++)
        REQUIRE(pthread_join(callers[i], NULL) == 0);
    REQUIRE(strays <= MOST_STRAYS);
    verify(memory, BIG, 1);
}
