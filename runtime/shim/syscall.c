// The hook on syscall(), through which a program can make any call that another hook watches.
#include <sched.h>
#include <unistd.h>

#include "runtime/shim/shim.h"

// A child that starts on a new stack, or borrows this one, cannot return through a C function.
// So only the calls below come here; the rest go straight to the kernel as glibc would send them.
__attribute__((used)) static long watched_call(long number, const long arguments[6])
{
    long result;
    if (number == SYS_fork || number == SYS_clone)
        result = fork_raw(number, arguments);
    else if (number == SYS_execve)
        return execve(kernel_pointer((uint64_t)arguments[0]),
                      kernel_pointer((uint64_t)arguments[1]),
                      kernel_pointer((uint64_t)arguments[2]));
    else if (!mappings_call(number, arguments, &result))
        result = credentials_call(number, arguments);
    return shim_result(result);
}

__attribute__((used)) static long failed_call(long result)
{
    return shim_result(result);
}

#define TEXT(number) #number
#define NUMBER(name) TEXT(name)
#define WATCH(name) "cmp $" NUMBER(name) ", %edi; je 2f\n"

// clang-format off
__asm__(".text; .globl syscall; .type syscall, @function\n"
        "syscall: .cfi_startproc; endbr64\n"
        WATCH(SYS_mmap) WATCH(SYS_munmap) WATCH(SYS_mremap) WATCH(SYS_mprotect)
        WATCH(SYS_pkey_mprotect) WATCH(SYS_madvise) WATCH(SYS_unshare) WATCH(SYS_setns)
        WATCH(SYS_setuid) WATCH(SYS_setgid) WATCH(SYS_setreuid) WATCH(SYS_setregid)
        WATCH(SYS_setresuid) WATCH(SYS_setresgid) WATCH(SYS_setgroups) WATCH(SYS_capset)
        WATCH(SYS_execve) WATCH(SYS_fork)
        "cmp $" NUMBER(SYS_clone) ", %edi; jne 1f\n"
        "test $" NUMBER(CLONE_VM) ", %esi; jnz 1f\n"
        "test %rdx, %rdx; jz 2f\n"
        "1: mov %rdi, %rax; mov %rsi, %rdi; mov %rdx, %rsi; mov %rcx, %rdx\n"
        "mov %r8, %r10; mov %r9, %r8; mov 8(%rsp), %r9\n"
        "syscall\n"
        "cmp $-4095, %rax; jae 3f; ret\n"
        "3: mov %rax, %rdi; jmp failed_call\n"
        "2: sub $56, %rsp; .cfi_adjust_cfa_offset 56\n"
        "mov %rsi, (%rsp); mov %rdx, 8(%rsp); mov %rcx, 16(%rsp); mov %r8, 24(%rsp)\n"
        "mov %r9, 32(%rsp); mov 64(%rsp), %rax; mov %rax, 40(%rsp); mov %rsp, %rsi\n"
        "call watched_call\n"
        "add $56, %rsp; .cfi_adjust_cfa_offset -56; ret\n"
        ".cfi_endproc; .size syscall, . - syscall\n");
// clang-format on
