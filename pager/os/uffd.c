// The userfaultfd calls.
#include "pager/os/uffd.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/uio.h>
#include <unistd.h>

#include "pager/os/identity.h"
#include "pager/os/inject.h"

static int control(int fd, unsigned long request, void *argument)
{
    return inject_failure() ? -ENOMEM : (int)kernel_call(SYS_ioctl, fd, request, argument);
}

static struct uffdio_range span(struct range range)
{
    return (struct uffdio_range){range.start, range.end - range.start};
}

int uffd_create(bool user_mode_only)
{
    const int flags = O_CLOEXEC | (user_mode_only ? UFFD_USER_MODE_ONLY : 0);
    const int fd = (int)kernel_call(SYS_userfaultfd, flags);
    const int device = fd < 0 ? open(USERFAULTFD_DEVICE, O_RDWR | O_CLOEXEC) : -1;
    if (device < 0)
        return fd;
    const int granted = (int)kernel_call(SYS_ioctl, device, USERFAULTFD_IOC_NEW, flags);
    close(device);
    return granted;
}

int uffd_stop_blocking(int fd)
{
    return (int)kernel_call(SYS_fcntl, fd, F_SETFL, O_NONBLOCK);
}

int uffd_handshake(int fd, uint64_t features, uint64_t *offered)
{
    struct uffdio_api api = {.api = UFFD_API, .features = features};
    // Fork events need the capability, which a shared daemon's worker holds in reserve.
    const bool borrowed = (features & UFFD_FEATURE_EVENT_FORK) && identity_use_ptrace(true);
    const int result = control(fd, UFFDIO_API, &api);
    if (borrowed)
        identity_use_ptrace(false);
    if (offered)
        *offered = api.features;
    return result < 0 ? result : uffd_stop_blocking(fd);
}

int uffd_try(bool user_mode_only, uint64_t features, uint64_t *offered)
{
    const int fd = uffd_create(user_mode_only);
    if (fd < 0)
        return fd;
    const int result = uffd_handshake(fd, features, offered);
    close(fd);
    return result;
}

int uffd_register(int fd, struct range range)
{
    struct uffdio_register request = {
        .range = span(range), .mode = UFFDIO_REGISTER_MODE_MISSING | UFFDIO_REGISTER_MODE_WP};
    return control(fd, UFFDIO_REGISTER, &request);
}

ssize_t uffd_read(int fd, struct uffd_msg *messages, size_t most)
{
    // The agent shares this open file, and so its O_NONBLOCK. RWF_NOWAIT does not depend on it.
    const struct iovec room = {messages, most * sizeof *messages};
    ssize_t bytes = preadv2(fd, &room, 1, -1, RWF_NOWAIT);
    if (bytes < 0 && errno == EOPNOTSUPP) // Before Linux 6.10.
        bytes = read(fd, room.iov_base, room.iov_len);
    if (bytes < 0)
        return errno == EAGAIN || errno == EINTR ? 0 : -errno;
    return bytes / (ssize_t)sizeof *messages;
}

ssize_t uffd_copy(int fd, uint64_t address, const void *bytes, size_t pages, unsigned mode)
{
    struct uffdio_copy copy = {
        .dst = address, .src = (uintptr_t)bytes, .len = pages * PAGE_BYTES, .mode = mode};
    const int result = control(fd, UFFDIO_COPY, &copy);
    return copy.copy > 0 ? (ssize_t)(copy.copy / PAGE_BYTES) : result;
}

int uffd_write_protect(int fd, struct range range, unsigned mode)
{
    struct uffdio_writeprotect request = {span(range), mode};
    return control(fd, UFFDIO_WRITEPROTECT, &request);
}

void uffd_wake(int fd, struct range range)
{
    const struct uffdio_range waiters = span(range);
    kernel_call(SYS_ioctl, fd, UFFDIO_WAKE, &waiters);
}

int uffd_probe(int fd, struct range range)
{
    // UFFDIO_CONTINUE makes every other check before it refuses anonymous memory with EINVAL.
    struct uffdio_continue request = {.range = span(range)};
    const int result = (int)kernel_call(SYS_ioctl, fd, UFFDIO_CONTINUE, &request);
    return result == -EAGAIN || result == -ENOENT || result == -ESRCH ? result : 0;
}

bool uffd_has_address_space(int fd)
{
    // The last page of user memory is the stack's or nobody's, so it is never registered.
    struct uffdio_zeropage request = {.range = {USER_END - 2 * PAGE_BYTES, PAGE_BYTES}};
    const long result = kernel_call(SYS_ioctl, fd, UFFDIO_ZEROPAGE, &request);
    return result == -ENOENT || result == -EAGAIN;
}
