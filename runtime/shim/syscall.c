// The hook on syscall(), through which a program can make any call that another hook covers.
#include <sched.h>
#include <unistd.h>

#include "runtime/shim/calls.h"
#include "runtime/shim/credentials.h"
#include "runtime/shim/shim.h"

static long by_fork(const struct call *call)
{
    return fork_raw(call->number, call->arguments);
}

static long by_credentials(const struct call *call)
{
    return credentials_call(call->number, call->arguments);
}

static long by_limits(const struct call *call)
{
    return limits_call(call->number, call->arguments) < 0 ? -errno : 0;
}

// The gate refuses these, but could no longer be shut after them.
static long by_gate(const struct call *call)
{
    if (shim_start_early())
        shim_shut_gate();
    return call_forward(call);
}

// Each hooked call, and the function that makes it.
#define HOOKED_CALLS(CASE)                           \
    CASE(SYS_futex, futex_call)                      \
    CASE(SYS_mmap, mappings_map)                     \
    CASE(SYS_munmap, mappings_unmap)                 \
    CASE(SYS_mprotect, mappings_protect)             \
    CASE(SYS_pkey_mprotect, mappings_protect)        \
    CASE(SYS_mremap, remap_call)                     \
    CASE(SYS_shmat, remap_attach)                    \
    CASE(SYS_madvise, advice_call)                   \
    CASE(SYS_process_madvise, advice_vector_call)    \
    CASE(SYS_mlock, locking_call)                    \
    CASE(SYS_mlock2, locking_call)                   \
    CASE(SYS_mlockall, locking_call)                 \
    CASE(SYS_brk, allocation_break_call)             \
    CASE(SYS_execve, exec_call)                      \
    CASE(SYS_execveat, exec_call)                    \
    CASE(SYS_vmsplice, references_splice_call)       \
    CASE(SYS_mseal, locking_seal_call)               \
    CASE(SYS_io_uring_setup, by_gate)                \
    CASE(SYS_io_setup, by_gate)                      \
    CASE(SYS_fork, by_fork)                          \
    CASE(SYS_unshare, by_credentials)                \
    CASE(SYS_setns, by_credentials)                  \
    CASE(SYS_setuid, by_credentials)                 \
    CASE(SYS_setgid, by_credentials)                 \
    CASE(SYS_setreuid, by_credentials)               \
    CASE(SYS_setregid, by_credentials)               \
    CASE(SYS_setresuid, by_credentials)              \
    CASE(SYS_setresgid, by_credentials)              \
    CASE(SYS_setgroups, by_credentials)              \
    CASE(SYS_setrlimit, by_limits)                   \
    CASE(SYS_prlimit64, by_limits)                   \
    CASE(SYS_prctl, by_credentials)                  \
    CASE(SYS_seccomp, by_credentials)                \
    CASE(SYS_chroot, by_credentials)                 \
    CASE(SYS_pivot_root, by_credentials)             \
    CASE(SYS_landlock_restrict_self, by_credentials) \
    CASE(SYS_capset, by_credentials)

#define MAKE(hooked, function)   \
    if (call.number == (hooked)) \
        return shim_result(function(&call));

__attribute__((used)) static long hooked_call(int number, const long arguments[6])
{
    struct call call = {number, &call_next_syscall, {0}};
    memcpy(call.arguments, arguments, sizeof call.arguments);
    HOOKED_CALLS(MAKE)
    return shim_result(by_fork(&call)); // A clone that is like a fork.
}

#define TEXT(number) #number
#define NUMBER(name) TEXT(name)
#define MATCH(name, function) "cmp $" NUMBER(name) ", %edi; je 2f\n"
#define PUSH(name) "push %" name "; .cfi_adjust_cfa_offset 8\n"
#define POP(name) "pop %" name "; .cfi_adjust_cfa_offset -8\n"

// A child that starts on a new stack, or borrows this one, cannot return through a C function. So
// a call that is not hooked jumps to the next definition, with its registers and stack untouched.
// clang-format off
__asm__(".pushsection .text; .globl syscall; .type syscall, @function\n"
        "syscall: .cfi_startproc; endbr64\n"
        "cmpq $0, call_next_syscall(%rip); je 3f\n"
        "0:" HOOKED_CALLS(MATCH)
        "cmp $" NUMBER(SYS_clone) ", %edi; jne 1f\n"
        "test $" NUMBER(CLONE_VM) ", %esi; jnz 1f\n"
        "test %rdx, %rdx; jz 2f\n"
        "1: jmp *call_next_syscall(%rip)\n"
        // A hooked call: its arguments go into an array.
        "2: sub $56, %rsp; .cfi_adjust_cfa_offset 56\n"
        "mov %rsi, (%rsp); mov %rdx, 8(%rsp); mov %rcx, 16(%rsp); mov %r8, 24(%rsp)\n"
        "mov %r9, 32(%rsp); mov 64(%rsp), %rax; mov %rax, 40(%rsp); mov %rsp, %rsi\n"
        "call hooked_call\n"
        "add $56, %rsp; .cfi_adjust_cfa_offset -56; ret\n"
        // The first call. The seventh push aligns the stack.
        "3:" PUSH("rdi") PUSH("rsi") PUSH("rdx") PUSH("rcx") PUSH("r8") PUSH("r9") PUSH("rax")
        "lea call_next_syscall(%rip), %rdi; call next_look_up\n"
        POP("rax") POP("r9") POP("r8") POP("rcx") POP("rdx") POP("rsi") POP("rdi")
        "jmp 0b\n"
        ".cfi_endproc; .size syscall, . - syscall; .popsection\n");
// clang-format on
