// Holds the memory that a system call will touch, by the table in calls.def.
#include "runtime/gate/buffers.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/aio_abi.h>
#include <linux/fiemap.h>
#include <linux/filter.h>
#include <linux/sem.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <scsi/sg.h>
#include <sys/prctl.h>

#include "runtime/gate/access.h"

enum {
    OBJECT_BYTES = 512, // The largest plain structure is struct utsname.
    ANY_BYTES = 2 * PAGE_BYTES,
    ANY_WORDS = 16,
    LEAST_POINTER = 1 << 16,
    MOST_ARGUMENT_BYTES = 32 * PAGE_BYTES, // One string for execve.
    MOST_ROBUST_LOCKS = 2048,
    MOST_SET_BYTES = 64 << 10,         // Semaphores' values, and extended attributes.
    MESSAGE_TYPE_BYTES = sizeof(long), // msgsnd and msgrcv leave this out of their length.
};

// No call takes more than this in one array, so a larger length is one that it will refuse.
#define MOST_ARRAY_BYTES (UINT64_C(64) << 20)

enum shape {
    NOTHING,
    STRING,
    STRING_LIST,
    OBJECT,
    ARRAY,
    ARRAY_AT,
    VECTOR,
    MESSAGE,
    MESSAGE_LIST,
    BIT_SET,
    SIGNAL_MASK,
    SIGNAL_MASK_AT,
    UNKNOWN,
    SPECIAL,
};

struct use {
    uint8_t shape;
    uint8_t direction;
    uint8_t count; // The argument that gives it.
    uint8_t item_bytes;
};

struct signature {
    char name[24];
    struct use uses[6];
};

// clang-format off
#define _ {NOTHING, KERNEL_READS, 0, 0}
#define S {STRING, KERNEL_READS, 0, 0}
#define STRINGS {STRING_LIST, KERNEL_READS, 0, 0}
#define I {OBJECT, KERNEL_READS, 0, 0}
#define O {OBJECT, KERNEL_WRITES, 0, 0}
#define IN(n, size) {ARRAY, KERNEL_READS, n, size}
#define OUT(n, size) {ARRAY, KERNEL_WRITES, n, size}
#define OUT_AT(n) {ARRAY_AT, KERNEL_WRITES, n, 1}
#define VECTOR_IN(n) {VECTOR, KERNEL_READS, n, 0}
#define VECTOR_OUT(n) {VECTOR, KERNEL_WRITES, n, 0}
#define MESSAGE_IN {MESSAGE, KERNEL_READS, 0, 0}
#define MESSAGE_OUT {MESSAGE, KERNEL_WRITES, 0, 0}
#define MESSAGES_IN(n) {MESSAGE_LIST, KERNEL_READS, n, 0}
#define MESSAGES_OUT(n) {MESSAGE_LIST, KERNEL_WRITES, n, 0}
#define FDS {BIT_SET, KERNEL_WRITES, 0, 0}
#define NODES(n) {BIT_SET, KERNEL_WRITES, n, 0}
#define MASK {SIGNAL_MASK, KERNEL_READS, 0, 0}
#define MASK_AT {SIGNAL_MASK_AT, KERNEL_READS, 0, 0}
#define ANY {UNKNOWN, KERNEL_WRITES, 0, 0}
#define OWN {SPECIAL, KERNEL_WRITES, 0, 0}
#define CALL(number, name, ...) [number] = {#name, {__VA_ARGS__}},
static const struct signature signatures[] = {
#include "runtime/gate/calls.def"
};
static const struct signature unknown_call = {"", {ANY, ANY, ANY, ANY, ANY, ANY}};
// clang-format on

static const struct signature *signature_of(long number)
{
    const bool known = number >= 0 && (size_t)number < sizeof signatures / sizeof *signatures &&
                       signatures[number].name[0];
    return known ? &signatures[number] : &unknown_call;
}

// Most counts are ints, with anything in the upper half of their register.
static void hold_array(struct gate_thread *thread, uint64_t address, long count,
                       uint64_t item_bytes, enum direction direction)
{
    const uint64_t bytes = (uint64_t)(uint32_t)count * item_bytes + MESSAGE_TYPE_BYTES;
    if ((int32_t)count >= 0)
        access_hold(thread, address, bytes < MOST_ARRAY_BYTES ? bytes : MOST_ARRAY_BYTES,
                    direction);
}

static bool hold_and_read(struct gate_thread *thread, void *to, uint64_t from, size_t bytes,
                          enum direction direction)
{
    access_hold(thread, from, bytes, direction);
    return access_read(to, from, bytes);
}

static void hold_strings(struct gate_thread *thread, uint64_t list)
{
    uint64_t end = list;
    for (uint64_t string; access_read(&string, end, sizeof string) && string; end += sizeof string)
        continue;
    access_hold(thread, list, end - list + sizeof(uint64_t), KERNEL_READS);
    for (uint64_t string; list < end && access_read(&string, list, sizeof string);
         list += sizeof string)
        access_hold_string(thread, string, MOST_ARGUMENT_BYTES);
}

static void hold_vector(struct gate_thread *thread, uint64_t parts, uint64_t count,
                        enum direction direction)
{
    struct iovec part;
    count = count <= IOV_MAX ? count : 0;
    access_hold(thread, parts, count * sizeof part, KERNEL_READS);
    for (uint64_t i = 0; i < count && access_read(&part, parts + i * sizeof part, sizeof part); i++)
        if ((int64_t)part.iov_len > 0)
            access_hold(thread, (uintptr_t)part.iov_base,
                        part.iov_len < MOST_ARRAY_BYTES ? part.iov_len : MOST_ARRAY_BYTES,
                        direction);
}

static bool hold_message(struct gate_thread *thread, uint64_t address, enum direction direction)
{
    struct msghdr message;
    if (!hold_and_read(thread, &message, address, sizeof message, direction))
        return false;
    access_hold(thread, (uintptr_t)message.msg_name, sizeof(struct sockaddr_storage), direction);
    hold_array(thread, (uintptr_t)message.msg_control, (long)message.msg_controllen, 1, direction);
    hold_vector(thread, (uintptr_t)message.msg_iov, message.msg_iovlen, direction);
    return true;
}

static void hold_messages(struct gate_thread *thread, uint64_t list, uint32_t count,
                          enum direction direction)
{
    count = count < IOV_MAX ? count : IOV_MAX;
    access_hold(thread, list, count * sizeof(struct mmsghdr), KERNEL_WRITES);
    for (uint32_t i = 0; i < count; i++)
        if (!hold_message(thread, list + i * sizeof(struct mmsghdr), direction))
            return;
}

static void hold_unknown(struct gate_thread *thread, uint64_t address)
{
    if (address < LEAST_POINTER)
        return;
    access_hold(thread, address, ANY_BYTES, KERNEL_WRITES);
    uint64_t words[ANY_WORDS];
    const bool readable = access_read(words, address, sizeof words);
    for (size_t i = 0; readable && i < ANY_WORDS; i++)
        if (words[i] >= LEAST_POINTER && access_is_paged(range_of_pages(words[i], 1)))
            access_hold(thread, words[i], ANY_BYTES, KERNEL_WRITES);
}

static void hold_mask(struct gate_thread *thread, uint64_t address)
{
    thread->has_call_mask =
        hold_and_read(thread, &thread->call_mask, address, sizeof(signal_mask), KERNEL_READS);
}

static void hold_filter(struct gate_thread *thread, uint64_t address)
{
    struct sock_fprog filter;
    if (hold_and_read(thread, &filter, address, sizeof filter, KERNEL_WRITES))
        hold_array(thread, (uintptr_t)filter.filter, filter.len, sizeof *filter.filter,
                   KERNEL_READS);
}

// The kernel reads the word of a plain wait, and writes those of the other operations.
static void hold_futex(struct gate_thread *thread, const long *arguments)
{
    const int operation = (int)arguments[1] & FUTEX_CMD_MASK;
    const bool waking = operation == FUTEX_WAKE || operation == FUTEX_WAKE_BITSET;
    const bool waiting = operation == FUTEX_WAIT || operation == FUTEX_WAIT_BITSET;
    const bool private = arguments[1] & FUTEX_PRIVATE_FLAG;
    if (waking && private)
        return;
    // To find who shares a word, the kernel asks for its page to be writable.
    access_hold(thread, (uint64_t)arguments[0], sizeof(uint32_t),
                waiting && private ? KERNEL_READS : KERNEL_WRITES);
    if (!waking && arguments[3] >= LEAST_POINTER && arguments[3] != INT_MAX)
        access_hold(thread, (uint64_t)arguments[3], sizeof(struct timespec), KERNEL_READS);
    if (!waking && !waiting && operation != FUTEX_LOCK_PI && operation != FUTEX_UNLOCK_PI)
        access_hold(thread, (uint64_t)arguments[4], sizeof(uint32_t), KERNEL_WRITES);
}

static void hold_waiters(struct gate_thread *thread, uint64_t list, uint32_t count)
{
    struct futex_waitv waiter;
    for (uint32_t i = 0; i < count && i < FUTEX_WAITV_MAX; i++)
        if (hold_and_read(thread, &waiter, list + i * sizeof waiter, sizeof waiter, KERNEL_READS))
            access_hold(thread, waiter.uaddr, sizeof(uint32_t), KERNEL_WRITES);
}

static void hold_requests(struct gate_thread *thread, uint64_t list, long count)
{
    uint64_t address;
    struct iocb request;
    for (long i = 0; i < count &&
                     hold_and_read(thread, &address, list + (uint64_t)i * sizeof address,
                                   sizeof address, KERNEL_READS) &&
                     hold_and_read(thread, &request, address, sizeof request, KERNEL_WRITES);
         i++) {
        if (request.aio_lio_opcode == IOCB_CMD_PREADV || request.aio_lio_opcode == IOCB_CMD_PWRITEV)
            hold_vector(thread, request.aio_buf, request.aio_nbytes, KERNEL_WRITES);
        else if (request.aio_lio_opcode <= IOCB_CMD_PWRITE)
            hold_array(thread, request.aio_buf, (long)request.aio_nbytes, 1, KERNEL_WRITES);
    }
}

static bool takes_pointer(int command)
{
    enum { FIRST_HINT = 1035, GET_OWNER_IDS = 17 };
    return command == F_GETLK || command == F_SETLK || command == F_SETLKW ||
           (command >= F_OFD_GETLK && command <= F_OFD_SETLKW) || command == F_GETOWN_EX ||
           command == F_SETOWN_EX || command == GET_OWNER_IDS || command >= FIRST_HINT;
}

static void hold_special(struct gate_thread *thread, uint64_t address)
{
    const long *const arguments = thread->call.arguments;
    enum { FUTEX_REQUEUE_CALL = 456 };
    struct {
        uint64_t value;
        uint32_t bytes;
    } attribute;
    switch (thread->call.number) {
    case SYS_futex:
        hold_futex(thread, arguments);
        return;
    case SYS_futex_waitv:
        hold_waiters(thread, address, (uint32_t)arguments[1]);
        return;
    case FUTEX_REQUEUE_CALL:
        hold_waiters(thread, address, 2);
        return;
    case SYS_fcntl:
        access_hold(thread, address, takes_pointer((int)arguments[1]) ? OBJECT_BYTES : 0,
                    KERNEL_WRITES);
        return;
    case SYS_mincore:
        hold_array(thread, address, (long)((uint64_t)arguments[1] / PAGE_BYTES + 1), 1,
                   KERNEL_WRITES);
        return;
    case SYS_set_tid_address:
        access_hold_lasting(thread, HOLD_CLEARED_WORD, address, sizeof(uint32_t));
        return;
    case SYS_set_robust_list:
        access_hold_lasting(thread, HOLD_ROBUST_LIST, address, sizeof(struct robust_list_head));
        return;
    case SYS_rseq: // A second area is refused, and the first stays in use.
        if (thread->holder.lasting[HOLD_RSEQ].end == 0 || arguments[2] != 0)
            access_hold_lasting(thread, HOLD_RSEQ, address, arguments[2] ? 0 : OBJECT_BYTES);
        access_hold(thread, address, OBJECT_BYTES, KERNEL_WRITES);
        return;
    case SYS_setsockopt:
        hold_array(thread, address, arguments[4], 1, KERNEL_READS);
        if (arguments[1] == SOL_SOCKET &&
            (arguments[2] == SO_ATTACH_FILTER || arguments[2] == SO_ATTACH_REUSEPORT_CBPF))
            hold_filter(thread, address);
        return;
    case SYS_seccomp:
        hold_filter(thread, address);
        return;
    case SYS_prctl:
        hold_unknown(thread, address);
        if (arguments[0] == PR_SET_SECCOMP)
            hold_filter(thread, (uint64_t)arguments[2]);
        return;
    case SYS_semctl:
        if (arguments[2] != SETVAL)
            access_hold(thread, address,
                        arguments[2] == GETALL || arguments[2] == SETALL ? MOST_SET_BYTES
                                                                         : OBJECT_BYTES,
                        KERNEL_WRITES);
        return;
    case SYS_keyctl:
    case SYS_fsconfig: // The argument that follows is a length, if it is anything.
        hold_unknown(thread, address);
        hold_array(thread, address, arguments[thread->call.number == SYS_keyctl ? 3 : 4] & 0xfffff,
                   1, KERNEL_WRITES);
        return;
    case SYS_io_submit:
        hold_requests(thread, address, arguments[1]);
        return;
    default: // setxattrat and getxattrat.
        if (hold_and_read(thread, &attribute, address, sizeof attribute, KERNEL_READS))
            hold_array(thread, attribute.value, attribute.bytes, 1, KERNEL_WRITES);
    }
}

// The common ioctls whose data can be longer than hold_unknown allows for.
static void hold_long_ioctl(struct gate_thread *thread, uint32_t request, uint64_t address)
{
    union {
        struct ifconf interfaces;
        struct fiemap extents;
        struct sg_io_hdr command;
    } head;
    access_hold(thread, address, _IOC_SIZE(request) > ANY_BYTES ? _IOC_SIZE(request) : 0,
                KERNEL_WRITES);
    if (request == SIOCGIFCONF && access_read(&head, address, sizeof head.interfaces))
        hold_array(thread, (uintptr_t)head.interfaces.ifc_buf, head.interfaces.ifc_len, 1,
                   KERNEL_WRITES);
    else if (request == FS_IOC_FIEMAP && access_read(&head, address, sizeof head.extents))
        hold_array(thread, address, (long)head.extents.fm_extent_count + 1,
                   sizeof(struct fiemap_extent), KERNEL_WRITES);
    else if (request == SG_IO && access_read(&head, address, sizeof head.command) &&
             head.command.iovec_count > 0)
        hold_vector(thread, (uintptr_t)head.command.dxferp, head.command.iovec_count,
                    KERNEL_WRITES);
    else if (request == SG_IO && access_read(&head, address, sizeof head.command))
        hold_array(thread, (uintptr_t)head.command.dxferp, head.command.dxfer_len, 1,
                   KERNEL_WRITES);
}

// As a thread exits, the kernel marks the robust locks that it still has.
static void hold_robust_locks(struct gate_thread *thread)
{
    uint64_t first = 0;
    size_t bytes = 0;
    struct robust_list_head head;
    if (kernel_call(SYS_get_robust_list, 0, &first, &bytes) < 0 ||
        !access_read(&head, first, sizeof head))
        return;
    uint64_t lock = (uintptr_t)head.list.next & ~UINT64_C(1);
    for (unsigned i = 0; lock != first && i < MOST_ROBUST_LOCKS; i++, lock &= ~UINT64_C(1)) {
        access_hold(thread, lock + (uint64_t)head.futex_offset, sizeof(uint32_t), KERNEL_WRITES);
        if (!hold_and_read(thread, &lock, lock, sizeof lock, KERNEL_READS))
            return;
    }
}

static void hold_argument(struct gate_thread *thread, struct use use, uint64_t address)
{
    const long count = thread->call.arguments[use.count];
    const enum direction direction = use.direction;
    uint32_t length;
    uint64_t inner;
    if (use.shape == STRING)
        access_hold_string(thread, address, PATH_MAX);
    else if (use.shape == OBJECT)
        access_hold(thread, address, OBJECT_BYTES, direction);
    else if (use.shape == ARRAY)
        hold_array(thread, address, count, use.item_bytes, direction);
    else if (use.shape == SPECIAL)
        hold_special(thread, address);
    else if (use.shape == UNKNOWN)
        hold_unknown(thread, address);
    else if (use.shape == VECTOR)
        hold_vector(thread, address, (uint64_t)count, direction);
    else if (use.shape == MESSAGE)
        hold_message(thread, address, direction);
    else if (use.shape == MESSAGE_LIST)
        hold_messages(thread, address, (uint32_t)count, direction);
    else if (use.shape == STRING_LIST)
        hold_strings(thread, address);
    else if (use.shape == BIT_SET)
        hold_array(thread, address, (int32_t)count / CHAR_BIT, 1, direction);
    else if (use.shape == ARRAY_AT && access_read(&length, (uint64_t)count, sizeof length))
        hold_array(thread, address, length, 1, direction);
    else if (use.shape == SIGNAL_MASK)
        hold_mask(thread, address);
    else if (use.shape == SIGNAL_MASK_AT) {
        access_hold(thread, address, 2 * sizeof inner, direction);
        if (access_read(&inner, address, sizeof inner))
            hold_mask(thread, inner);
    }
}

void buffers_hold(struct gate_thread *thread)
{
    const struct gate_call *const call = &thread->call;
    const struct signature *const signature = signature_of(call->number);
    for (size_t i = 0; i < 6; i++)
        if (signature->uses[i].shape != NOTHING)
            hold_argument(thread, signature->uses[i], (uint64_t)call->arguments[i]);
    if (call->number == SYS_ioctl && gate.anchor->agent)
        gate.anchor->agent->channel->reports.ioctls++;
    if (call->number == SYS_ioctl)
        hold_long_ioctl(thread, (uint32_t)call->arguments[1], (uint64_t)call->arguments[2]);
    if (call->number == SYS_exit)
        hold_robust_locks(thread);
}

// Writes `value` so that it ends at `end`, and returns where it starts.
static const char *spell(char *end, uint32_t value, uint32_t base)
{
    *--end = '\0';
    do
        *--end = "0123456789abcdef"[value % base];
    while ((value /= base) > 0);
    return end;
}

void buffers_doubt(const struct gate_thread *thread)
{
    static _Atomic bool warned UNPAGED;
    const struct gate_call *const call = &thread->call;
    const struct signature *const signature = signature_of(call->number);
    // If every argument that we could only guess at is a bad pointer, the fault is the program's.
    bool doubtful = false;
    char byte;
    for (size_t i = 0; i < 6; i++)
        doubtful |= signature->uses[i].shape == UNKNOWN &&
                    access_read(&byte, (uint64_t)call->arguments[i], sizeof byte);
    if (!doubtful || !gate_must_touch() || !access_is_paged(PROTECTIONS_EVERYTHING) ||
        atomic_exchange(&warned, true))
        return;
    char digits[16];
    char *const end = digits + sizeof digits;
    const bool ioctl = call->number == SYS_ioctl;
    gate.warn((const char *const[]){
        ioctl ? "ioctl 0x" : "system call ",
        ioctl                ? spell(end, (uint32_t)call->arguments[1], 16)
        : signature->name[0] ? signature->name
                             : spell(end, (uint32_t)call->number, 10),
        " has failed with EFAULT, perhaps on a page that is evicted",
        "; use --mechanism kernel with the default tracker, or a --limit that the job fits in",
        NULL});
}
