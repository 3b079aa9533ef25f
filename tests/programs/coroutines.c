// Runs many coroutines on stacks from malloc, which are most of its memory.
#include <ucontext.h>

#include "tests/programs/paged.h"

enum { STACK_BYTES = 128 << 10, COUNT = BIG / STACK_BYTES };

static ucontext_t scheduler;
static ucontext_t *contexts;
static size_t finished;

static void keep_data_on_stack(int index)
{
    uint64_t data[STACK_BYTES * 3 / 4 / sizeof(uint64_t)];
    fill(data, sizeof data, (uint64_t)index + 1);
    REQUIRE(swapcontext(&contexts[index], &scheduler) == 0);
    verify(data, sizeof data, (uint64_t)index + 1);
    finished++;
}

static void create(int index)
{
    ucontext_t *const context = &contexts[index];
    REQUIRE(getcontext(context) == 0);
    context->uc_stack = (stack_t){.ss_sp = malloc(STACK_BYTES), .ss_size = STACK_BYTES};
    context->uc_link = &scheduler;
    makecontext(context, (void (*)(void))keep_data_on_stack, 1, index);
}

static void resume(int index)
{
    REQUIRE(swapcontext(&scheduler, &contexts[index]) == 0);
}

int main(void)
{
    contexts = (ucontext_t *)map(COUNT * sizeof *contexts);
    for (int i = 0; i < COUNT; i++)
        create(i);
    for (int i = 0; i < 2 * COUNT; i++)
        resume(i % COUNT);
    REQUIRE(finished == COUNT);
}
