// Who is at the other end of a socket, and how to become them.
#ifndef UPAGER_OS_IDENTITY_H
#define UPAGER_OS_IDENTITY_H

#include <stdbool.h>
#include <sys/socket.h>

struct identity {
    struct ucred credentials;
    gid_t *groups;
    size_t group_count;
};

// The peer as it was when it connected. Returns 0 or a negative errno.
int identity_of_peer(int fd, struct identity *peer);
void identity_destroy(struct identity *identity);

bool identity_is_in_group(const struct identity *identity, gid_t group);

// Takes on the ids and groups for good. Unless they are root's, no capability is left but
// CAP_SYS_PTRACE, in reserve. Returns 0 or a negative errno.
int identity_assume(const struct identity *identity);

// Puts CAP_SYS_PTRACE into effect for this thread, or back in reserve. Returns whether that
// changed anything.
bool identity_use_ptrace(bool use);

#endif
