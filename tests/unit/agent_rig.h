// For tests that run an agent's code directly: memory, and a filter that makes the kernel
// misbehave.
#ifndef UPAGER_TESTS_AGENT_RIG_H
#define UPAGER_TESTS_AGENT_RIG_H

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/prctl.h>

#include "tests/unit/unit.h"

enum { ANY = 0 };

static inline void *map(size_t bytes)
{
    void *const mapped =
        mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    ck_assert_ptr_ne(mapped, MAP_FAILED);
    madvise(mapped, bytes, MADV_NOHUGEPAGE);
    return mapped;
}

// For the calls that a filter gives SECCOMP_RET_TRAP.
static inline void handle_traps(void (*handler)(int number, siginfo_t *signal, void *context))
{
    const struct sigaction action = {.sa_sigaction = handler, .sa_flags = SA_SIGINFO};
    ck_assert_int_eq(sigaction(SIGSYS, &action, NULL), 0);
}

// Gives `verdict` to each call `number` whose first two arguments are these, in their lower halves.
// The second may be ANY.
static inline void filter(uint32_t number, uint64_t first, uint64_t second, uint32_t verdict)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 5),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[0])),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, (uint32_t)first, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[1])),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, (uint32_t)second, 0, second != ANY),
        BPF_STMT(BPF_RET | BPF_K, verdict),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    const struct sock_fprog program = {sizeof rules / sizeof *rules, rules};
    ck_assert_int_eq(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    ck_assert_int_eq(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program), 0);
}

#endif
