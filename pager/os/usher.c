// The usher's thread, its queue of wakes, and the choice of when and where it waits.
#include "pager/os/usher.h"

#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "pager/os/bounds.h"
#include "pager/os/clock.h"
#include "pager/os/head_start.h"
#include "pager/os/memory.h"
#include "pager/os/proc.h"
#include "pager/os/thread.h"
#include "pager/os/uffd.h"

enum {
    QUEUE_LENGTH = 4,
    // The usher is sent for once so many faults in a row have each followed the last this closely.
    // Rarer ones would gain too little for a whole processor, which a hypervisor may be rationing.
    LEAST_STREAK = 4,
    CLOSE_US = 500,
    LOOK_PERIOD_US = 2000, // Finding a thread's processor costs about as much as a fault.
    CHORE_US = 8,
    TURN_US = 25,  // A thread that does little but fault gives the processor back within this.
    GRACE_US = 15, // About what a wake from afar costs.
    SWITCH_US = 4, // A wake that returns sooner has not let the thread run.
    CHORE_PATIENCE_US = 4, // A page from the pool is there by then, and a chore would hold it up.
    YIELD_PERIOD_US = 20,
    CACHE_LINE_BYTES = 64,
};

struct wake {
    int uffd;
    struct range range;
    _Atomic uint64_t due_ns; // Any sooner, and the thread would probably fault again.
    _Atomic bool begun;
    _Atomic bool repeated; // The daemon has done it itself.
};

struct usher {
    struct chore chore;
    sem_t alarm;

    // The daemon's own.
    pthread_t thread;
    bool started;
    int processor;        // Or -1.
    struct waiter waiter; // The latest.
    bool wanted;          // On that one's processor.
    bool crowded;         // Different threads are faulting by turns.
    uint32_t streak;
    uint64_t attended_us;
    uint64_t looked_us;
    uint32_t attendances; // Since then.
    uint32_t handovers_seen;
    uint64_t asked_ns;
    uint32_t asked_place;
    bool foretold; // The last wake was asked for ahead of its call.
    struct head_start head_start;
    uint64_t overdue_us[QUEUE_LENGTH];

    // The daemon writes these.
    char first_gap[CACHE_LINE_BYTES];
    _Atomic uint32_t posted;
    _Atomic bool closing;
    struct wake queue[QUEUE_LENGTH];

    // The usher writes these.
    char second_gap[CACHE_LINE_BYTES];
    _Atomic uint32_t done;
    _Atomic uint32_t handovers; // Wakes after which another thread had its processor.
    _Atomic uint64_t back_us;   // It expects to look at the queue again by then.
    _Atomic bool asleep;
};

// The usher's thread

static bool wake_next(struct usher *usher)
{
    if (usher->done == usher->posted)
        return false;
    struct wake *const wake = &usher->queue[usher->done % QUEUE_LENGTH];
    while (clock_now_ns() < wake->due_ns)
        continue;
    if (!wake->repeated) {
        const uint64_t now_us = clock_now_us();
        wake->begun = true;
        usher->back_us = now_us + TURN_US;
        uffd_wake(wake->uffd, wake->range);
        if (clock_now_us() < now_us + SWITCH_US)
            sched_yield();
        usher->handovers += clock_now_us() >= now_us + SWITCH_US;
    }
    usher->done++;
    return true;
}

// Even the lowest priority gets a turn now and then while others could run, so the usher yields.
// It counts only the time in which it has been running.
static void stand_by(struct usher *usher)
{
    uint64_t last_us = 0;
    for (uint32_t idle_us = 0; idle_us < CLOSE_US && !usher->closing;) {
        const uint64_t now_us = clock_now_us();
        if (now_us != last_us) {
            usher->back_us = now_us + CHORE_US;
            if (++idle_us % YIELD_PERIOD_US == 0)
                sched_yield();
        }
        last_us = now_us;
        if (wake_next(usher))
            idle_us = 0;
        else if (idle_us < CHORE_PATIENCE_US || !usher->chore.run(usher->chore.context))
            __builtin_ia32_pause();
    }
}

// At any other priority it would be in the job's way, so then it is never ready.
static void *work(void *context)
{
    struct usher *const usher = context;
    const bool lowly = thread_take_lowest_priority();
    while (!usher->closing) {
        if (sem_wait(&usher->alarm) != 0 || !lowly)
            continue;
        stand_by(usher);
        usher->asleep = true;
    }
    return NULL;
}

// When and where it waits

void usher_attend(struct usher *usher, struct waiter waiter, uint64_t now_us)
{
    if (!usher)
        return;
    usher->streak = now_us - usher->attended_us < CLOSE_US ? usher->streak + 1 : 0;
    usher->crowded = usher->streak > 0 && waiter.tid != usher->waiter.tid;
    usher->waiter = waiter;
    usher->attended_us = now_us;
    usher->attendances++;
    usher->wanted = usher->streak >= LEAST_STREAK;
}

// A thread that has run on the daemon's own processor will move when it is next woken.
static void go_to(struct usher *usher, int processor)
{
    if (processor < 0 || processor == usher->processor || processor == sched_getcpu())
        return;
    usher->started =
        usher->started || thread_start(&usher->thread, "upager-usher", work, usher) == 0;
    if (usher->started && thread_bind(usher->thread, processor))
        usher->processor = processor;
}

// A thread in a pid namespace of its own has another id here. Then the first thread stands in.
static int find_processor(const struct waiter *waiter)
{
    const int processor = proc_processor_of(waiter->pid, waiter->tid);
    return processor >= 0 ? processor : proc_processor_of(waiter->pid, waiter->pid);
}

// Whether most of the threads that have waited since the last look went on to run in its place.
static bool is_well_placed(struct usher *usher)
{
    const uint32_t handovers = usher->handovers - usher->handovers_seen;
    const bool well = 2 * handovers > usher->attendances;
    usher->handovers_seen += handovers;
    usher->attendances = 0;
    return well;
}

static void send_for(struct usher *usher, uint64_t now_us)
{
    if (now_us >= usher->looked_us + LOOK_PERIOD_US) {
        usher->looked_us = now_us;
        if (!is_well_placed(usher))
            go_to(usher, find_processor(&usher->waiter));
    }
    usher->wanted = false;
    if (usher->processor >= 0 && usher->asleep && atomic_exchange(&usher->asleep, false))
        sem_post(&usher->alarm);
}

// Wakes

bool usher_is_ready(const struct usher *usher)
{
    return usher && usher->posted - usher->done < QUEUE_LENGTH && clock_now_us() <= usher->back_us;
}

static void prepare_wake(struct usher *usher, int uffd, struct range range, uint64_t due_ns)
{
    usher->asked_place = usher->posted % QUEUE_LENGTH;
    usher->overdue_us[usher->asked_place] = usher->back_us;
    usher->queue[usher->asked_place] = (struct wake){uffd, range, .due_ns = due_ns};
}

void usher_foretell(struct usher *usher, uint64_t address)
{
    if (!usher_is_ready(usher) || usher->crowded || address != usher->waiter.address)
        return;
    prepare_wake(usher, usher->waiter.uffd, page_at(address),
                 clock_now_ns() + usher->head_start.foretold_ns);
    usher->foretold = true;
    usher->posted++;
}

// The usher passes over a wake that the daemon has repeated, so that one can serve no more.
static bool can_serve(const struct wake *wake, int uffd, struct range range)
{
    return !wake->repeated && wake->uffd == uffd && wake->range.start == range.start &&
           wake->range.end == range.end;
}

void usher_begin_wake(struct usher *usher, int uffd, struct range range)
{
    struct wake *const last = &usher->queue[usher->asked_place];
    usher->asked_ns = clock_now_ns();
    const uint64_t due_ns = usher->asked_ns + head_start_in_call_ns(&usher->head_start);
    usher->foretold = usher->foretold && !usher->crowded && can_serve(last, uffd, range);
    if (usher->foretold) {
        if (due_ns < last->due_ns)
            last->due_ns = due_ns;
        return;
    }
    prepare_wake(usher, uffd, range, due_ns);
    if (!usher->crowded)
        usher->posted++;
}

static void repeat(struct wake *wake)
{
    wake->repeated = true;
    uffd_wake(wake->uffd, wake->range);
}

// A thread that was woken too soon is waiting again. If it was not, waking it costs little.
void usher_end_wake(struct usher *usher)
{
    const uint32_t place = usher->asked_place;
    struct wake *const wake = &usher->queue[place];
    const uint64_t now_ns = clock_now_ns();
    uint64_t repeat_ns = 0;
    usher->overdue_us[place] = MAX(usher->overdue_us[place], now_ns / MICROSECOND_NS) + GRACE_US;
    wake->due_ns = 0;
    if (usher->crowded) {
        usher->posted++;
    } else if (wake->begun) {
        repeat(wake);
        repeat_ns = clock_now_ns() - now_ns;
    }
    head_start_note(&usher->head_start, now_ns - usher->asked_ns, repeat_ns, usher->foretold);
    usher->foretold = false;
}

int usher_idle_processor(const struct usher *usher)
{
    return usher_is_ready(usher) && usher->posted == usher->done ? usher->processor : -1;
}

bool usher_is_in_use(const struct usher *usher, uint64_t now_us)
{
    return usher && now_us < usher->asked_ns / MICROSECOND_NS + LOOK_PERIOD_US;
}

static void repeat_overdue(struct usher *usher, uint64_t now_us)
{
    for (uint32_t number = usher->done; number != usher->posted; number++) {
        struct wake *const wake = &usher->queue[number % QUEUE_LENGTH];
        if (!wake->repeated && now_us >= usher->overdue_us[number % QUEUE_LENGTH])
            repeat(wake);
    }
}

void usher_tend(struct usher *usher, uint64_t now_us)
{
    if (!usher)
        return;
    repeat_overdue(usher, now_us);
    if (usher->wanted)
        send_for(usher, now_us);
}

void usher_flush(struct usher *usher)
{
    if (usher)
        repeat_overdue(usher, CLOCK_NEVER);
}

struct usher *usher_create(struct chore chore)
{
    struct usher *const usher = memory_allocate(sizeof *usher);
    if (!usher || sem_init(&usher->alarm, 0, 0) != 0) {
        free(usher);
        return NULL;
    }
    usher->chore = chore;
    usher->processor = -1;
    head_start_init(&usher->head_start);
    usher->asleep = true;
    return usher;
}

void usher_destroy(struct usher *usher)
{
    if (!usher)
        return;
    usher_flush(usher);
    if (usher->started) {
        thread_hasten(usher->thread);
        usher->closing = true;
        sem_post(&usher->alarm);
        pthread_join(usher->thread, NULL);
    }
    sem_destroy(&usher->alarm);
    free(usher);
}
