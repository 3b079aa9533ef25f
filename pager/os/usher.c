// The usher's thread, its queue of wakes, and the choice of when and where it waits.
#include "pager/os/usher.h"

#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "pager/os/bounds.h"
#include "pager/os/clock.h"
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
    TURN_US = 25,   // A thread that does little but fault gives the processor back within this.
    GRACE_US = 15,  // About what a wake from afar costs.
    SWITCH_US = 4,  // A wake that returns sooner has not let the thread run.
    LEAD_NS = 2500, // From the start of a wake until the thread looks for its page.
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
    int processor; // Or -1.
    pid_t pid;
    pid_t tid; // The thread that the usher is to be sent to, or 0.
    pid_t last_tid;
    bool crowded; // Different threads are faulting by turns.
    uint32_t streak;
    uint64_t attended_us;
    uint64_t looked_us;
    uint32_t attendances; // Since then.
    uint32_t handovers_seen;
    uint64_t asked_ns;
    uint32_t asked_place;
    double call_ns; // Three in four of the daemon's calls take longer.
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
        else if (!usher->chore.run(usher->chore.context))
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

void usher_attend(struct usher *usher, pid_t pid, pid_t tid, uint64_t now_us)
{
    if (!usher)
        return;
    usher->streak = now_us - usher->attended_us < CLOSE_US ? usher->streak + 1 : 0;
    usher->crowded = usher->streak > 0 && tid != usher->last_tid;
    usher->last_tid = tid;
    usher->attended_us = now_us;
    usher->attendances++;
    usher->pid = pid;
    usher->tid = usher->streak >= LEAST_STREAK ? tid : 0;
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
static int find_processor(const struct usher *usher)
{
    const int processor = proc_processor_of(usher->pid, usher->tid);
    return processor >= 0 ? processor : proc_processor_of(usher->pid, usher->pid);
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
            go_to(usher, find_processor(usher));
    }
    usher->tid = 0;
    if (usher->processor >= 0 && usher->asleep && atomic_exchange(&usher->asleep, false))
        sem_post(&usher->alarm);
}

// Wakes

bool usher_is_ready(const struct usher *usher)
{
    return usher && usher->posted - usher->done < QUEUE_LENGTH && clock_now_us() <= usher->back_us;
}

void usher_begin_wake(struct usher *usher, int uffd, struct range range)
{
    const uint32_t place = usher->posted % QUEUE_LENGTH;
    usher->asked_ns = clock_now_ns();
    usher->asked_place = place;
    usher->overdue_us[place] = usher->back_us;
    usher->queue[place] =
        (struct wake){uffd, range, .due_ns = usher->asked_ns + (uint64_t)usher->call_ns - LEAD_NS};
    if (!usher->crowded)
        usher->posted++;
}

// A thread that was woken too soon is waiting again. If it was not, waking it costs next to
// nothing.
void usher_end_wake(struct usher *usher)
{
    const uint32_t place = usher->asked_place;
    struct wake *const wake = &usher->queue[place];
    const uint64_t now_ns = clock_now_ns();
    usher->call_ns *= (double)(now_ns - usher->asked_ns) > usher->call_ns ? 1.01 : 0.97;
    usher->overdue_us[place] = MAX(usher->overdue_us[place], now_ns / MICROSECOND_NS) + GRACE_US;
    wake->due_ns = 0;
    if (usher->crowded) {
        usher->posted++;
    } else if (wake->begun) {
        wake->repeated = true;
        uffd_wake(wake->uffd, wake->range);
    }
}

bool usher_is_in_use(const struct usher *usher, uint64_t now_us)
{
    return usher && now_us < usher->asked_ns / MICROSECOND_NS + LOOK_PERIOD_US;
}

static void repeat_overdue(struct usher *usher, uint64_t now_us)
{
    for (uint32_t number = usher->done; number != usher->posted; number++) {
        struct wake *const wake = &usher->queue[number % QUEUE_LENGTH];
        if (!wake->repeated && now_us >= usher->overdue_us[number % QUEUE_LENGTH]) {
            wake->repeated = true;
            uffd_wake(wake->uffd, wake->range);
        }
    }
}

void usher_tend(struct usher *usher, uint64_t now_us)
{
    if (!usher)
        return;
    repeat_overdue(usher, now_us);
    if (usher->tid != 0)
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
    usher->call_ns = LEAD_NS;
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
