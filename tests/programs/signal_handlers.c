// Takes a timer's signals during faults, on an alternate stack from malloc, with a handler that
// faults too.
#include <sys/time.h>

#include "tests/programs/paged.h"

static char *memory;
static atomic_size_t signals;

static void check_a_page(int number)
{
    (void)number;
    verify_part(memory, scramble(signals++) % (BIG / PAGE) * PAGE, PAGE, 1);
}

int main(void)
{
    const stack_t stack = {.ss_sp = malloc(16 * PAGE), .ss_size = 16 * PAGE};
    memory = map_filled(BIG, 1);
    const struct sigaction action = {.sa_handler = check_a_page, .sa_flags = SA_ONSTACK};
    REQUIRE(sigaltstack(&stack, NULL) == 0 && sigaction(SIGALRM, &action, NULL) == 0);
    REQUIRE(setitimer(ITIMER_REAL, &(struct itimerval){{0, 5000}, {0, 5000}}, NULL) == 0);
    press();
    while (signals < 10)
        verify(memory, BIG, 1);
}
