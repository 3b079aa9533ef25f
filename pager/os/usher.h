// A thread that waits on the processor of a faulting thread, to wake it from there.
//
// A processor whose thread waits for a page goes to sleep, and waking it from another takes an
// interrupt. Under a hypervisor that costs more than all the rest of the fault. The usher has the
// lowest priority, so it runs just while that thread waits, and the scheduler still takes the
// processor for idle. A thread that the usher wakes therefore stays there, and runs at once.
//
// The usher may lose its processor at any moment, and for long, so it is never relied on: the
// daemon repeats each wake that is not done in time. A wake does no harm twice, or so late that its
// descriptor has come to mean something else: at worst a thread faults again.
//
// A thread takes about as long to get going as the kernel takes to map its page, so the usher wakes
// it while the daemon's call is still running, or even while the page is being unpacked. That often
// costs the daemon a second wake, so where other threads are waiting for the daemon too, the usher
// waits for the call to end.
//
// Only the daemon's loop calls these functions. All but the two for a wake accept NULL for the
// usher.
#ifndef UPAGER_OS_USHER_H
#define UPAGER_OS_USHER_H

#include <sys/types.h>

#include "ranges.h"

struct usher;

// A few microseconds of work for the time in which the usher waits. False if there was none.
struct chore {
    bool (*run)(void *context);
    void *context;
};

struct waiter {
    pid_t pid;
    pid_t tid;
    int uffd;
    uint64_t address; // Of its page.
};

// NULL if memory runs out. The thread starts when it is first needed.
struct usher *usher_create(struct chore chore);
void usher_destroy(struct usher *usher);

// A thread has begun to wait. While that happens often, the usher is sent to its processor.
void usher_attend(struct usher *usher, struct waiter waiter, uint64_t now_us);
// A page is about to be unpacked and mapped. It is only a hint, and nothing has to follow.
void usher_foretell(struct usher *usher, uint64_t address);

// Whether the usher would soon see a request to wake. Only then may it be given one.
bool usher_is_ready(const struct usher *usher);
// These go just before and just after a call that maps the range and wakes nobody, even if it
// fails.
void usher_begin_wake(struct usher *usher, int uffd, struct range range);
void usher_end_wake(struct usher *usher);

// The processor on which it is waiting just now with nobody to wake, or -1.
int usher_idle_processor(const struct usher *usher);
// Whether it has woken a thread lately, which shows that the job leaves a processor idle.
bool usher_is_in_use(const struct usher *usher, uint64_t now_us);

// Repeats the wakes that are overdue, and sends the usher where it is needed.
void usher_tend(struct usher *usher, uint64_t now_us);
// Repeats every wake that is not done, so that the daemon may turn to other things.
void usher_flush(struct usher *usher);

#endif
