// The userfaultfd calls. Each returns a negative errno on failure: -EAGAIN while an event is
// outstanding, -ENOENT where nothing is registered, and -ESRCH once the address space is gone.
#ifndef UPAGER_OS_UFFD_H
#define UPAGER_OS_UFFD_H

#include <sys/types.h>

#include "kernel.h"
#include "ranges.h"

// A descriptor for this process that serves faults inside system calls too, or only those of user
// mode.
int uffd_create(bool user_mode_only);

// Agrees on `features`, once, and makes reads non-blocking. `offered` may be NULL.
int uffd_handshake(int fd, uint64_t features, uint64_t *offered);

// Tries both of those, and keeps nothing.
int uffd_try(bool user_mode_only, uint64_t features, uint64_t *offered);

// A forked child's descriptor has the flags that the first one was created with.
int uffd_stop_blocking(int fd);

int uffd_register(int fd, struct range range);

// Returns how many messages were read; 0 if none is waiting.
ssize_t uffd_read(int fd, struct uffd_msg *messages, size_t most);

// Maps copies of up to `pages` pages in a `mode` of UFFDIO_COPY_MODE_*. Returns how many; -EEXIST
// if the first is there already.
ssize_t uffd_copy(int fd, uint64_t address, const void *bytes, size_t pages, unsigned mode);

// `mode` is made of UFFDIO_WRITEPROTECT_MODE_*.
int uffd_write_protect(int fd, struct range range, unsigned mode);

void uffd_wake(int fd, struct range range);

// Returns 0 if `range` lies in one registered mapping and no event is outstanding. Changes nothing.
// Before Linux 5.13 it always returns 0.
int uffd_probe(int fd, struct range range);

bool uffd_has_address_space(int fd);

#endif
