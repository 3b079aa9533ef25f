// Ends main with pthread_exit; the process lives until its other thread returns, then exits
// normally.
#include "tests/programs/paged.h"

static pthread_t main_thread;

static void *carry_on(void *memory)
{
    join(main_thread);
    verify(memory, BIG, 1);
    press();
    puts("flushed by exit");
    return NULL;
}

int main(void)
{
    main_thread = pthread_self();
    start_thread(carry_on, map_filled(BIG, 1));
    pthread_exit(NULL);
}
