// Files and descriptors.
#include "pager/os/file.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "pager/os/inject.h"
#include "wire.h"

static int open_and_unlink(const char *directory)
{
    char path[PATH_MAX];
    if (snprintf(path, sizeof path, "%s/.upager-XXXXXX", directory) >= (int)sizeof path) {
        errno = ENAMETOOLONG;
        return -1;
    }
    const int fd = mkostemp(path, O_CLOEXEC);
    if (fd >= 0)
        unlink(path);
    return fd;
}

int file_open_unnamed(const char *directory)
{
    int fd = open(directory, O_TMPFILE | O_EXCL | O_RDWR | O_CLOEXEC, 0600);
    if (fd < 0 && errno == EOPNOTSUPP)
        fd = open_and_unlink(directory);
    if (fd < 0)
        return -errno;
    fcntl(fd, F_SETFL, O_DIRECT | O_NOATIME);
    return fd;
}

int file_transfer(int fd, bool write, struct iovec *parts, size_t count, uint64_t offset)
{
    if (inject_failure())
        return -EIO;
    while (count > 0) {
        const ssize_t done = (write ? pwritev : preadv)(fd, parts, (int)count, (off_t)offset);
        if (done < 0 && errno == EINTR)
            continue;
        if (done < 0)
            return -errno;
        // After a short transfer, the call for the rest gives the cause.
        size_t whole = (size_t)done / PAGE_BYTES * PAGE_BYTES;
        if (whole == 0)
            return write ? -ENOSPC : -EIO;
        offset += whole;
        for (; count > 0 && whole >= parts->iov_len; parts++, count--)
            whole -= parts->iov_len;
        if (count > 0)
            *parts = (struct iovec){(char *)parts->iov_base + whole, parts->iov_len - whole};
    }
    return 0;
}

void file_uncache(int fd, uint64_t offset, uint64_t bytes)
{
    sync_file_range(fd, (off_t)offset, (off_t)bytes,
                    SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE |
                        SYNC_FILE_RANGE_WAIT_AFTER);
    posix_fadvise(fd, (off_t)offset, (off_t)bytes, POSIX_FADV_DONTNEED);
}

uint64_t file_size_limit(void)
{
    struct rlimit limit;
    return getrlimit(RLIMIT_FSIZE, &limit) == 0 ? limit.rlim_cur : UINT64_MAX;
}

bool file_is_same(const struct stat *first, const struct stat *second)
{
    return first->st_dev == second->st_dev && first->st_ino == second->st_ino;
}

int file_create_sealed(const char *name, size_t bytes)
{
    if (inject_failure())
        return -EMFILE;
    const int fd = memfd_create(name, MFD_CLOEXEC | MFD_ALLOW_SEALING);
    if (fd < 0)
        return -errno;
    if (ftruncate(fd, (off_t)bytes) == 0 &&
        fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) == 0)
        return fd;
    const int problem = errno;
    close(fd);
    return -problem;
}

void file_close_others(const int *keep, size_t count)
{
    for (unsigned first = STDERR_FILENO + 1;;) {
        unsigned next = UINT_MAX;
        for (size_t i = 0; i < count; i++)
            if (keep[i] >= (int)first && (unsigned)keep[i] < next)
                next = (unsigned)keep[i];
        if (next > first)
            close_range(first, next - 1, 0);
        if (next == UINT_MAX)
            return;
        first = next + 1;
    }
}

void file_silence(int fd)
{
    const int null = open("/dev/null", O_RDWR);
    if (null >= 0 && null != fd) {
        dup2(null, fd);
        close(null);
    }
}

void file_close(int *fd)
{
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
}
