// What the kernel offers and libc's headers may lack: recent interfaces, and bare system calls.
#ifndef UPAGER_KERNEL_H
#define UPAGER_KERNEL_H

#ifndef __x86_64__
#error "upager is written for x86-64"
#endif

#include <errno.h>
#include <linux/fs.h>
#include <linux/futex.h>
#include <linux/userfaultfd.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>

enum { PIDFD_OF_SELF = -10000 }; // Linux 6.15: it stands for the calling thread.

#ifndef UFFD_FEATURE_WP_ASYNC // Linux 6.7
#define UFFD_FEATURE_WP_ASYNC (1 << 15)
#endif

#ifndef UFFDIO_MOVE // Linux 6.8
#define UFFD_FEATURE_MOVE (1 << 16)
#define UFFDIO_MOVE_MODE_DONTWAKE ((__u64)1 << 0)
struct uffdio_move {
    __u64 dst;
    __u64 src;
    __u64 len;
    __u64 mode;
    __s64 move;
};
#define UFFDIO_MOVE _IOWR(UFFDIO, 0x05, struct uffdio_move)
#endif

#ifndef PAGEMAP_SCAN // Linux 6.7
#define PAGE_IS_WRITTEN (1 << 1)
#define PAGE_IS_PRESENT (1 << 3)
#define PAGE_IS_SWAPPED (1 << 4)
#define PAGE_IS_PFNZERO (1 << 5)
#define PM_SCAN_WP_MATCHING (1 << 0)
struct page_region {
    __u64 start;
    __u64 end;
    __u64 categories;
};
struct pm_scan_arg {
    __u64 size;
    __u64 flags;
    __u64 start;
    __u64 end;
    __u64 walk_end;
    __u64 vec;
    __u64 vec_len;
    __u64 max_pages;
    __u64 category_inverted;
    __u64 category_mask;
    __u64 category_anyof_mask;
    __u64 return_mask;
};
#define PAGEMAP_SCAN _IOWR('f', 16, struct pm_scan_arg)
#endif

#ifndef PAGE_IS_SOFT_DIRTY // Linux 6.8
#define PAGE_IS_SOFT_DIRTY (1 << 7)
#endif

#ifndef SYS_mseal // Linux 6.10
#define SYS_mseal 462
#endif

#ifndef MADV_GUARD_INSTALL // Linux 6.13
#define MADV_GUARD_INSTALL 102
#endif

// With five levels of page tables too, a program gets no higher address unless it asks for one.
#define USER_END (UINT64_C(1) << 47)

#define USERFAULTFD_DEVICE "/dev/userfaultfd"

// Returns the result or a negative errno. It touches neither errno nor any other memory of libc's,
// so the agent, which has no thread-local storage, can use it.
static inline long kernel_call6(long number, long a, long b, long c, long d, long e, long f)
{
    register long r10 __asm__("r10") = d;
    register long r8 __asm__("r8") = e;
    register long r9 __asm__("r9") = f;
    long result;
    __asm__ volatile("syscall"
                     : "=a"(result)
                     : "a"(number), "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
    return result;
}

#define KERNEL_CALL_PADDED(number, a, b, c, d, e, f, ...) \
    kernel_call6(number, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f))
#define kernel_call(...) KERNEL_CALL_PADDED(__VA_ARGS__, 0, 0, 0, 0, 0, 0, 0)

// To the kernel, an id that is not positive means many processes, and -1 means all. An errno that
// has been taken for an id must not do that.
static inline long kernel_signal(long pid, int number)
{
    return pid > 0 ? kernel_call(SYS_kill, pid, number) : -ESRCH;
}

static inline bool kernel_failed(long result)
{
    return result < 0 && result > -4096;
}

static inline void *kernel_pointer(uint64_t address)
{
    return (void *)address;
}

// Sleeps while `*word` is `expected`, for at most `timeout_ms`. Works across processes.
static inline long futex_wait(const _Atomic uint32_t *word, uint32_t expected, long timeout_ms)
{
    const struct timespec timeout = {timeout_ms / 1000, timeout_ms % 1000 * 1000000};
    return kernel_call(SYS_futex, word, FUTEX_WAIT, expected, &timeout);
}

static inline void futex_wake(const _Atomic uint32_t *word)
{
    kernel_call(SYS_futex, word, FUTEX_WAKE, INT32_MAX);
}

#endif
