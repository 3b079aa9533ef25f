// Signals as the program sees them while the gate is shut: actions, masks, stacks and frames.
#include "runtime/gate/signals.h"

#include <errno.h>
#include <sched.h>
#include <stddef.h>

#include "runtime/gate/access.h"
#include "runtime/gate/handback.h"

enum {
    RED_ZONE_BYTES = 128,
    LEAST_STACK_BYTES = 2048,
    LEGACY_FLOAT_BYTES = 512,
    FLOAT_ALIGNMENT = 64,
    EXTENSION_OFFSET = 464,  // Where the kernel says how long the floating-point state is.
    FLAGS_CLEARED = 0x10500, // Direction, trap and resume, on entering a handler.
    KERNEL_FLAGS = SA_RESTART | SA_NOCLDSTOP | SA_NOCLDWAIT, // The kernel acts on these itself.
};

#define AUTODISARM ((int)(1U << 31)) // SS_AUTODISARM
#define KNOWN_FLAGS                                                                            \
    (KERNEL_FLAGS | SA_SIGINFO | SA_ONSTACK | SA_NODEFER | SA_RESETHAND | KERNEL_SA_RESTORER | \
     0x800)
#define UNBLOCKABLE (SIGNAL_BIT(SIGKILL) | SIGNAL_BIT(SIGSTOP))
#define FAULT_SIGNALS (SIGNAL_BIT(SIGSEGV) | SIGNAL_BIT(SIGBUS))

// What a handler finds on its stack. The floating-point state lies above it.
struct frame {
    void (*restorer)(void);
    struct context context;
    siginfo_t signal;
};

static struct kernel_action process_actions[SIGNALS] UNPAGED;
static signal_handler *gate_handler UNPAGED;

static bool is_reserved(int number)
{
    return RESERVED_SIGNALS & SIGNAL_BIT(number);
}

static bool has_handler(const struct kernel_action *action)
{
    return action->disposition != SIG_DFL && action->disposition != SIG_IGN;
}

static long set_in_kernel(int number, const struct kernel_action *action, struct kernel_action *old)
{
    return kernel_call(SYS_rt_sigaction, number, action, old, sizeof(signal_mask));
}

// The gate's handler can itself fault, as it touches the program's memory.
static long install(int number, const struct kernel_action *action)
{
    if (!is_reserved(number) && !has_handler(action))
        return set_in_kernel(number, action, NULL);
    const uint64_t flags = has_handler(action) ? action->flags & KERNEL_FLAGS : SA_RESTART;
    const uint64_t nesting = FAULT_SIGNALS & SIGNAL_BIT(number) ? SA_NODEFER : 0;
    const struct kernel_action ours =
        kernel_action_of(gate_handler, flags | nesting | SA_ONSTACK, ~FAULT_SIGNALS);
    return set_in_kernel(number, &ours, NULL);
}

int signals_take_over(struct gate_thread *thread, signal_handler *handler)
{
    gate_handler = handler;
    thread->actions = process_actions;
    handback_note_leader(thread);
    long result = 0;
    for (int number = 1; number <= SIGNALS && result == 0; number++) {
        struct kernel_action *const action = &process_actions[number - 1];
        result = set_in_kernel(number, NULL, action);
        if (result == 0 && (is_reserved(number) || has_handler(action)))
            result = install(number, action);
    }
    const signal_mask reserved = RESERVED_SIGNALS;
    if (result == 0)
        result = kernel_call(SYS_rt_sigprocmask, SIG_UNBLOCK, &reserved, &thread->blocked,
                             sizeof reserved);
    thread->blocked &= reserved;
    return (int)result;
}

static void copy_actions(struct kernel_action *to, const struct kernel_action *from)
{
    for (size_t i = 0; i < SIGNALS && to != from; i++)
        to[i] = from[i];
}

void signals_inherit(struct gate_thread *child, const struct gate_thread *parent, uint64_t flags)
{
    child->blocked = parent->blocked;
    child->pending = 0;
    child->signal_stack = (flags & (CLONE_VM | CLONE_VFORK)) == CLONE_VM
                              ? (stack_t){.ss_flags = SS_DISABLE}
                              : parent->signal_stack;
    const bool same_table =
        (flags & CLONE_SIGHAND) || (!(flags & CLONE_VM) && parent->actions == process_actions);
    child->actions = same_table ? parent->actions : child->own_actions;
    copy_actions(child->actions, parent->actions);
}

void signals_settle_in_child(struct gate_thread *child)
{
    copy_actions(process_actions, child->actions);
    child->actions = process_actions;
    handback_note_leader(child);
}

static void set_mask(struct gate_thread *thread, struct context *context, signal_mask mask)
{
    thread->blocked = mask & RESERVED_SIGNALS;
    context->mask = mask & ~RESERVED_SIGNALS & ~UNBLOCKABLE;
}

static void send_to_self(const siginfo_t *signal)
{
    const long result = kernel_call(SYS_rt_tgsigqueueinfo, kernel_call(SYS_getpid),
                                    kernel_call(SYS_gettid), signal->si_signo, signal);
    if (result < 0 && result != -EAGAIN) // A full queue loses signals natively too.
        RUNTIME_FAIL("a signal cannot be passed on, because a seccomp filter refuses getpid, "
                     "gettid or rt_tgsigqueueinfo; allow them");
}

// The signal stays blocked until the gate returns, so that a core dump shows the program's state.
static void send_on_return(const siginfo_t *signal)
{
    const signal_mask bit = SIGNAL_BIT(signal->si_signo);
    kernel_call(SYS_rt_sigprocmask, SIG_BLOCK, &bit, NULL, sizeof bit);
    send_to_self(signal);
}

static void die_of(const siginfo_t *signal, struct context *context)
{
    const struct kernel_action by_default = {0};
    set_in_kernel(signal->si_signo, &by_default, NULL);
    send_on_return(signal);
    context->mask = ~SIGNAL_BIT(signal->si_signo);
}

static siginfo_t *pending_signal(struct gate_thread *thread, int number)
{
    return &thread->pending_signals[number == SIGSYS ? 0 : number == SIGSEGV ? 1 : 2];
}

void signals_put_off(struct gate_thread *thread, const siginfo_t *signal)
{
    if (!is_reserved(signal->si_signo)) {
        send_to_self(signal);
        return;
    }
    *pending_signal(thread, signal->si_signo) = *signal;
    thread->pending |= SIGNAL_BIT(signal->si_signo);
}

void signals_resume(struct gate_thread *thread)
{
    for (signal_mask due; (due = thread->pending & ~thread->blocked);) {
        const int number = __builtin_ctzll(due) + 1;
        thread->pending &= ~SIGNAL_BIT(number);
        send_on_return(pending_signal(thread, number));
    }
}

static bool is_on_signal_stack(const stack_t *stack, uint64_t pointer)
{
    return !(stack->ss_flags & AUTODISARM) && pointer > (uintptr_t)stack->ss_sp &&
           pointer - (uintptr_t)stack->ss_sp <= stack->ss_size;
}

size_t signals_float_bytes(const struct context *context)
{
    if (!context->machine.fpregs)
        return 0;
    const struct _fpx_sw_bytes *const extension =
        (const void *)((const char *)context->machine.fpregs + EXTENSION_OFFSET);
    return extension->magic1 == FP_XSTATE_MAGIC1 ? extension->extended_size : LEGACY_FLOAT_BYTES;
}

// Writes the frame where the kernel would have. Returns its address, or 0 if there is no room.
static uint64_t write_frame(struct gate_thread *thread, const struct context *context,
                            const siginfo_t *signal, const struct kernel_action *action)
{
    const stack_t stack = thread->signal_stack;
    const uint64_t pointer = (uint64_t)context->machine.gregs[REG_RSP];
    const bool nested = is_on_signal_stack(&stack, pointer);
    const bool switching = (action->flags & SA_ONSTACK) && stack.ss_size > 0 && !nested;
    const uint64_t top =
        switching ? (uintptr_t)stack.ss_sp + stack.ss_size : pointer - RED_ZONE_BYTES;
    const size_t float_bytes = signals_float_bytes(context);
    const uint64_t floats = (top - float_bytes) & ~(uint64_t)(FLOAT_ALIGNMENT - 1);
    const uint64_t address = ((floats - sizeof(struct frame)) & ~UINT64_C(15)) - sizeof(void *);

    struct frame frame = {action->restorer, *context, *signal};
    frame.context.stack = stack;
    frame.context.mask |= thread->blocked;
    frame.context.machine.fpregs = float_bytes ? kernel_pointer(floats) : NULL;
    if (((nested || switching) && address <= (uintptr_t)stack.ss_sp) ||
        !(action->flags & KERNEL_SA_RESTORER) ||
        !access_write(floats, context->machine.fpregs, float_bytes) ||
        !access_write(address, &frame, sizeof frame))
        return 0;
    if (stack.ss_flags & AUTODISARM)
        thread->signal_stack = (stack_t){.ss_flags = SS_DISABLE};
    return address;
}

static struct kernel_action take_action(struct gate_thread *thread, int number)
{
    struct kernel_action *const current = &thread->actions[number - 1];
    bare_lock(&gate.anchor->actions_lock);
    const struct kernel_action action = *current;
    if (has_handler(&action) && (action.flags & SA_RESETHAND)) {
        current->disposition = SIG_DFL;
        install(number, current);
    }
    bare_unlock(&gate.anchor->actions_lock);
    return action;
}

// Returns false if there was no room for the frame.
static bool deliver(struct gate_thread *thread, struct context *context, const siginfo_t *signal,
                    signal_mask mask)
{
    const int number = signal->si_signo;
    const bool blocked = is_reserved(number) && (mask & SIGNAL_BIT(number));
    // A signal that an instruction has raised can be neither blocked nor ignored.
    const bool forced = is_reserved(number) && signal->si_code > 0;
    if (blocked && !forced) {
        signals_put_off(thread, signal);
        return true;
    }
    const struct kernel_action action = take_action(thread, number);
    if (blocked || !has_handler(&action)) {
        if (forced || (is_reserved(number) && action.disposition == SIG_DFL))
            die_of(signal, context);
        else if (action.disposition == SIG_DFL) // The handler has gone since the kernel looked.
            send_to_self(signal);
        return true;
    }
    const uint64_t frame = write_frame(thread, context, signal, &action);
    if (frame == 0)
        return false;
    greg_t *const registers = context->machine.gregs;
    registers[REG_RIP] = (greg_t)action.handler;
    registers[REG_RSP] = (greg_t)frame;
    registers[REG_RDI] = number;
    registers[REG_RSI] = (greg_t)frame + (greg_t)offsetof(struct frame, signal);
    registers[REG_RDX] = (greg_t)frame + (greg_t)offsetof(struct frame, context);
    registers[REG_RAX] = 0;
    registers[REG_EFL] &= ~FLAGS_CLEARED;
    context->machine.fpregs = NULL; // The kernel then resets the floating-point state.
    set_mask(thread, context,
             mask | action.mask | (action.flags & SA_NODEFER ? 0 : SIGNAL_BIT(number)));
    return true;
}

static void raise_bad_frame(struct gate_thread *thread, struct context *context, bool fatal)
{
    const siginfo_t fault = {.si_signo = SIGSEGV, .si_code = SI_KERNEL};
    if (fatal || !deliver(thread, context, &fault, context->mask | thread->blocked))
        die_of(&fault, context);
}

void signals_deliver(struct gate_thread *thread, struct context *context, const siginfo_t *signal,
                     signal_mask mask)
{
    if (!deliver(thread, context, signal, mask))
        raise_bad_frame(thread, context, signal->si_signo == SIGSEGV);
}

void signals_deliver_pending(struct gate_thread *thread, struct context *context, signal_mask mask)
{
    const int number = __builtin_ctzll(thread->pending & ~mask) + 1;
    thread->pending &= ~SIGNAL_BIT(number);
    signals_deliver(thread, context, pending_signal(thread, number), mask);
}

static long change_action(struct gate_thread *thread, const long *arguments)
{
    const int number = (int)arguments[0];
    struct kernel_action action;
    if (arguments[3] != sizeof(signal_mask))
        return -EINVAL;
    if (arguments[1] && !access_read(&action, (uint64_t)arguments[1], sizeof action))
        return -EFAULT;
    if (number < 1 || number > SIGNALS)
        return -EINVAL;
    bare_lock(&gate.anchor->actions_lock);
    const struct kernel_action old = thread->actions[number - 1];
    const long result = arguments[1] ? install(number, &action) : 0;
    if (arguments[1] && result == 0) {
        action.flags &= KNOWN_FLAGS;
        action.mask &= ~UNBLOCKABLE;
        thread->actions[number - 1] = action;
        if (action.disposition == SIG_IGN)
            thread->pending &= ~SIGNAL_BIT(number);
    }
    bare_unlock(&gate.anchor->actions_lock);
    const bool told =
        result < 0 || !arguments[2] || access_write((uint64_t)arguments[2], &old, sizeof old);
    return told ? result : -EFAULT;
}

// The shim blocks every signal while it holds a lock that the tracker's faults need too. If the
// thread's stack is paged, it must not fault meanwhile.
static void hold_stack_while_blocked(struct gate_thread *thread, const struct context *context)
{
    const uint64_t pointer = (uint64_t)context->machine.gregs[REG_RSP];
    const bool holding =
        (thread->blocked & SIGNAL_BIT(SIGSEGV)) && access_is_paged(range_of_pages(pointer, 1));
    access_hold_lasting(thread, HOLD_STACK, pointer - PAGE_BYTES, holding ? 2 * PAGE_BYTES : 0);
}

static long change_mask(struct gate_thread *thread, struct context *context, const long *arguments)
{
    const int how = (int)arguments[0];
    const signal_mask old = context->mask | thread->blocked;
    signal_mask given;
    if (arguments[3] != sizeof given)
        return -EINVAL;
    if (arguments[1]) {
        if (!access_read(&given, (uint64_t)arguments[1], sizeof given))
            return -EFAULT;
        if (how != SIG_BLOCK && how != SIG_UNBLOCK && how != SIG_SETMASK)
            return -EINVAL;
        set_mask(thread, context,
                 how == SIG_BLOCK     ? old | given
                 : how == SIG_UNBLOCK ? old & ~given
                                      : given);
        if (gate.protections)
            hold_stack_while_blocked(thread, context);
    }
    return !arguments[2] || access_write((uint64_t)arguments[2], &old, sizeof old) ? 0 : -EFAULT;
}

static long set_stack(struct gate_thread *thread, const struct context *context, stack_t stack)
{
    const int mode = stack.ss_flags & ~AUTODISARM;
    if (is_on_signal_stack(&thread->signal_stack, (uint64_t)context->machine.gregs[REG_RSP]))
        return -EPERM;
    if (mode != 0 && mode != SS_DISABLE && mode != SS_ONSTACK)
        return -EINVAL;
    if (mode != SS_DISABLE && stack.ss_size < LEAST_STACK_BYTES)
        return -ENOMEM;
    thread->signal_stack = mode == SS_DISABLE ? (stack_t){.ss_flags = stack.ss_flags} : stack;
    return 0;
}

static long change_stack(struct gate_thread *thread, const struct context *context,
                         const long *arguments)
{
    stack_t old = thread->signal_stack;
    const bool on_it = is_on_signal_stack(&old, (uint64_t)context->machine.gregs[REG_RSP]);
    old.ss_flags = (old.ss_flags & AUTODISARM) | (old.ss_size == 0 ? SS_DISABLE
                                                  : on_it          ? SS_ONSTACK
                                                                   : 0);
    stack_t stack;
    if (arguments[0] && !access_read(&stack, (uint64_t)arguments[0], sizeof stack))
        return -EFAULT;
    const long result = arguments[0] ? set_stack(thread, context, stack) : 0;
    const bool told =
        result < 0 || !arguments[1] || access_write((uint64_t)arguments[1], &old, sizeof old);
    return told ? result : -EFAULT;
}

// The saved state takes the place of the gate's own, and the gate's return then restores it.
static long leave_handler(struct gate_thread *thread, struct context *context)
{
    struct context saved;
    struct _fpx_sw_bytes extension = {0};
    const size_t room = signals_float_bytes(context);
    bool sound = access_read(&saved, (uint64_t)context->machine.gregs[REG_RSP], sizeof saved);
    const uint64_t floats = sound ? (uintptr_t)saved.machine.fpregs : 0;
    if (floats) {
        sound = access_read(&extension, floats + EXTENSION_OFFSET, sizeof extension);
        const size_t bytes =
            extension.magic1 == FP_XSTATE_MAGIC1 ? extension.extended_size : LEGACY_FLOAT_BYTES;
        sound = sound && access_read(context->machine.fpregs, floats, bytes < room ? bytes : room);
    }
    if (!sound) {
        raise_bad_frame(thread, context, false);
        return 0;
    }
    saved.machine.fpregs = floats ? context->machine.fpregs : NULL;
    context->machine = saved.machine;
    set_mask(thread, context, saved.mask);
    set_stack(thread, context, saved.stack); // As in the kernel, a refusal is ignored.
    return context->machine.gregs[REG_RAX];
}

static long list_pending(const struct gate_thread *thread, const struct context *context,
                         const long *arguments)
{
    signal_mask pending = 0;
    const long result = kernel_call(SYS_rt_sigpending, &pending, arguments[1]);
    pending = (pending | thread->pending) & (context->mask | thread->blocked);
    const bool told =
        result < 0 || access_write((uint64_t)arguments[0], &pending, (size_t)arguments[1]);
    return told ? result : -EFAULT;
}

// A reserved signal that is waiting here is one that the kernel does not know of.
static bool take_pending(struct gate_thread *thread, const long *arguments, long *result)
{
    signal_mask wanted = 0;
    if (!thread->pending || !access_read(&wanted, (uint64_t)arguments[0], sizeof wanted) ||
        !(wanted & thread->pending))
        return false;
    const int number = __builtin_ctzll(wanted & thread->pending) + 1;
    thread->pending &= ~SIGNAL_BIT(number);
    const bool told =
        !arguments[1] ||
        access_write((uint64_t)arguments[1], pending_signal(thread, number), sizeof(siginfo_t));
    *result = told ? number : -EFAULT;
    return true;
}

bool signals_emulate(struct gate_thread *thread, struct context *context, long *result)
{
    const long *const arguments = thread->call.arguments;
    switch (thread->call.number) {
    case SYS_rt_sigaction:
        *result = change_action(thread, arguments);
        return true;
    case SYS_rt_sigprocmask:
        *result = change_mask(thread, context, arguments);
        return true;
    case SYS_sigaltstack:
        *result = change_stack(thread, context, arguments);
        return true;
    case SYS_rt_sigreturn:
        *result = leave_handler(thread, context);
        return true;
    case SYS_rt_sigpending:
        *result = list_pending(thread, context, arguments);
        return true;
    case SYS_rt_sigtimedwait:
        return take_pending(thread, arguments, result);
    default:
        return false;
    }
}
