// Keeps a job's agent from having a privilege that the program has given up.
#include "runtime/common/privilege.h"

#include <errno.h>
#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>

#include "kernel.h"

static long capability_call(long number, struct __user_cap_data_struct *sets)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    return kernel_call(number, &header, sets);
}

int privilege_read(struct privilege *privilege)
{
    uid_t *const users = privilege->users;
    gid_t *const groups = privilege->groups;
    long result = kernel_call(SYS_getresuid, &users[0], &users[1], &users[2]);
    if (result == 0)
        result = kernel_call(SYS_getresgid, &groups[0], &groups[1], &groups[2]);
    return (int)(result < 0 ? result : capability_call(SYS_capget, privilege->capabilities));
}

// The program can change its ids and capabilities in any order, so the agent does not retrace its
// steps. It puts all that it has into effect, takes the ids, and then lets go of the rest.
int privilege_assume(const struct privilege *privilege)
{
    const uid_t *const users = privilege->users;
    const gid_t *const groups = privilege->groups;
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};
    long result = capability_call(SYS_capget, sets);
    for (size_t i = 0; i < _LINUX_CAPABILITY_U32S_3; i++)
        sets[i].effective = sets[i].permitted;
    if (result == 0)
        result = capability_call(SYS_capset, sets);
    // The agent needs no groups. Where either call is refused, the program's would be too.
    kernel_call(SYS_setgroups, 0);
    kernel_call(SYS_prctl, PR_SET_KEEPCAPS, 1);
    if (result == 0)
        result = kernel_call(SYS_setresgid, groups[0], groups[1], groups[2]);
    if (result == 0)
        result = kernel_call(SYS_setresuid, users[0], users[1], users[2]);
    for (size_t i = 0; i < _LINUX_CAPABILITY_U32S_3; i++) {
        sets[i].permitted &= privilege->capabilities[i].permitted;
        sets[i].effective = sets[i].permitted & privilege->capabilities[i].effective;
        sets[i].inheritable &= privilege->capabilities[i].inheritable;
    }
    return (int)(result < 0 ? result : capability_call(SYS_capset, sets));
}

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define GIVE(verdict) BPF_STMT(BPF_RET | BPF_K, verdict)
#define REFUSE GIVE(SECCOMP_RET_ERRNO | EPERM)
#define ALLOW(value) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, 0, 1), GIVE(SECCOMP_RET_ALLOW)
// Allows a call only if its first argument is one of two.
#define ALLOW_WITH(number, first, second)                                                          \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 6), LOAD(args[0]), ALLOW(first), ALLOW(second), \
        REFUSE

void privilege_confine(pid_t program)
{
    const uint32_t self = (uint32_t)kernel_call(SYS_getpid);
    // clang-format off
    struct sock_filter rules[] = {
        LOAD(arch), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, AUDIT_ARCH_X86_64, 1, 0), REFUSE,
        LOAD(nr),
        // Orders.
        ALLOW(SYS_ioctl), ALLOW(SYS_madvise), ALLOW(SYS_mprotect),
        ALLOW(SYS_munlock), ALLOW(SYS_pread64), ALLOW(SYS_sysinfo), ALLOW(SYS_clock_gettime),
        ALLOW_WITH(SYS_process_vm_readv, self, (uint32_t)program),
        ALLOW_WITH(SYS_process_madvise, (uint32_t)PIDFD_OF_SELF, (uint32_t)PIDFD_OF_SELF),
        // The loop.
        ALLOW(SYS_futex), ALLOW(SYS_sendmsg), ALLOW(SYS_poll), ALLOW(SYS_sched_yield),
        ALLOW(SYS_nanosleep), ALLOW(SYS_restart_syscall), ALLOW(SYS_rt_sigreturn),
        ALLOW(SYS_getpid), ALLOW(SYS_getppid), ALLOW(SYS_exit), ALLOW(SYS_exit_group),
        ALLOW_WITH(SYS_kill, self, (uint32_t)program),
        // Following the program.
        ALLOW(SYS_capget), ALLOW(SYS_capset), ALLOW(SYS_setgroups), ALLOW(SYS_setresgid),
        ALLOW(SYS_setresuid), ALLOW_WITH(SYS_prctl, PR_SET_KEEPCAPS, PR_SET_PDEATHSIG),
        REFUSE,
    };
    // clang-format on
    const struct sock_fprog filter = {sizeof rules / sizeof *rules, rules};
    if (kernel_call(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1) == 0)
        kernel_call(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_SPEC_ALLOW, &filter);
}
