// What the gate keeps for the process and for each thread. README.md beside this file has the
// rules.
#ifndef UPAGER_GATE_THREAD_H
#define UPAGER_GATE_THREAD_H

#include <sys/socket.h>
#include <ucontext.h>

#include "runtime/common/holds.h"
#include "runtime/gate/gate.h"

enum { SIGNALS = 64, PARTS_A_PIECE = 64 };

// The gate needs these three at all times, so the kernel never blocks them or gives them away.
#define RESERVED_SIGNALS (SIGNAL_BIT(SIGSYS) | SIGNAL_BIT(SIGSEGV) | SIGNAL_BIT(SIGBUS))
enum { RESERVED_COUNT = 3 };

// A thread's state as the kernel saves it for a signal. libc's ucontext_t starts the same way.
struct context {
    uint64_t flags;
    uint64_t link;
    stack_t stack;
    mcontext_t machine;
    signal_mask mask;
};

struct gate_call {
    long number;
    long arguments[6];
};

// A read or write that is too large to hold at once; see transfer.c.
struct transfer {
    const struct transfer_kind *kind; // NULL for any other call.
    bool goes_on;                     // A whole piece is followed by another.
    bool never_waits;                 // So no signal cuts it short.
    bool in_file;
    int64_t offset; // In the file, or -1.
    uint64_t total;
    uint64_t done;
    uint64_t piece;
    uint64_t most;  // For a piece.
    uint64_t parts; // The program's vector, or 0.
    uint64_t part_count;
    struct msghdr message;
    struct iovec piece_parts[PARTS_A_PIECE];
};

struct gate_thread {
    volatile char selector; // The kernel reads it at every system call.
    _Atomic bool in_use;
    _Atomic int32_t leaving_tid; // Not 0 once the thread may be gone.
    _Atomic uint32_t started;    // A forked child tells its parent with this.
    uint64_t cookie;             // And is told its own.

    // Signals, as the program believes them to be.
    signal_mask blocked; // The reserved ones only; the kernel has the rest.
    signal_mask pending;
    siginfo_t pending_signals[RESERVED_COUNT];
    stack_t signal_stack;
    struct kernel_action *actions;

    // The call that is under way, as the program made it.
    struct gate_call call;
    bool has_call_mask; // It waits with a signal mask of its own.
    signal_mask call_mask;
    struct transfer transfer;

    // The stub's stack pointer leads here, and the stub knows the order of these four.
    uint64_t resume_address;
    uint64_t resume_stack;
    uint64_t wants_result;
    struct holder holder;

    struct kernel_action own_actions[SIGNALS]; // For a child that shares memory and not handlers.
};

// What each lasting hold is for.
enum { HOLD_CONTROL_BLOCK, HOLD_CLEARED_WORD, HOLD_ROBUST_LIST, HOLD_RSEQ, HOLD_STACK };

extern struct gate_config gate;

static inline bool gate_reports(void)
{
    return gate.mechanism != MECHANISM_KERNEL;
}

// Whether a system call can fail on a page that the pager has taken or protected.
static inline bool gate_must_touch(void)
{
    return gate_reports() || gate.protections;
}

static inline bool gate_protects(void)
{
    return gate.mechanism == MECHANISM_PROTECT;
}

// Returns NULL if there is no memory. Its holder is enlisted unless it is for a forked child.
struct gate_thread *thread_create(bool for_fork);
// For one that never started, or whose thread is known to be gone.
void thread_release(struct gate_thread *thread);
// For the parent, once a forked child has its own copy of the mapping.
void thread_unmap(struct gate_thread *thread);
// For the forked child.
int thread_keep_from_forks(struct gate_thread *thread);

// The stack on which the thread takes every signal.
stack_t thread_stack(struct gate_thread *thread);

static inline struct gate_thread *thread_of(const struct context *context)
{
    return context->stack.ss_sp ? (struct gate_thread *)context->stack.ss_sp - 1 : NULL;
}

// Sends the calling thread's system calls to the gate from when its selector says so. Gives the
// alternate stack that it had, unless `previous` is NULL.
int thread_enter_gate(struct gate_thread *thread, stack_t *previous);

static inline long call_make(const struct gate_call *call)
{
    const long *const arguments = call->arguments;
    return kernel_call6(call->number, arguments[0], arguments[1], arguments[2], arguments[3],
                        arguments[4], arguments[5]);
}

#endif
