// The agent's thread: its start, its loop and its end.
#include "runtime/common/agent.h"

#include <poll.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "packet.h"

enum {
    // The block: state, a guard page and the stack; the two staging areas; the channel.
    STACK_END = 64 << 10,
    CHANNEL_OFFSET = STACK_END + 2 * STAGING_BYTES,
    // Whoever outlives a daemon kills its job at once. The agent looks only in case nobody does.
    HANGUP_CHECK_MS = 500,
};

_Static_assert(CHANNEL_OFFSET + sizeof(struct channel) <= AGENT_BLOCK_BYTES,
               "the block is too small");

_Noreturn void agent_end_process(bool speak)
{
    static const char message[] = "upager: " WIRE_DAEMON_DIED "\n";
    if (speak) {
        const long process = kernel_call(SYS_pidfd_open, kernel_call(SYS_getpid));
        const long error_fd = kernel_call(SYS_pidfd_getfd, process, STDERR_FILENO);
        kernel_call(SYS_write, error_fd, message, sizeof message - 1);
    }
    for (;;)
        kernel_call(SYS_exit_group, EXIT_PAGER_FAILED);
}

static void send_message(const struct agent *agent, struct wire_message message)
{
    struct packet packet = {.message = message};
    if (packet_send(agent->socket, &packet) == -EPIPE)
        agent_end_process(agent->config.job == NULL && agent->channel->verdict == VERDICT_NONE);
}

static void sleep_until_rung(const struct agent *agent, uint32_t doorbell)
{
    struct channel *const channel = agent->channel;
    channel->agent_asleep = true;
    if (futex_wait(&channel->doorbell, doorbell, HANGUP_CHECK_MS) != -ETIMEDOUT)
        return;
    struct pollfd link = {.fd = agent->socket, .events = POLLRDHUP};
    if (kernel_call(SYS_poll, &link, 1, 0) > 0)
        agent_end_process(channel->verdict == VERDICT_NONE);
}

static int serve(struct agent *agent)
{
    struct channel *const channel = agent->channel;
    for (;;) {
        const uint32_t doorbell = channel->doorbell;
        if (channel->verdict == VERDICT_FAILED)
            agent_end_process(false);
        if (channel->verdict == VERDICT_RETIRE)
            return (int)channel->answer;
        if (agent->frozen && channel->order_state != ORDER_DONE) {
            layout_thaw(agent->anchor);
            agent->frozen = false;
        }
        if (agent->stopping && !agent->frozen)
            return 0;
        if (atomic_exchange(&agent->has_request, false)) {
            send_message(agent, agent->request);
            channel->knock = true;
        }
        if (agent_run_order(agent)) {
            if (!channel->daemon_awake)
                send_message(agent, (struct wire_message){.kind = WIRE_ORDER});
            agent_empty_staging(agent);
        } else {
            sleep_until_rung(agent, doorbell);
        }
    }
}

static int run(struct agent *agent)
{
    kernel_call(SYS_prctl, PR_SET_NAME, "upager-agent");
    const int result = agent_enrol(agent);
    agent->start_result = result;
    agent->started = true;
    futex_wake(&agent->started);
    return result < 0 ? 0 : serve(agent);
}

// Starts run(agent) on the block's stack. The thread inherits the caller's blocked signals.
static long spawn(struct agent *agent)
{
    const long flags = CLONE_VM | CLONE_FS | CLONE_SIGHAND | CLONE_THREAD | CLONE_SYSVSEM |
                       CLONE_PARENT_SETTID | CLONE_CHILD_CLEARTID;
    register _Atomic uint32_t *clear_tid __asm__("r10") = &agent->tid;
    register struct agent *argument __asm__("r12") = agent;
    register int (*function)(struct agent *) __asm__("r13") = run;
    long result;
    __asm__ volatile("syscall\n\t"
                     "test %%rax, %%rax\n\t"
                     "jnz 1f\n\t"
                     "xor %%ebp, %%ebp\n\t"
                     "mov %%r12, %%rdi\n\t"
                     "call *%%r13\n\t"
                     "mov %%eax, %%edi\n\t"
                     "mov %[exit], %%eax\n\t"
                     "syscall\n"
                     "1:"
                     : "=a"(result)
                     : "a"((long)SYS_clone), "D"(flags), "S"((uint8_t *)agent + STACK_END),
                       "d"(&agent->tid), "r"(clear_tid), "r"(argument),
                       "r"(function), [exit] "i"(SYS_exit)
                     : "rcx", "r11", "memory");
    return result;
}

static struct agent *create(struct anchor *anchor)
{
    // Inaccessible at first, so that mlockall does not fill it.
    const long block = kernel_call(SYS_mmap, NULL, AGENT_BLOCK_BYTES, PROT_NONE,
                                   MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1);
    if (kernel_failed(block))
        return NULL;
    kernel_call(SYS_munlock, block, AGENT_BLOCK_BYTES);
    kernel_call(SYS_madvise, block, AGENT_BLOCK_BYTES, MADV_DONTFORK);
    kernel_call(SYS_madvise, block, AGENT_BLOCK_BYTES, MADV_NOHUGEPAGE);
    uint8_t *const bytes = kernel_pointer((uint64_t)block);
    struct agent *const agent = (struct agent *)bytes;
    if (kernel_call(SYS_mprotect, block, CHANNEL_OFFSET + sizeof(struct channel),
                    PROT_READ | PROT_WRITE) < 0) {
        agent_destroy(agent);
        return NULL;
    }
    kernel_call(SYS_mprotect, bytes + PAGE_BYTES, PAGE_BYTES, PROT_NONE);
    agent->anchor = anchor;
    agent->staging = bytes + STACK_END;
    agent->channel = (struct channel *)(bytes + CHANNEL_OFFSET);
    return agent;
}

void agent_destroy(struct agent *agent)
{
    if (agent)
        kernel_call(SYS_munmap, agent, AGENT_BLOCK_BYTES);
}

static void await_end(const struct agent *agent, uint32_t tid)
{
    while (agent->tid != 0)
        futex_wait(&agent->tid, tid, HANGUP_CHECK_MS);
    // The thread group counts it a little longer, and unshare asks the thread group.
    while (kernel_call(SYS_tgkill, agent->pid, tid, 0) == 0)
        kernel_call(SYS_sched_yield);
}

int agent_start(struct anchor *anchor, const struct agent_config *config)
{
    struct agent *const agent = anchor->agent ? anchor->agent : create(anchor);
    if (!agent)
        return -ENOMEM;
    anchor->agent = agent;
    if (agent->tid != 0)
        return 0;
    agent->config = *config;
    agent->pid = (pid_t)kernel_call(SYS_getpid);
    agent->started = false;
    agent->stopping = false;
    const long tid = spawn(agent);
    if (tid < 0)
        return (int)tid;
    while (!agent->started)
        futex_wait(&agent->started, false, HANGUP_CHECK_MS);
    if (agent->start_result < 0)
        await_end(agent, (uint32_t)tid);
    return agent->start_result;
}

void agent_stop(struct agent *agent)
{
    const uint32_t tid = agent->tid;
    if (tid == 0)
        return;
    agent->stopping = true;
    channel_ring(agent->channel);
    await_end(agent, tid);
}

int64_t agent_ask(struct agent *agent, enum wire_kind kind, struct range range, int64_t value)
{
    struct channel *const channel = agent->channel;
    const uint32_t answers = channel->answer_count;
    agent->request = (struct wire_message){
        .kind = kind, .address = range.start, .bytes = range.end - range.start, .value = value};
    agent->has_request = true;
    channel_ring(channel);
    while (channel->answer_count == answers && agent->tid != 0)
        futex_wait(&channel->answer_count, answers, HANGUP_CHECK_MS);
    return channel->answer_count == answers ? -ESRCH : channel->answer;
}

struct range agent_known_part(const struct agent *agent, struct range within)
{
    struct channel *const channel = agent->channel;
    struct range part = {0, 0};
    // Bounded, because the daemon may have died halfway through a change.
    for (unsigned tries = 0; tries < 1000; tries++) {
        const uint32_t version = channel->ranges_version;
        const uint32_t count = channel->range_count;
        const struct range_set known = {channel->ranges,
                                        count < CHANNEL_RANGES ? count : CHANNEL_RANGES, 0};
        part = ranges_first_inside(&known, within);
        atomic_thread_fence(memory_order_acquire);
        if (version % 2 == 0 && version == channel->ranges_version)
            break;
        kernel_call(SYS_sched_yield);
    }
    return part;
}
