// Who is at the other end of a socket, and how to become them.
#include "pager/os/identity.h"

#include <errno.h>
#include <grp.h>
#include <linux/capability.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "kernel.h"

int identity_of_peer(int fd, struct identity *peer)
{
    *peer = (struct identity){0};
    socklen_t bytes = sizeof peer->credentials;
    if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer->credentials, &bytes) != 0)
        return -errno;
    bytes = 0; // The first call only measures the list.
    getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, NULL, &bytes);
    peer->groups = malloc(bytes + sizeof *peer->groups);
    if (!peer->groups || getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, peer->groups, &bytes) != 0)
        return -errno;
    peer->group_count = bytes / sizeof *peer->groups;
    return 0;
}

void identity_destroy(struct identity *identity)
{
    free(identity->groups);
    identity->groups = NULL;
    identity->group_count = 0;
}

bool identity_is_in_group(const struct identity *identity, gid_t group)
{
    for (size_t i = 0; i < identity->group_count; i++)
        if (identity->groups[i] == group)
            return true;
    return identity->credentials.gid == group;
}

int identity_assume(const struct identity *identity)
{
    const uid_t user = identity->credentials.uid;
    const gid_t group = identity->credentials.gid;
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 || prctl(PR_SET_KEEPCAPS, 1) != 0 ||
        setgroups(identity->group_count, identity->groups) != 0 ||
        setresgid(group, group, group) != 0 || setresuid(user, user, user) != 0 ||
        prctl(PR_SET_DUMPABLE, 0) != 0)
        return -errno;
    const struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    const struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {
        {.permitted = CAP_TO_MASK(CAP_SYS_PTRACE)}};
    return user == 0 ? 0 : (int)kernel_call(SYS_capset, &header, sets);
}

bool identity_use_ptrace(bool use)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};
    const uint32_t mask = CAP_TO_MASK(CAP_SYS_PTRACE);
    if (kernel_call(SYS_capget, &header, sets) < 0 || ((sets->effective & mask) != 0) == use)
        return false;
    sets->effective ^= mask;
    return kernel_call(SYS_capset, &header, sets) == 0;
}
