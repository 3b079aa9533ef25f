// The gate's handler, through which every system call and every signal of the program passes.
#include <errno.h>
#include <linux/audit.h>
#include <stddef.h>
#include <sys/prctl.h>

#include "runtime/common/reporter.h"
#include "runtime/gate/access.h"
#include "runtime/gate/buffers.h"
#include "runtime/gate/clone.h"
#include "runtime/gate/handback.h"
#include "runtime/gate/locks.h"
#include "runtime/gate/mappings.h"
#include "runtime/gate/past.h"
#include "runtime/gate/refusals.h"
#include "runtime/gate/remote.h"
#include "runtime/gate/signals.h"
#include "runtime/gate/transfer.h"

enum {
    SECCOMP_CODE = 1, // Values of si_code for SIGSYS.
    DISPATCH_CODE = 2,
    INSTRUCTION_BYTES = 2, // Of syscall, and of int $0x80.
    CONTROL_BLOCK_BYTES = 2560,
    REDO = -512, // No call returns this.
};

// glibc's, from 2.35.
extern const ptrdiff_t __rseq_offset __attribute__((weak, visibility("default")));

extern const char stub_start[], stub_called[], stub_end[], stub_32[];
extern const char comeback_start[], comeback_end[];
long call_with_mask(const struct gate_call *call, const signal_mask *mask);
extern const char masked_start[], masked_end[];

_Static_assert(offsetof(struct gate_thread, holder.count) ==
                   offsetof(struct gate_thread, resume_address) + 24,
               "the stub lets the holds go");

// The stub makes the call with the program's registers and signal mask, so that waiting, restarts
// and signals work as they always do. It uses only rcx, which every system call overwrites, and
// leaves the flags alone. Where the gate needs the result, the stub comes back by making a system
// call from outside the section.
// clang-format off
__asm__(".pushsection upager_direct, \"ax\", @progbits\n"
        ".cfi_startproc; .cfi_def_cfa rsp, 16; .cfi_offset rip, -16; .cfi_offset rsp, -8\n"
        "stub_32: int $0x80; jmp 2f\n"
        "stub_start: syscall\n"
        "stub_called: lea 14(%rax), %rcx; jrcxz 1f\n" // EFAULT
        "mov 16(%rsp), %rcx; jrcxz 2f\n"
        "1: jmp comeback_start\n"
        "2: movq $0, 24(%rsp); mov (%rsp), %rcx; mov 8(%rsp), %rsp; jmp *%rcx\n"
        "stub_end: .cfi_endproc; int3\n"
        ".popsection\n"
        ".text\n"
        "comeback_start: syscall\n"
        "comeback_end: int3\n"
        "call_with_mask: mov %rdi, %r9; mov $2, %edi; xor %edx, %edx; mov $8, %r10d\n"
        "mov $14, %eax; syscall\n" // rt_sigprocmask(SIG_SETMASK)
        "masked_start: mov (%r9), %rax; mov 8(%r9), %rdi; mov 16(%r9), %rsi; mov 24(%r9), %rdx\n"
        "mov 32(%r9), %r10; mov 40(%r9), %r8; syscall\n"
        "masked_end: ret\n"
        ".hidden stub_32, stub_start, stub_called, stub_end, comeback_start, comeback_end\n"
        ".hidden call_with_mask, masked_start, masked_end");
// clang-format on

static const int argument_registers[6] = {REG_RDI, REG_RSI, REG_RDX, REG_R10, REG_R8, REG_R9};

static bool is_at(const struct context *context, const char *start, const char *end)
{
    return range_holds((struct range){(uintptr_t)start, (uintptr_t)end},
                       (uint64_t)context->machine.gregs[REG_RIP]);
}

static void load_call(struct context *context, const struct gate_call *call)
{
    context->machine.gregs[REG_RAX] = call->number;
    for (size_t i = 0; i < 6; i++)
        context->machine.gregs[argument_registers[i]] = call->arguments[i];
}

static void send_to_stub(struct gate_thread *thread, struct context *context, const char *stub)
{
    thread->wants_result = thread->transfer.kind != NULL;
    context->machine.gregs[REG_RIP] = (greg_t)stub;
    context->machine.gregs[REG_RSP] = (greg_t)&thread->resume_address;
}

// Puts the thread where the program would be, had the call given `result` or not yet been made.
static void leave(struct gate_thread *thread, struct context *context, long result)
{
    greg_t *const registers = context->machine.gregs;
    thread->holder.count = 0;
    load_call(context, &thread->call);
    registers[REG_RSP] = (greg_t)thread->resume_stack;
    registers[REG_RCX] = (greg_t)thread->resume_address;
    registers[REG_RIP] = (greg_t)thread->resume_address - (result == REDO ? INSTRUCTION_BYTES : 0);
    if (result != REDO)
        registers[REG_RAX] = result;
}

static void send_piece(struct gate_thread *thread, struct context *context)
{
    const struct gate_call piece = transfer_next(thread);
    load_call(context, &piece);
    send_to_stub(thread, context, stub_start);
}

// A call that waits with a mask of its own must end at once if that lets a waiting signal in.
static void send_whole(struct gate_thread *thread, struct context *context)
{
    buffers_hold(thread);
    if (thread->has_call_mask && (thread->pending & ~thread->call_mask)) {
        leave(thread, context, -EINTR);
        signals_deliver_pending(thread, context, thread->call_mask);
    } else {
        send_to_stub(thread, context, stub_start);
    }
}

static void take_result(struct gate_thread *thread, struct context *context, bool may_go_on)
{
    long result = context->machine.gregs[REG_RAX];
    if (result == -EFAULT)
        buffers_doubt(thread);
    if (thread->transfer.kind && transfer_absorb(thread, &result) && may_go_on)
        send_piece(thread, context);
    else
        leave(thread, context, result);
}

// The next program inherits the signal mask, reserved signals and all. The stub could not come back
// with those blocked.
static long exec_with_mask(struct gate_thread *thread, const struct context *context)
{
    const signal_mask theirs = context->mask | thread->blocked;
    signal_mask ours = 0;
    buffers_hold(thread);
    kernel_call(SYS_rt_sigprocmask, SIG_BLOCK, NULL, &ours, sizeof ours);
    const long result = call_with_mask(&thread->call, &theirs);
    kernel_call(SYS_rt_sigprocmask, SIG_SETMASK, &ours, NULL, sizeof ours);
    return result;
}

static long exit_thread(struct gate_thread *thread)
{
    buffers_hold(thread);
    handback_note_mask(thread, ~(signal_mask)0);
    if (thread->actions != thread->own_actions) // That one's parent frees its block.
        thread->leaving_tid = (int32_t)kernel_call(SYS_gettid);
    return call_make(&thread->call);
}

// No handler may run once the agent has gone, so this is not left to the stub.
static long exit_process(const struct gate_thread *thread)
{
    gate.exiting();
    return call_make(&thread->call);
}

// If the gate has to make the call itself, does so and returns true.
static bool emulate(struct gate_thread *thread, struct context *context, long *result)
{
    const long number = thread->call.number;
    if (number == SYS_clone || number == SYS_fork || number == SYS_vfork)
        *result = clone_emulate(thread, context);
    else if (number == SYS_exit_group)
        *result = exit_process(thread);
    else if (number == SYS_exit)
        *result = exit_thread(thread);
    else if ((number == SYS_execve || number == SYS_execveat) && thread->blocked)
        *result = exec_with_mask(thread, context);
    else if (transfer_begin(thread) && thread->transfer.never_waits)
        *result = transfer_run(thread);
    else
        return (*result = refusals_judge(thread)) < 0 ||
               (gate_reports() &&
                (mappings_emulate(thread, result) || remote_emulate(thread, result))) ||
               (gate_must_touch() && locks_emulate(&thread->call, result));
    return true;
}

static void take_call(struct gate_thread *thread, struct context *context, const siginfo_t *signal)
{
    greg_t *const registers = context->machine.gregs;
    thread->call.number = (int)registers[REG_RAX];
    for (size_t i = 0; i < 6; i++)
        thread->call.arguments[i] = registers[argument_registers[i]];
    thread->resume_address = (uint64_t)registers[REG_RIP];
    thread->resume_stack = (uint64_t)registers[REG_RSP];
    thread->has_call_mask = false;
    thread->transfer.kind = NULL;

    long result;
    if (signal->si_arch != AUDIT_ARCH_X86_64) { // Its pointers cannot reach far enough to matter.
        send_to_stub(thread, context, stub_32);
    } else if (signals_emulate(thread, context, &result)) {
        registers[REG_RAX] = result;
    } else if (emulate(thread, context, &result)) {
        leave(thread, context, result);
    } else if (thread->transfer.kind) {
        send_piece(thread, context);
    } else {
        send_whole(thread, context);
    }
}

// A handler may inspect its context, or never return. So it must find no trace of the stub.
// Returns the mask that was in force.
static signal_mask step_out_of_stub(struct gate_thread *thread, struct context *context)
{
    const signal_mask usual = context->mask | thread->blocked;
    if (is_at(context, stub_start, stub_called) ||
        is_at(context, stub_32, stub_32 + INSTRUCTION_BYTES)) {
        const bool begun = thread->transfer.kind && thread->transfer.done > 0;
        leave(thread, context, begun ? (long)thread->transfer.done : REDO);
        return usual;
    }
    if (!is_at(context, stub_32, stub_end) && !is_at(context, comeback_start, comeback_end))
        return usual;
    const bool masked = thread->has_call_mask && is_at(context, stub_called, stub_called + 1) &&
                        context->machine.gregs[REG_RAX] == -EINTR;
    const signal_mask faults = SIGNAL_BIT(SIGSEGV) | SIGNAL_BIT(SIGBUS);
    if (masked && (thread->call_mask & faults))
        kernel_call(SYS_rt_sigprocmask, SIG_UNBLOCK, &faults, NULL, sizeof faults);
    take_result(thread, context, false);
    return masked ? thread->call_mask : usual;
}

static bool take_fault(const siginfo_t *signal, const struct context *context)
{
    if (signal->si_signo != SIGSEGV)
        return false;
    if (gate.mechanism == MECHANISM_PROTECT)
        return reporter_take_fault(gate.anchor, signal, context);
    return gate.protections && protections_may_explain(signal, context) &&
           protections_take_fault(gate.protections, gate.anchor, signal, context);
}

static void take_signal_in_gate(struct gate_thread *thread, struct context *context,
                                const siginfo_t *signal)
{
    const bool fault =
        (signal->si_signo == SIGSEGV || signal->si_signo == SIGBUS) && signal->si_code > 0;
    if (fault && !access_recover(context))
        RUNTIME_FAIL("the gate has crashed; please report this");
    if (fault)
        return;
    signals_put_off(thread, signal);
    if (is_at(context, masked_start, masked_end)) {
        context->machine.gregs[REG_RIP] = (greg_t)masked_end;
        context->machine.gregs[REG_RAX] = REDO;
    }
    context->mask |= ~RESERVED_SIGNALS;
}

static void on_signal(int number, siginfo_t *signal, void *saved)
{
    struct context *const context = saved;
    struct gate_thread *const thread = thread_of(context);
    const uint64_t stack = (uintptr_t)context->stack.ss_sp;
    const bool nested = range_holds((struct range){stack, stack + context->stack.ss_size},
                                    (uint64_t)context->machine.gregs[REG_RSP]);
    const char selector = thread->selector;
    thread->selector = SYSCALL_DISPATCH_FILTER_ALLOW;
    if (number == SIGSYS && signal->si_code == DISPATCH_CODE) {
        if (is_at(context, comeback_end, comeback_end + 1))
            take_result(thread, context, true);
        else
            take_call(thread, context, signal);
    } else if (take_fault(signal, context)) {
        // The instruction is tried again.
    } else if (nested) {
        take_signal_in_gate(thread, context, signal);
    } else {
        const signal_mask mask = step_out_of_stub(thread, context);
        if (number == SIGSYS && signal->si_code == SECCOMP_CODE)
            signal->si_call_addr = kernel_pointer((uint64_t)context->machine.gregs[REG_RIP]);
        if (!handback_try(thread, signal))
            signals_deliver(thread, context, signal, mask);
    }
    if (!nested) {
        handback_note_mask(thread, context->mask);
        signals_resume(thread);
    }
    thread->selector = selector;
}

// The kernel writes to glibc's thread control block whenever it likes.
static void hold_control_block(struct gate_thread *thread)
{
    const uint64_t block = (uintptr_t)__builtin_thread_pointer();
    access_hold_lasting(thread, HOLD_CONTROL_BLOCK, block, CONTROL_BLOCK_BYTES);
    if (&__rseq_offset)
        access_hold_lasting(thread, HOLD_RSEQ, block + (uint64_t)__rseq_offset,
                            sizeof(uint64_t) * 8);
}

static bool shut UNPAGED;

bool gate_is_shut(void)
{
    return shut;
}

int gate_shut(const struct gate_config *config)
{
    gate = *config;
    const struct past past = past_examine(gate_reports());
    if (past.has_threads || past.has_ring)
        return past.has_threads ? -AGENT_UNKNOWN_THREAD : -AGENT_HAS_RING;
    gate.fork_advised = past.fork_advised;
    struct gate_thread *const thread = thread_create(false);
    if (!thread)
        return -ENOMEM;
    int result = thread_enter_gate(thread, &thread->signal_stack);
    if (result < 0)
        return result;
    thread->signal_stack.ss_flags &= ~SS_ONSTACK;
    // A failure half way would leave some signals with the gate and some without.
    if (signals_take_over(thread, on_signal) < 0)
        RUNTIME_FAIL("the program cannot be paged, because a seccomp filter refuses sigaction or "
                     "sigprocmask; allow them");
    hold_control_block(thread);
    shut = true;
    thread->selector = SYSCALL_DISPATCH_FILTER_BLOCK;
    return 0;
}
